//! Options by name. The file, `SENTINEL SET` and `SENTINEL CONFIG` all go through here, so they cannot drift apart.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use bstr::BString;

use super::parse::{self, Expected, Names, non_empty, whole, yes_no, yes_or_no};
use super::settings::LogLevel;
use super::state::{GlobalOptions, GroupOptions};
use crate::wire::Secret;

/// Stock reads the file's numbers into a C `int`. As milliseconds this is 24 days, far from overflowing any sum.
pub const MAX_OPTION_NUMBER: u32 = i32::MAX as u32;
/// A sentinel sends about a dozen different commands.
pub const MAX_RENAMED_COMMANDS: usize = 128;

const TLS_CHOICES: &Names<Option<bool>> = &[("yes", Some(true)), ("no", Some(false)), ("default", None)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum GroupOption {
    Quorum,
    DownAfter,
    FailoverTimeout,
    ParallelSyncs,
    AuthUser,
    AuthPass,
    NotificationScript,
    ClientReconfigScript,
    RenameCommand,
    RebootDownAfter,
    RefusedDownAfter,
    EmptyRestartFailover,
    RewoundRestartFailover,
    StalePromotionAfter,
    WaitReplicas,
    ForgetReplacedMembers,
    FollowUpstream,
    Managed,
    AuthPassFile,
    Tls,
    PreferredZones,
}

impl GroupOption {
    pub(in crate::config) const NAMES: &Names<Self> = &[
        ("quorum", Self::Quorum),
        ("down-after-milliseconds", Self::DownAfter),
        ("failover-timeout", Self::FailoverTimeout),
        ("parallel-syncs", Self::ParallelSyncs),
        ("auth-user", Self::AuthUser),
        ("auth-pass", Self::AuthPass),
        ("notification-script", Self::NotificationScript),
        ("client-reconfig-script", Self::ClientReconfigScript),
        ("rename-command", Self::RenameCommand),
        ("master-reboot-down-after-period", Self::RebootDownAfter),
        ("primary-reboot-down-after-period", Self::RebootDownAfter),
        ("refused-down-after-milliseconds", Self::RefusedDownAfter),
        ("empty-restart-failover", Self::EmptyRestartFailover),
        ("rewound-restart-failover", Self::RewoundRestartFailover),
        ("stale-promotion-after-milliseconds", Self::StalePromotionAfter),
        ("wait-replicas", Self::WaitReplicas),
        ("forget-replaced-members", Self::ForgetReplacedMembers),
        ("follow-upstream", Self::FollowUpstream),
        ("managed", Self::Managed),
        ("auth-pass-file", Self::AuthPassFile),
        ("tls", Self::Tls),
        ("preferred-zones", Self::PreferredZones),
    ];

    pub fn from_name(name: &[u8]) -> Option<Self> {
        parse::lookup(Self::NAMES, name)
    }

    pub fn name(self) -> &'static str {
        parse::name_of(Self::NAMES, &self)
    }

    /// How many values follow the name.
    pub fn arity(self) -> usize {
        if self == Self::RenameCommand { 2 } else { 1 }
    }

    pub(in crate::config) fn is_number(self) -> bool {
        use GroupOption::*;
        matches!(
            self,
            Quorum
                | DownAfter
                | FailoverTimeout
                | ParallelSyncs
                | RebootDownAfter
                | RefusedDownAfter
                | StalePromotionAfter
                | WaitReplicas
        )
    }

    pub fn is_secret(self) -> bool {
        self == Self::AuthPass
    }

    /// Scripts are subject to `deny-scripts-reconfig`, and must pass [`is_executable`](crate::config::is_executable).
    pub fn is_script(self) -> bool {
        matches!(self, Self::NotificationScript | Self::ClientReconfigScript)
    }
}

/// Which of an option's values was refused, and why.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{expected}")]
pub struct InvalidValue {
    pub index: usize,
    pub expected: Expected,
}

impl From<Expected> for InvalidValue {
    fn from(expected: Expected) -> Self {
        Self { index: 0, expected }
    }
}

