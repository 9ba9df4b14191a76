//! What no command changes and no save writes, and its defaults.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bstr::BString;

use super::address_map::AddressMap;
use super::webhook_url::WebhookUrl;
use crate::wire::{Addr, AddrPattern, Host, Secret};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// 0 turns the plain-text port off.
    pub port: u16,
    pub bind: Vec<Bind>,
    pub bind_source_addr: Option<IpAddr>,
    pub protected_mode: bool,
    pub unix_socket: Option<PathBuf>,
    pub unix_socket_mode: Option<u32>,
    pub tcp_backlog: i32,
    pub tcp_keepalive: Option<Duration>,
    /// `timeout`: how long a client may be idle.
    pub client_timeout: Option<Duration>,
    pub max_clients: usize,
    pub http_listen: Option<Addr>,
    /// Its clients are told the outer addresses of `address_map`. 0 is off.
    pub mapped_port: u16,
    pub address_map: AddressMap,
    /// Those with ports come first.
    pub zones: Vec<(AddrPattern, String)>,
    pub webhook: Option<Webhook>,
    pub history_file: Option<PathBuf>,
    /// The working directory before `dir` took effect.
    pub started_in: PathBuf,
    pub dir: Option<PathBuf>,
    pub daemonize: bool,
    pub pidfile: Option<PathBuf>,
    pub supervised: Supervised,
    pub deny_scripts_reconfig: bool,
    /// The top-level `rename-command` lines in order. A new name serves as a password; `None` hides the command.
    pub renamed_commands: Vec<(BString, Option<Secret>)>,
    pub log: LogSettings,
    pub access: AccessSettings,
    pub tls: TlsSettings,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Webhook {
    Url(WebhookUrl),
    /// It holds the URL.
    File(PathBuf),
}

/// One address of a `bind` line. `*` and `::*` are the unspecified addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bind {
    pub host: Host,
    /// Written with a leading `-`: start-up goes on if the machine lacks the address.
    pub optional: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Supervised {
    #[default]
    No,
    Auto,
    Systemd,
    Upstart,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogLevel {
    Debug,
    Verbose,
    #[default]
    Notice,
    Warning,
    Nothing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    #[default]
    Legacy,
    Logfmt,
    Json,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogSettings {
    /// `None` is standard output.
    pub file: Option<PathBuf>,
    pub format: LogFormat,
    pub syslog_enabled: bool,
    pub syslog_ident: String,
    /// The facility's number in RFC 5424: 1 is `user`, 16 to 23 are `local0` to `local7`.
    pub syslog_facility: u8,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccessSettings {
    pub requirepass: Option<Secret>,
    /// For each user, the file that has its only passwords. `requirepass-file` is the default user's.
    pub password_files: BTreeMap<BString, PathBuf>,
    pub sentinel_pass_file: Option<PathBuf>,
    pub users: Vec<UserLine>,
    pub aclfile: Option<PathBuf>,
    pub acllog_max_len: usize,
    /// `acl-pubsub-default allchannels`.
    pub all_channels_by_default: bool,
}

/// A `user` line. Its rules are judged where the command table is known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserLine {
    pub name: BString,
    pub rules: Vec<BString>,
    pub file: PathBuf,
    pub line: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TlsSettings {
    /// 0 turns the TLS port off.
    pub port: u16,
    /// Use TLS toward servers and peers.
    pub replication: bool,
    /// The HTTP port speaks TLS.
    pub http: bool,
    pub auth_clients: ClientAuth,
    pub server: KeyPair,
    /// What outgoing links present; `server` if it has no certificate.
    pub client: KeyPair,
    pub ca_cert_file: Option<PathBuf>,
    pub ca_cert_dir: Option<PathBuf>,
    pub dh_params_file: Option<PathBuf>,
    /// Empty means TLS 1.2 and 1.3.
    pub protocols: Vec<TlsVersion>,
    pub ciphers: Option<String>,
    pub ciphersuites: Option<String>,
    pub prefer_server_ciphers: bool,
    /// Key exchange groups, in OpenSSL's syntax.
    pub groups: Option<String>,
    /// The certificate of a server or peer that we dial must have one of these. Empty accepts any name.
    pub expected_peer_names: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyPair {
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub key_password: Option<Secret>,
    pub key_password_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClientAuth {
    #[default]
    Required,
    Optional,
    No,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsVersion {
    V1_0,
    V1_1,
    V1_2,
    V1_3,
}

/// Stock's defaults.
impl Default for Settings {
    fn default() -> Self {
        Self {
            port: 26379,
            bind: vec![
                Bind { host: Host::Ip(Ipv4Addr::UNSPECIFIED.into()), optional: false },
                Bind { host: Host::Ip(Ipv6Addr::UNSPECIFIED.into()), optional: true },
            ],
            bind_source_addr: None,
            protected_mode: false,
            unix_socket: None,
            unix_socket_mode: None,
            tcp_backlog: 511,
            tcp_keepalive: Some(Duration::from_secs(300)),
            client_timeout: None,
            max_clients: 10_000,
            http_listen: None,
            mapped_port: 0,
            address_map: AddressMap::default(),
            zones: Vec::new(),
            webhook: None,
            history_file: None,
            started_in: ".".into(),
            dir: None,
            daemonize: false,
            pidfile: None,
            supervised: Supervised::No,
            deny_scripts_reconfig: true,
            renamed_commands: Vec::new(),
            log: LogSettings::default(),
            access: AccessSettings::default(),
            tls: TlsSettings::default(),
        }
    }
}

impl Default for LogSettings {
    fn default() -> Self {
        let (syslog_ident, syslog_facility) = ("redis".into(), 16);
        Self { file: None, format: LogFormat::Legacy, syslog_enabled: false, syslog_ident, syslog_facility }
    }
}

impl Default for AccessSettings {
    fn default() -> Self {
        Self {
            requirepass: None,
            password_files: BTreeMap::new(),
            sentinel_pass_file: None,
            users: vec![],
            aclfile: None,
            acllog_max_len: 128,
            all_channels_by_default: false,
        }
    }
}

impl Settings {
    /// Where `path` leads once `dir` has taken effect.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        let path = self.dir.as_deref().unwrap_or(&self.started_in).join(path);
        std::path::absolute(&path).unwrap_or(path)
    }
}

impl TlsSettings {
    pub fn has_authority(&self) -> bool {
        self.ca_cert_file.is_some() || self.ca_cert_dir.is_some()
    }

    /// Whether `tls-cert-file` is shown to anyone, whatever the groups' options.
    pub fn needs_certificate(&self) -> bool {
        self.port != 0 || self.replication || self.http
    }

    pub fn needs_authority(&self) -> bool {
        self.replication || (self.port != 0 && self.auth_clients != ClientAuth::No)
    }
}
