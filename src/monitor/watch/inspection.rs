//! What a managed group asks its servers along with every INFO: the marker, and a few settings.

use std::sync::Arc;

use super::link::excerpt;
use super::peer::field_of;
use crate::wire::{Configuration, Fence, Frame, Host, Marker, number};

#[derive(Clone)]
pub struct Inspection {
    pub marker: Marker,
    /// Or the server's error.
    pub settings: Result<ServerSettings, String>,
}

#[derive(Clone)]
pub struct ServerSettings {
    pub fence: Fence,
    /// If it keeps an append-only file, no write is acknowledged before that is on disk.
    pub syncs_every_write: bool,
    /// Its `replica-announce-ip`, if that is a host name.
    pub own_name: Option<Host>,
}

pub(super) fn read_marker(reply: &Frame) -> Marker {
    let foreign = || Marker::Unreadable("it is not one that this sentinel understands".to_owned());
    match reply {
        Frame::BulkString(text) => Configuration::parse(text).map(Arc::new).map_or_else(foreign, Marker::Present),
        Frame::Error(error) if error.contains("Function not found") => Marker::Absent,
        Frame::Error(error) => Marker::Unreadable(excerpt(error)),
        _ => foreign(),
    }
}

pub(super) fn read_settings(reply: &Frame) -> Result<ServerSettings, String> {
    if let Frame::Error(error) = reply {
        return Err(excerpt(error));
    }
    let field = |name| field_of(reply, name);
    let fence = field("min-replicas-to-write").and_then(number).zip(field("min-replicas-max-lag").and_then(number));
    let (replicas, max_lag) = fence.ok_or("it lacks the settings that were asked for")?;
    let syncs_every_write =
        field("appendfsync") == Some(b"always") && field("no-appendfsync-on-rewrite") == Some(b"no");
    let own_name = field("replica-announce-ip").and_then(Host::parse).filter(Host::is_name);
    Ok(ServerSettings { fence: Fence { replicas, max_lag }, syncs_every_write, own_name })
}