impl GroupOptions {
    /// Takes [`GroupOption::arity`] values. An error leaves the options as they were.
    pub fn set(&mut self, option: GroupOption, values: &[impl AsRef<[u8]>]) -> Result<(), InvalidValue> {
        let word = |index: usize| values.get(index).map_or(&b""[..], AsRef::as_ref);
        let value = word(0);
        let at_least = |least: u32| whole(value, least..=MAX_OPTION_NUMBER);
        let period = |least| at_least(least).map(|millis| Duration::from_millis(millis.into()));
        let period_or_off = || period(0).map(|period| (!period.is_zero()).then_some(period));
        match option {
            GroupOption::Quorum => self.quorum = at_least(1)? as usize,
            GroupOption::DownAfter => self.down_after = period(1)?,
            GroupOption::FailoverTimeout => self.failover_timeout = period(1)?,
            GroupOption::ParallelSyncs => self.parallel_syncs = at_least(1)? as usize,
            GroupOption::AuthUser => self.auth_user = non_empty(value).map(Into::into),
            GroupOption::AuthPass => self.auth_pass = parse::secret(value),
            GroupOption::NotificationScript => self.notification_script = parse::path(value),
            GroupOption::ClientReconfigScript => self.client_reconfig_script = parse::path(value),
            GroupOption::RenameCommand => self.rename(value, word(1))?,
            GroupOption::RebootDownAfter => self.reboot_down_after = period_or_off()?,
            GroupOption::RefusedDownAfter => self.refused_down_after = period_or_off()?,
            GroupOption::EmptyRestartFailover => self.empty_restart_failover = yes_no(value)?,
            GroupOption::RewoundRestartFailover => self.rewound_restart_failover = yes_no(value)?,
            GroupOption::StalePromotionAfter if value.eq_ignore_ascii_case(b"default") => {
                self.stale_promotion_after = None
            }
            GroupOption::StalePromotionAfter => self.stale_promotion_after = Some(period(0)?),
            GroupOption::ForgetReplacedMembers => self.forget_replaced_members = yes_no(value)?,
            GroupOption::FollowUpstream => self.follow_upstream = yes_no(value)?,
            GroupOption::Managed => self.managed = yes_no(value)?,
            GroupOption::AuthPassFile => self.auth_pass_file = parse::path(value),
            GroupOption::Tls => self.tls = parse::choice(TLS_CHOICES, value)?,
            GroupOption::PreferredZones => {
                let names = non_empty(value).into_iter().flat_map(|list| list.split(|&byte| byte == b','));
                self.preferred_zones = names.map(parse::zone).collect::<Result<_, _>>()?
            }
            GroupOption::WaitReplicas => self.wait_replicas = at_least(0)? as usize,
        }
        Ok(())
    }

    /// Renaming a command to itself undoes an earlier renaming.
    fn rename(&mut self, usual: &[u8], alias: &[u8]) -> Result<(), InvalidValue> {
        if let Some(index) = [usual, alias].iter().position(|name| name.is_empty()) {
            return Err(InvalidValue { index, expected: Expected::new("a command's name") });
        }
        self.renamed_commands.retain(|(renamed, _)| !renamed.eq_ignore_ascii_case(usual));
        if usual.eq_ignore_ascii_case(alias) {
            return Ok(());
        }
        if self.renamed_commands.len() >= MAX_RENAMED_COMMANDS {
            return Err(Expected(format!("at most {MAX_RENAMED_COMMANDS} renamed commands")).into());
        }
        self.renamed_commands.push((usual.into(), alias.into()));
        Ok(())
    }

    /// What `+set` says for each option in which they differ from `old`.
    pub fn changes_from(&self, old: &Self) -> Vec<BString> {
        let options = GroupOption::NAMES.iter().filter(|&&(name, option)| name == option.name());
        let describe = |&(name, option): &(&str, GroupOption)| match option {
            GroupOption::RenameCommand => (self.renamed_commands != old.renamed_commands).then(|| name.into()),
            _ if self.get(option) == old.get(option) => None,
            _ if option.is_secret() => Some(format!("{name} ******").into()),
            _ => Some(bstr::join(" ", [name.as_bytes(), &self.get(option)]).into()),
        };
        options.filter_map(describe).collect()
    }

