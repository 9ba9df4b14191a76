//! What an election in a managed group decides. The same text goes to peers, into the file and into the marker.

use std::fmt;

use bstr::ByteSlice;

use super::{Addr, Epoch, Id, Point, number};

pub const MAX_MEMBERS: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Configuration {
    /// Tells this deployment from another of the same name.
    pub group: Id,
    pub epoch: Epoch,
    pub master: Addr,
    /// The master is one of them.
    pub members: Vec<Member>,
    /// Where the master's data stood. It was read after the members' run ids.
    pub start: Point,
    /// The epoch in which a member was last removed.
    pub last_removal: Epoch,
    /// The master kept an append-only file with `appendfsync always`.
    pub is_synced: bool,
    /// How many replicas kept up with the master.
    pub online: usize,
    /// What the user had set on the servers.
    pub own_fence: Fence,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Member {
    pub addr: Addr,
    /// The run id that was last read there.
    pub process: Option<Id>,
}

/// `min-replicas-to-write` and `min-replicas-max-lag`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fence {
    pub replicas: usize,
    pub max_lag: u32,
}

impl Fence {
    /// In seconds. With less, a stall of under a second can trip the fence.
    pub const MAX_LAG: u32 = 2;
    pub const LIFTED: Self = Self { replicas: 0, max_lag: Self::MAX_LAG };
    /// No group has that many replicas.
    pub const CLOSED: Self = Self { replicas: MAX_MEMBERS, max_lag: Self::MAX_LAG };
    pub const SERVERS_DEFAULT: Self = Self { replicas: 0, max_lag: 10 };
}

impl Configuration {
    pub fn names(&self, process: Id) -> bool {
        self.members.iter().any(|member| member.process == Some(process))
    }

    pub fn master_process(&self) -> Option<Id> {
        self.members.iter().find(|member| member.addr == self.master)?.process
    }

    /// Fields that a later release may add are passed over.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let fields = || text.split_str(",").filter_map(|field| field.split_once_str("="));
        let field = |name: &str| fields().find_map(|(key, value)| (key == name.as_bytes()).then_some(value));
        let pair = |name| field(name)?.split_once_str("/");
        let member = |(_, value): (_, &[u8])| {
            let mut parts = value.splitn_str(3, "/");
            let addr = Addr::parse(parts.next()?, parts.next()?)?;
            Some(Member { addr, process: parts.next().and_then(Id::parse) })
        };
        let members = fields().filter(|(key, _)| *key == b"member").take(MAX_MEMBERS + 1).map(member);
        let configuration = Self {
            group: Id::parse(field("group")?)?,
            epoch: Epoch::parse(field("epoch")?)?,
            master: Addr::parse_with_slash(field("master")?)?,
            members: members.collect::<Option<_>>()?,
            start: pair("start").and_then(|(at, id)| Some(Point { history: Id::parse(id)?, offset: number(at)? }))?,
            last_removal: Epoch::parse(field("last-removal")?)?,
            is_synced: field("synced")? == b"1",
            online: number::<u16>(field("online")?)?.into(),
            own_fence: pair("own-fence")
                .and_then(|(replicas, lag)| Some(Fence { replicas: number(replicas)?, max_lag: number(lag)? }))?,
        };
        (configuration.members.len() <= MAX_MEMBERS && configuration.master_process().is_some())
            .then_some(configuration)
    }
}

/// One word, with no character that a configuration file or a Lua string would have to escape.
impl fmt::Display for Configuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { group, epoch, master, members, start, last_removal, is_synced, online, own_fence } = self;
        write!(f, "group={group},epoch={epoch},master={}", master.with_slash())?;
        write!(f, ",start={}/{},last-removal={last_removal},online={online}", start.offset, start.history)?;
        write!(f, ",synced={},own-fence={}/{}", u8::from(*is_synced), own_fence.replicas, own_fence.max_lag)?;
        members.iter().try_for_each(|Member { addr, process }| {
            write!(f, ",member={}", addr.with_slash())?;
            process.map_or(Ok(()), |process| write!(f, "/{process}"))
        })
    }
}
