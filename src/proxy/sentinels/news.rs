//! The sentinels' events. The event loop reads them itself, so that no request can overtake one that has arrived.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use socket2::SockRef;

use crate::client::{Connection, Error, Reply, Transport};
use crate::daemon::keepalive;
use crate::wire::Addr;

/// The last event before a leader touches any server.
const SELECTED: &str = "+selected-slave";
/// Stock's leader names the new master from `+promoted-slave` on, long before its `+switch-master`.
const CHANNELS: [&str; 5] = [SELECTED, "+promoted-slave", "+switch-master", "+odown", "-odown"];
/// No event comes near this.
const MAX_UNREAD: usize = 1 << 16;
/// Keeps a firewall from forgetting a connection that is silent for months.
const KEEPALIVE: Duration = Duration::from_secs(15);

/// From least to most urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Notice {
    /// The sentinel should be asked again.
    Change,
    Handover,
}

pub struct Subscription {
    transport: Box<dyn Transport>,
    unread: Vec<u8>,
    _life: Arc<()>,
}

impl Subscription {
    /// It blocks; nothing else here does.
    pub fn open(mut connection: Connection, life: Arc<()>) -> Result<Self, Error> {
        connection.call(&[&["SUBSCRIBE"][..], &CHANNELS].concat())?.accepted()?;
        let (transport, unread) = connection.into_parts();
        let descriptor = transport.socket();
        let socket = SockRef::from(&descriptor);
        socket.set_tcp_keepalive(&keepalive(KEEPALIVE))?;
        socket.set_nonblocking(true)?;
        Ok(Self { transport, unread, _life: life })
    }

    /// Returns whether it is still open.
    fn read(&mut self, group: &str, notice: &mut Option<Notice>) -> bool {
        let mut buffer = [0; 4096];
        while self.unread.len() < MAX_UNREAD {
            match self.transport.read(&mut buffer) {
                Ok(0) => return false,
                Ok(length) => self.unread.extend_from_slice(&buffer[..length]),
                Err(error) => return error.kind() == ErrorKind::WouldBlock,
            }
            let (mut rest, mut unread) = (&self.unread[..], self.unread.len());
            while let Ok(reply) = Reply::read(&mut rest) {
                unread = rest.len();
                if let [_, channel, payload] = reply.items() {
                    *notice = meaning(channel.text(), payload.text(), group).max(*notice);
                }
            }
            self.unread.drain(..self.unread.len() - unread);
        }
        false
    }
}

/// Another group's event may pass for a change, which costs one question, but never for a handover.
fn meaning(channel: &str, payload: &str, group: &str) -> Option<Notice> {
    let owner = || payload.rsplitn(3, ' ').nth(2)?.split_once(" @ ").map(|(_, name)| name);
    match channel {
        SELECTED => (owner() == Some(group)).then_some(Notice::Handover),
        _ => payload.contains(group).then_some(Notice::Change),
    }
}

/// All subscriptions, behind a poller of their own: one system call says whether any has news.
pub struct News {
    poll: Poll,
    events: Events,
    subscriptions: BTreeMap<Addr, Subscription>,
    /// Everything that arrived before this has been read.
    read_at: Instant,
}

impl News {
    pub fn new() -> io::Result<Self> {
        let events = Events::with_capacity(super::MAX_SEATS);
        Ok(Self { poll: Poll::new()?, events, subscriptions: BTreeMap::new(), read_at: Instant::now() })
    }

    pub fn add(&mut self, sentinel: Addr, subscription: Subscription) -> io::Result<()> {
        let descriptor = subscription.transport.socket().as_raw_fd();
        self.poll.registry().register(&mut SourceFd(&descriptor), Token(0), Interest::READABLE)?;
        self.subscriptions.insert(sentinel, subscription);
        Ok(())
    }

    pub fn remove(&mut self, sentinel: &Addr) {
        self.subscriptions.remove(sentinel);
    }

    pub fn count(&self) -> usize {
        self.subscriptions.len()
    }

    pub fn read_at(&self) -> Instant {
        self.read_at
    }

    pub fn read(&mut self, group: &str, mut hear: impl FnMut(&Addr, Notice)) {
        self.read_at = Instant::now();
        if self.poll.poll(&mut self.events, Some(Duration::ZERO)).is_ok() && self.events.is_empty() {
            return;
        }
        self.subscriptions.retain(|sentinel, subscription| {
            let mut notice = None;
            let is_open = subscription.read(group, &mut notice);
            if let Some(notice) = notice.or((!is_open).then_some(Notice::Change)) {
                hear(sentinel, notice);
            }
            is_open
        });
    }
}

impl AsRawFd for News {
    fn as_raw_fd(&self) -> RawFd {
        self.poll.as_raw_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_groups_own_selection_is_a_handover() {
        let payload = "slave [::1]:2 ::1 2 @ a b ::1 1";
        assert_eq!(meaning(SELECTED, payload, "a b"), Some(Notice::Handover));
        assert_eq!(meaning(SELECTED, payload, "b"), None);
        assert_eq!(meaning(SELECTED, "", "b"), None);
        assert_eq!(meaning("+switch-master", "a b ::1 1 ::1 2", "a b"), Some(Notice::Change));
        assert_eq!(meaning("+switch-master", "a b ::1 1 ::1 2", "c"), None);
    }
}
