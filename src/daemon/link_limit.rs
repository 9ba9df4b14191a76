//! Which links are not opened when descriptors are short.

use foldhash::HashSet;

use super::descriptors::{Descriptors, LINKS_PER_SERVER, Shares};
use crate::config::{GroupState, State};
use crate::monitor::{LinkError, LinkId, Monitor};
use crate::wire::GroupName;

pub struct LinkLimit {
    descriptors: Descriptors,
    shares: Shares,
    unwatched: HashSet<GroupName>,
}

impl LinkLimit {
    pub fn new(descriptors: Descriptors) -> Self {
        Self { descriptors, shares: descriptors.divide(0, []), unwatched: HashSet::default() }
    }

    pub fn update(&mut self, state: &State, peers: usize) -> Shares {
        let links = |group: &GroupState| LINKS_PER_SERVER * (1 + group.replicas.len() + group.seeds.len());
        self.shares = self.descriptors.divide(peers, state.groups.iter().map(links));
        let unwatched = &state.groups[self.shares.groups..];
        match unwatched {
            _ if unwatched.len() == self.unwatched.len() => {}
            [] => tracing::warn!("All groups are watched again"),
            [first, ..] => tracing::warn!(
                "{} of {} groups are not watched, from {} on: the limit of {} open files is too low for their \
                 links. Raise it with 'ulimit -n' or LimitNOFILE",
                unwatched.len(),
                state.groups.len(),
                first.name,
                self.shares.capacity.open_files
            ),
        }
        self.unwatched = unwatched.iter().map(|group| group.name.clone()).collect();
        self.shares
    }

    pub fn is_short(&self) -> bool {
        !self.unwatched.is_empty()
    }

    pub fn excludes(&self, monitor: &Monitor, link: LinkId) -> bool {
        monitor.group_of(link).is_some_and(|group| self.unwatched.contains(group))
    }

    /// Whether a link may be dialled beside those that are `open`. One to a peer always may.
    pub fn allows(&self, monitor: &Monitor, link: LinkId, open: usize) -> bool {
        monitor.group_of(link).is_none_or(|group| open < self.shares.links && !self.unwatched.contains(group))
    }

    pub fn refusal(&self) -> LinkError {
        LinkError::Local(format!("its limit of {} open files is too low", self.shares.capacity.open_files))
    }
}
