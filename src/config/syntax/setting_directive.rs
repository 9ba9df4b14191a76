//! The directives that fill [`Settings`].

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use bstr::ByteSlice;

use super::list_directive::set_password_file;
use crate::config::values::default_user::DEFAULT_USER;
use crate::config::values::parse::{self, Expected, Names, choice, non_empty, path, port, secret, text, whole, yes_no};
use crate::config::{
    Bind, ClientAuth, LogFormat, MAX_OPTION_NUMBER, Settings, Supervised, TlsVersion, Webhook, WebhookUrl,
};
use crate::wire::{Addr, Host, number};

/// Stock's limit.
const MAX_BIND_ADDRESSES: usize = 16;

pub type Setter = fn(&mut Settings, &[u8]) -> Result<(), Expected>;

/// Each takes one value; the addresses of `bind` arrive joined by spaces.
pub const SETTERS: &Names<Setter> = &[
    ("port", |s, v| put(&mut s.port, port(v)?)),
    ("bind", |s, v| put(&mut s.bind, bind(v)?)),
    ("bind-source-addr", |s, v| put(&mut s.bind_source_addr, non_empty(v).map(ip).transpose()?)),
    ("protected-mode", |s, v| put(&mut s.protected_mode, yes_no(v)?)),
    ("unixsocket", |s, v| put(&mut s.unix_socket, path(v))),
    ("unixsocketperm", |s, v| put(&mut s.unix_socket_mode, mode(v)?)),
    ("tcp-backlog", |s, v| put(&mut s.tcp_backlog, whole(v, 0..=i32::MAX)?)),
    ("tcp-keepalive", |s, v| put(&mut s.tcp_keepalive, seconds_or_off(v)?)),
    ("timeout", |s, v| put(&mut s.client_timeout, seconds_or_off(v)?)),
    ("maxclients", |s, v| put(&mut s.max_clients, whole(v, 1..=u32::MAX)? as usize)),
    ("http-listen", |s, v| put(&mut s.http_listen, non_empty(v).map(host_and_port).transpose()?)),
    ("http-tls", |s, v| put(&mut s.tls.http, yes_no(v)?)),
    ("sentinel mapped-port", |s, v| put(&mut s.mapped_port, port(v)?)),
    ("sentinel history-file", |s, v| put(&mut s.history_file, path(v))),
    ("sentinel webhook", |s, v| {
        put(&mut s.webhook, non_empty(v).map(WebhookUrl::parse).transpose()?.map(Webhook::Url))
    }),
    ("sentinel webhook-file", |s, v| put(&mut s.webhook, path(v).map(Webhook::File))),
    ("dir", change_dir),
    ("daemonize", |s, v| put(&mut s.daemonize, yes_no(v)?)),
    ("pidfile", |s, v| put(&mut s.pidfile, path(v))),
    ("supervised", |s, v| put(&mut s.supervised, choice(SUPERVISORS, v)?)),
    ("sentinel deny-scripts-reconfig", |s, v| put(&mut s.deny_scripts_reconfig, yes_no(v)?)),
    ("logfile", |s, v| put(&mut s.log.file, path(v))),
    ("log-format", |s, v| put(&mut s.log.format, choice(LOG_FORMATS, v)?)),
    ("syslog-enabled", |s, v| put(&mut s.log.syslog_enabled, yes_no(v)?)),
    ("syslog-ident", |s, v| put(&mut s.log.syslog_ident, text(v)?)),
    ("syslog-facility", |s, v| put(&mut s.log.syslog_facility, choice(FACILITIES, v)?)),
    ("requirepass", |s, v| put(&mut s.access.requirepass, secret(v))),
    ("requirepass-file", |s, v| {
        set_password_file(s, DEFAULT_USER.as_bytes(), v);
        Ok(())
    }),
    ("sentinel sentinel-pass-file", |s, v| put(&mut s.access.sentinel_pass_file, path(v))),
    ("aclfile", |s, v| put(&mut s.access.aclfile, path(v))),
    ("acllog-max-len", |s, v| put(&mut s.access.acllog_max_len, whole(v, 0..=isize::MAX as usize)?)),
    ("acl-pubsub-default", |s, v| put(&mut s.access.all_channels_by_default, choice(CHANNEL_DEFAULTS, v)?)),
    ("tls-port", |s, v| put(&mut s.tls.port, port(v)?)),
    ("tls-replication", |s, v| put(&mut s.tls.replication, yes_no(v)?)),
    ("tls-auth-clients", |s, v| put(&mut s.tls.auth_clients, choice(CLIENT_AUTH, v)?)),
    ("tls-cert-file", |s, v| put(&mut s.tls.server.cert_file, path(v))),
    ("tls-key-file", |s, v| put(&mut s.tls.server.key_file, path(v))),
    ("tls-key-file-pass", |s, v| put(&mut s.tls.server.key_password, secret(v))),
    ("tls-key-file-pass-file", |s, v| put(&mut s.tls.server.key_password_file, path(v))),
    ("tls-client-cert-file", |s, v| put(&mut s.tls.client.cert_file, path(v))),
    ("tls-client-key-file", |s, v| put(&mut s.tls.client.key_file, path(v))),
    ("tls-client-key-file-pass", |s, v| put(&mut s.tls.client.key_password, secret(v))),
    ("tls-client-key-file-pass-file", |s, v| put(&mut s.tls.client.key_password_file, path(v))),
    ("tls-ca-cert-file", |s, v| put(&mut s.tls.ca_cert_file, path(v))),
    ("tls-ca-cert-dir", |s, v| put(&mut s.tls.ca_cert_dir, path(v))),
    ("tls-dh-params-file", |s, v| put(&mut s.tls.dh_params_file, path(v))),
    ("tls-protocols", |s, v| put(&mut s.tls.protocols, tls_versions(v)?)),
    ("tls-ciphers", |s, v| put(&mut s.tls.ciphers, non_empty(v).map(text).transpose()?)),
    ("tls-ciphersuites", |s, v| put(&mut s.tls.ciphersuites, non_empty(v).map(text).transpose()?)),
    ("tls-prefer-server-ciphers", |s, v| put(&mut s.tls.prefer_server_ciphers, yes_no(v)?)),
    ("tls-groups", |s, v| put(&mut s.tls.groups, non_empty(v).map(text).transpose()?)),
    ("tls-expected-peer-name", |s, v| put(&mut s.tls.expected_peer_names, peer_names(v)?)),
];

