//! The message with which sentinels find each other and spread a group's configuration.

use std::io::Write;

use super::{Addr, Epoch, GroupName, Id};

pub const HELLO_CHANNEL: &str = "__sentinel__:hello";

/// `ip,port,id,current-epoch,group,master-ip,master-port,config-epoch`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub sender: Addr,
    pub id: Id,
    pub current_epoch: Epoch,
    pub group: GroupName,
    pub master: Addr,
    pub config_epoch: Epoch,
}

impl Hello {
    /// Reads from both ends, so the group's name may hold commas.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut head = text.splitn(5, |&byte| byte == b',');
        let sender = Addr::parse(head.next()?, head.next()?)?;
        let id = Id::parse(head.next()?)?;
        let current_epoch = Epoch::parse(head.next()?)?;
        let mut tail = head.next()?.rsplitn(4, |&byte| byte == b',');
        let config_epoch = Epoch::parse(tail.next()?)?;
        let master_port = tail.next()?;
        let master = Addr::parse(tail.next()?, master_port)?;
        Some(Self { sender, id, current_epoch, group: GroupName::new(tail.next()?), master, config_epoch })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { sender, id, current_epoch, group, master, config_epoch } = self;
        let mut text = Vec::with_capacity(128);
        // Writing to a `Vec` cannot fail.
        let _ = write!(text, "{},{},{id},{current_epoch},", sender.host, sender.port);
        text.extend_from_slice(group.as_bytes());
        let _ = write!(text, ",{},{},{config_epoch}", master.host, master.port);
        text
    }
}
