//! The events that are logged and published, under stock Sentinel's names.

use bstr::BString;

use crate::config::LogLevel;
use crate::wire::{Addr, GroupName};

#[derive(Clone, Debug)]
pub struct Event {
    pub kind: EventKind,
    pub group: Option<GroupName>,
    /// The role (`master`, `slave` or `sentinel`) and address of whom it is about.
    pub subject: Option<(&'static str, Addr)>,
    pub payload: BString,
}

macro_rules! events {
    ($($level:ident { $($kind:ident = $name:literal,)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum EventKind {
            $($($kind,)*)*
        }

        impl EventKind {
            /// Also the channel that it is published on.
            pub fn name(self) -> &'static str {
                match self {
                    $($(Self::$kind => $name,)*)*
                }
            }

            /// A group's warnings also run its notification script.
            pub fn level(self) -> LogLevel {
                match self {
                    $($(Self::$kind)|* => LogLevel::$level,)*
                }
            }
        }
    };
}

events! {
    Warning {
        Monitor = "+monitor",
        Unmonitor = "-monitor",
        Set = "+set",
        Reset = "+reset-master",
        Paused = "+pause",
        Resumed = "-pause",
        Drained = "+drain",
        Undrained = "-drain",
        Down = "+sdown",
        Up = "-sdown",
        AgreedDown = "+odown",
        NoLongerAgreedDown = "-odown",
        NewEpoch = "+new-epoch",
        TryFailover = "+try-failover",
        Vote = "+vote-for-leader",
        Elected = "+elected-leader",
        Selecting = "+failover-state-select-slave",
        Selected = "+selected-slave",
        Promoted = "+promoted-slave",
        Repointing = "+failover-state-reconf-slaves",
        FailoverEnd = "+failover-end",
        FailoverEndForTimeout = "+failover-end-for-timeout",
        AbortNotElected = "-failover-abort-not-elected",
        AbortNoGoodReplica = "-failover-abort-no-good-slave",
        AbortReplicaTimeout = "-failover-abort-slave-timeout",
        AbortMasterTimeout = "-failover-abort-master-timeout",
        ConfigUpdateFrom = "+config-update-from",
        SwitchMaster = "+switch-master",
        Tilt = "+tilt",
        TiltOver = "-tilt",
        ScriptError = "-script-error",
        ScriptTimeout = "-script-timeout",
    }
    Notice {
        NewReplica = "+slave",
        ForgotReplica = "-slave",
        NewPeer = "+sentinel",
        ForgotPeer = "-sentinel",
        PeerAddressSwitch = "+sentinel-address-switch",
        PeerAddressUpdate = "+sentinel-address-update",
        PeerInvalidAddress = "+sentinel-invalid-addr",
        Reboot = "+reboot",
        Handover = "+handover",
        SendPromotion = "+failover-state-send-slaveof-noone",
        AwaitPromotion = "+failover-state-wait-promotion",
        RepointSent = "+slave-reconf-sent",
        RepointInProgress = "+slave-reconf-inprog",
        RepointDone = "+slave-reconf-done",
        RepointBestEffort = "+slave-reconf-sent-be",
        RepointTimeout = "-slave-reconf-sent-timeout",
        ConvertToReplica = "+convert-to-slave",
        FixReplica = "+fix-slave-config",
    }
    Verbose {
        ExpectedRole = "+role-change",
        UnexpectedRole = "-role-change",
    }
}