    /// The value as [`Self::set`] takes it. `rename-command` has no single value, and gives an empty one.
    pub(in crate::config) fn get(&self, option: GroupOption) -> BString {
        // `SENTINEL DEBUG` sets defaults without going through `set`, and what we write must load.
        let millis = |period: Duration| period.as_millis().clamp(1, MAX_OPTION_NUMBER.into()).to_string().into();
        let millis_or_off = |period: Option<Duration>| period.map_or_else(|| "0".into(), millis);
        let path = |path: &Option<PathBuf>| path.as_ref().map_or(&b""[..], |path| path.as_os_str().as_bytes()).into();
        match option {
            GroupOption::Quorum => self.quorum.to_string().into(),
            GroupOption::DownAfter => millis(self.down_after),
            GroupOption::FailoverTimeout => millis(self.failover_timeout),
            GroupOption::ParallelSyncs => self.parallel_syncs.to_string().into(),
            GroupOption::ForgetReplacedMembers => yes_or_no(self.forget_replaced_members).into(),
            GroupOption::FollowUpstream => yes_or_no(self.follow_upstream).into(),
            GroupOption::Managed => yes_or_no(self.managed).into(),
            GroupOption::WaitReplicas => self.wait_replicas.to_string().into(),
            GroupOption::AuthUser => self.auth_user.clone().unwrap_or_default(),
            GroupOption::AuthPassFile => path(&self.auth_pass_file),
            GroupOption::Tls => parse::name_of(TLS_CHOICES, &self.tls).into(),
            GroupOption::PreferredZones => self.preferred_zones.join(",").into(),
            GroupOption::AuthPass => exposed(self.auth_pass.as_ref()),
            GroupOption::NotificationScript => path(&self.notification_script),
            GroupOption::ClientReconfigScript => path(&self.client_reconfig_script),
            GroupOption::RenameCommand => BString::default(),
            GroupOption::RebootDownAfter => millis_or_off(self.reboot_down_after),
            GroupOption::RefusedDownAfter => millis_or_off(self.refused_down_after),
            GroupOption::EmptyRestartFailover => yes_or_no(self.empty_restart_failover).into(),
            GroupOption::RewoundRestartFailover => yes_or_no(self.rewound_restart_failover).into(),
            GroupOption::StalePromotionAfter => {
                self.stale_promotion_after.map_or_else(|| "default".into(), |wait| wait.as_millis().to_string().into())
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum GlobalOption {
    ResolveHostnames,
    AnnounceHostnames,
    AnnounceIp,
    AnnouncePort,
    SentinelUser,
    SentinelPass,
    LogLevel,
}

impl GlobalOption {
    const NAMES: &Names<Self> = &[
        ("resolve-hostnames", Self::ResolveHostnames),
        ("announce-hostnames", Self::AnnounceHostnames),
        ("announce-ip", Self::AnnounceIp),
        ("announce-port", Self::AnnouncePort),
        ("sentinel-user", Self::SentinelUser),
        ("sentinel-pass", Self::SentinelPass),
        ("loglevel", Self::LogLevel),
    ];

    /// In the order of `SENTINEL CONFIG GET *`.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.iter().map(|&(_, option)| option)
    }

    pub fn from_name(name: &[u8]) -> Option<Self> {
        parse::lookup(Self::NAMES, name)
    }

    pub fn name(self) -> &'static str {
        parse::name_of(Self::NAMES, &self)
    }
}

impl GlobalOptions {
    /// An error leaves the options as they were.
    pub fn set(&mut self, option: GlobalOption, value: &[u8]) -> Result<(), Expected> {
        match option {
            GlobalOption::ResolveHostnames => self.resolve_hostnames = yes_no(value)?,
            GlobalOption::AnnounceHostnames => self.announce_hostnames = yes_no(value)?,
            GlobalOption::AnnounceIp => self.announce_ip = non_empty(value).map(parse::host).transpose()?,
            GlobalOption::AnnouncePort => self.announce_port = Some(parse::port(value)?).filter(|&port| port != 0),
            GlobalOption::SentinelUser => self.sentinel_user = non_empty(value).map(Into::into),
            GlobalOption::SentinelPass => self.sentinel_pass = parse::secret(value),
            GlobalOption::LogLevel => self.loglevel = parse::choice(LogLevel::NAMES, value)?,
        }
        Ok(())
    }

    /// The value as [`Self::set`] takes it and `SENTINEL CONFIG GET` shows it, the password in clear.
    pub fn get(&self, option: GlobalOption) -> BString {
        match option {
            GlobalOption::ResolveHostnames => yes_or_no(self.resolve_hostnames).into(),
            GlobalOption::AnnounceHostnames => yes_or_no(self.announce_hostnames).into(),
            GlobalOption::AnnounceIp => self.announce_ip.as_ref().map(ToString::to_string).unwrap_or_default().into(),
            GlobalOption::AnnouncePort => self.announce_port.unwrap_or(0).to_string().into(),
            GlobalOption::SentinelUser => self.sentinel_user.clone().unwrap_or_default(),
            GlobalOption::SentinelPass => exposed(self.sentinel_pass.as_ref()),
            GlobalOption::LogLevel => self.loglevel.name().into(),
        }
    }
}

impl LogLevel {
    const NAMES: &Names<Self> = &[
        ("debug", Self::Debug),
        ("verbose", Self::Verbose),
        ("notice", Self::Notice),
        ("warning", Self::Warning),
        ("nothing", Self::Nothing),
    ];

    pub fn name(self) -> &'static str {
        parse::name_of(Self::NAMES, &self)
    }
}

fn exposed(secret: Option<&Secret>) -> BString {
    secret.map(Secret::expose).unwrap_or_default().into()
}