const SUPERVISORS: &Names<Supervised> = &[
    ("no", Supervised::No),
    ("auto", Supervised::Auto),
    ("systemd", Supervised::Systemd),
    ("upstart", Supervised::Upstart),
];
const LOG_FORMATS: &Names<LogFormat> =
    &[("legacy", LogFormat::Legacy), ("logfmt", LogFormat::Logfmt), ("json", LogFormat::Json)];
const FACILITIES: &Names<u8> = &[
    ("user", 1),
    ("local0", 16),
    ("local1", 17),
    ("local2", 18),
    ("local3", 19),
    ("local4", 20),
    ("local5", 21),
    ("local6", 22),
    ("local7", 23),
];
const CHANNEL_DEFAULTS: &Names<bool> = &[("allchannels", true), ("resetchannels", false)];
const CLIENT_AUTH: &Names<ClientAuth> =
    &[("yes", ClientAuth::Required), ("optional", ClientAuth::Optional), ("no", ClientAuth::No)];
const TLS_VERSIONS: &Names<TlsVersion> = &[
    ("TLSv1", TlsVersion::V1_0),
    ("TLSv1.1", TlsVersion::V1_1),
    ("TLSv1.2", TlsVersion::V1_2),
    ("TLSv1.3", TlsVersion::V1_3),
];

fn put<T>(field: &mut T, value: T) -> Result<(), Expected> {
    *field = value;
    Ok(())
}

/// As with `cd`, a relative folder starts from the one before it.
fn change_dir(settings: &mut Settings, word: &[u8]) -> Result<(), Expected> {
    let dir = path(word).map(|dir| settings.resolve(&dir)).filter(|dir| dir.is_dir());
    put(&mut settings.dir, Some(dir.ok_or_else(|| Expected::new("a folder that exists"))?))
}

fn ip(word: &[u8]) -> Result<std::net::IpAddr, Expected> {
    number(word).ok_or_else(|| Expected::new("an IP address"))
}

fn listening_host(word: &[u8]) -> Result<Host, Expected> {
    match word {
        b"*" => Ok(Host::Ip(Ipv4Addr::UNSPECIFIED.into())),
        b"::*" => Ok(Host::Ip(Ipv6Addr::UNSPECIFIED.into())),
        _ => parse::host(word),
    }
}

fn items(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split(u8::is_ascii_whitespace).filter_map(non_empty)
}

fn bind(list: &[u8]) -> Result<Vec<Bind>, Expected> {
    if items(list).count() > MAX_BIND_ADDRESSES {
        return Err(Expected(format!("at most {MAX_BIND_ADDRESSES} addresses")));
    }
    let address = |word: &[u8]| {
        let optional = word.strip_prefix(b"-");
        Ok(Bind { host: listening_host(optional.unwrap_or(word))?, optional: optional.is_some() })
    };
    items(list).map(address).collect()
}

fn host_and_port(word: &[u8]) -> Result<Addr, Expected> {
    let addr = word.rsplit_once_str(":").and_then(|(host, port)| {
        let host = match host {
            [b'[', inner @ .., b']'] => inner,
            _ if host.contains(&b':') => return None,
            _ => host,
        };
        Some(Addr { host: listening_host(host).ok()?, port: number(port).filter(|&port| port != 0)? })
    });
    addr.ok_or_else(|| Expected::new("host:port, such as 127.0.0.1:9355 or [::1]:9355"))
}

/// 0 leaves the mode to the umask.
fn mode(word: &[u8]) -> Result<Option<u32>, Expected> {
    let mode = word.to_str().ok().and_then(|digits| u32::from_str_radix(digits, 8).ok()).filter(|&mode| mode <= 0o777);
    mode.map(|mode| (mode != 0).then_some(mode)).ok_or_else(|| Expected::new("an octal mode from 0 to 777"))
}

fn seconds_or_off(word: &[u8]) -> Result<Option<Duration>, Expected> {
    whole(word, 0..=MAX_OPTION_NUMBER).map(|seconds| (seconds != 0).then(|| Duration::from_secs(seconds.into())))
}

fn tls_versions(list: &[u8]) -> Result<Vec<TlsVersion>, Expected> {
    items(list).map(|word| choice(TLS_VERSIONS, word)).collect()
}

/// Only `""` turns the check off. Mere spaces are more likely a template whose variables were empty.
fn peer_names(list: &[u8]) -> Result<Vec<String>, Expected> {
    if !list.is_empty() && items(list).next().is_none() {
        return Err(Expected::new("host names with spaces between them"));
    }
    items(list).map(text).collect()
}
