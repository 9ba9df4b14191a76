//! Every command that a sentinel sends to a server or a peer.

use std::sync::Arc;
use std::time::Duration;

use bstr::BString;

use super::marker::{MARKER_FUNCTION, library_code, library_name};
use super::{Addr, Configuration, Epoch, Fence, GroupName, HELLO_CHANNEL, Hello, Id, Secret};

const TO_WRITE: &[u8] = b"min-replicas-to-write";
const MAX_LAG: &[u8] = b"min-replicas-max-lag";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientKind {
    Normal,
    PubSub,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Auth {
        user: Option<BString>,
        password: Secret,
    },
    SetName(String),
    Ping,
    Info,
    SubscribeToHellos,
    PublishHello(Box<Hello>),
    KillScript,
    Multi,
    Exec,
    /// Follow this master, or with `None` become one.
    Follow(Option<Addr>),
    RewriteConfig,
    KillClients(ClientKind),
    PauseWrites(Duration),
    Unpause,
    /// Calls off the server's own `FAILOVER`.
    AbortFailover,
    ReadMarker,
    WriteMarker(Arc<Configuration>),
    DeleteMarker(Epoch),
    ReadSettings,
    SetFence(Fence),
    /// Asks a voter to save what its candidate has decided.
    Accept(GroupName, Arc<Configuration>),
    /// Asks whether a master is down and, given a candidate, for a vote.
    IsMasterDown {
        master: Addr,
        epoch: Epoch,
        candidate: Option<Id>,
    },
    DescribeMaster(GroupName),
    MyId,
    ListPeers(GroupName),
    ListReplicas(GroupName),
}

impl Command {
    /// The first word, which is what `rename-command` replaces.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Auth { .. } => "AUTH",
            Self::SetName(_) | Self::KillClients(_) | Self::PauseWrites(_) | Self::Unpause => "CLIENT",
            Self::Ping => "PING",
            Self::Info => "INFO",
            Self::SubscribeToHellos => "SUBSCRIBE",
            Self::PublishHello(_) => "PUBLISH",
            Self::KillScript => "SCRIPT",
            Self::AbortFailover => "FAILOVER",
            Self::Multi => "MULTI",
            Self::Exec => "EXEC",
            // The ACL that Redis documents for sentinels allows this spelling only.
            Self::Follow(_) => "SLAVEOF",
            Self::RewriteConfig | Self::ReadSettings | Self::SetFence(_) => "CONFIG",
            Self::ReadMarker => "FCALL_RO",
            Self::WriteMarker(_) | Self::DeleteMarker(_) => "FUNCTION",
            Self::IsMasterDown { .. }
            | Self::Accept(..)
            | Self::DescribeMaster(_)
            | Self::MyId
            | Self::ListPeers(_)
            | Self::ListReplicas(_) => "SENTINEL",
        }
    }

    /// Appends the request to `out`, under `alias` if the server knows the command by another name.
    pub fn encode(&self, alias: Option<&[u8]>, out: &mut Vec<u8>) {
        let name = alias.unwrap_or(self.name().as_bytes());
        let mut put = |arguments: &[&[u8]]| encode_request(name, arguments, out);
        let text = |value: &dyn ToString| value.to_string().into_bytes();
        match self {
            Self::Ping | Self::Info | Self::Multi | Self::Exec => put(&[]),
            Self::Auth { user: Some(user), password } => put(&[user, password.expose()]),
            Self::Auth { user: None, password } => put(&[password.expose()]),
            Self::SetName(name) => put(&[b"SETNAME", name.as_bytes()]),
            Self::SubscribeToHellos => put(&[HELLO_CHANNEL.as_bytes()]),
            Self::PublishHello(hello) => put(&[HELLO_CHANNEL.as_bytes(), &hello.to_bytes()]),
            Self::KillScript => put(&[b"KILL"]),
            Self::Follow(Some(master)) => put(&[&text(&master.host), &text(&master.port)]),
            Self::Follow(None) => put(&[b"NO", b"ONE"]),
            Self::RewriteConfig => put(&[b"REWRITE"]),
            Self::KillClients(ClientKind::Normal) => put(&[b"KILL", b"TYPE", b"normal"]),
            Self::KillClients(ClientKind::PubSub) => put(&[b"KILL", b"TYPE", b"pubsub"]),
            Self::PauseWrites(length) => put(&[b"PAUSE", &text(&length.as_millis()), b"WRITE"]),
            Self::AbortFailover => put(&[b"ABORT"]),
            Self::Unpause => put(&[b"UNPAUSE"]),
            Self::IsMasterDown { master, epoch, candidate } => {
                let candidate = candidate.as_ref().map_or(&b"*"[..], Id::as_bytes);
                put(&[b"is-master-down-by-addr", &text(&master.host), &text(&master.port), &text(epoch), candidate]);
            }
            Self::ReadMarker => put(&[MARKER_FUNCTION.as_bytes(), b"0"]),
            Self::WriteMarker(configuration) => put(&[b"LOAD", library_code(configuration).as_bytes()]),
            Self::DeleteMarker(epoch) => put(&[b"DELETE", library_name(*epoch).as_bytes()]),
            Self::ReadSettings => {
                put(&[b"GET", TO_WRITE, MAX_LAG, b"appendfsync", b"no-appendfsync-on-rewrite", b"replica-announce-ip"])
            }
            Self::SetFence(fence) => put(&[b"SET", TO_WRITE, &text(&fence.replicas), MAX_LAG, &text(&fence.max_lag)]),
            Self::Accept(group, configuration) => put(&[b"accept", group.as_bytes(), &text(configuration)]),
            Self::MyId => put(&[b"myid"]),
            Self::ListPeers(group) => put(&[b"sentinels", group.as_bytes()]),
            Self::ListReplicas(group) => put(&[b"slaves", group.as_bytes()]),
            Self::DescribeMaster(group) => put(&[b"master", group.as_bytes()]),
        }
    }
}

/// Appends a request as an array of bulk strings.
pub fn encode_request(name: &[u8], arguments: &[&[u8]], out: &mut Vec<u8>) {
    fn header(kind: u8, length: usize, out: &mut Vec<u8>) {
        out.push(kind);
        out.extend_from_slice(itoa::Buffer::new().format(length).as_bytes());
        out.extend_from_slice(b"\r\n");
    }
    header(b'*', 1 + arguments.len(), out);
    for word in std::iter::once(&name).chain(arguments) {
        header(b'$', word.len(), out);
        out.extend_from_slice(word);
        out.extend_from_slice(b"\r\n");
    }
}
