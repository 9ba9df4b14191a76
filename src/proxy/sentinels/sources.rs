//! Which sentinels are asked: those that are listed and their peers, since any of them can lead a failover.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use super::poller::{self, Answer, Brief, Poller, Running};
use super::source::Source;
use crate::wire::Addr;

/// Each costs two connections.
pub const MAX_SOURCES: usize = 32;

pub struct Sources {
    brief: Rc<Brief>,
    listed: BTreeMap<Addr, Listed>,
    asked: BTreeMap<Addr, Source>,
}

/// One of `--sentinels`.
struct Listed {
    /// `None` until its name has been looked up once.
    addresses: Option<Vec<Addr>>,
    is_unresolved: bool,
    _look_ups: Option<Running>,
}

impl Sources {
    pub fn new(brief: Rc<Brief>) -> Self {
        Self { brief, listed: BTreeMap::new(), asked: BTreeMap::new() }
    }

    pub fn list(&mut self, sentinels: &[Addr]) {
        self.listed.retain(|addr, _| sentinels.contains(addr));
        for addr in sentinels {
            self.listed.entry(addr.clone()).or_insert_with(|| Listed {
                addresses: (!addr.host.is_name()).then(|| vec![addr.clone()]),
                is_unresolved: false,
                _look_ups: addr.host.is_name().then(|| poller::watch_name(addr.clone(), self.brief.clone())),
            });
        }
        self.arrange();
    }

    pub fn listed(&self) -> usize {
        self.listed.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Source> {
        self.asked.values()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Source> {
        self.asked.values_mut()
    }

    pub fn get_mut(&mut self, addr: &Addr) -> Option<&mut Source> {
        self.asked.get_mut(addr)
    }

    /// One for each sentinel that answers, at however many addresses.
    pub fn answers(&self) -> Vec<&Answer> {
        let mut answers: Vec<_> = self.iter().filter_map(Source::answer).collect();
        answers.sort_by_key(|answer| (&answer.view.id, std::cmp::Reverse(answer.asked)));
        answers.dedup_by_key(|answer| &answer.view.id);
        answers
    }

    /// Whether `--sentinels` names mapped ports, once one has answered.
    pub fn are_listed_mapped(&self) -> Option<bool> {
        let mut listed = self.iter().filter(|source| source.expected_id.is_none());
        listed.find_map(|source| Some(source.last_answer.as_ref()?.view.is_mapped()))
    }

    pub fn have_all_been_tried(&self) -> bool {
        self.listed.values().all(|listed| listed.addresses.is_some()) && self.iter().all(Source::has_been_tried)
    }

    pub fn note_addresses(&mut self, name: &Addr, found: io::Result<Vec<SocketAddr>>) {
        let Some(listed) = self.listed.get_mut(name) else { return };
        let was_unresolved = std::mem::replace(&mut listed.is_unresolved, found.is_err());
        let addresses = listed.addresses.get_or_insert_default();
        match found {
            Ok(sockets) => *addresses = sockets.into_iter().map(Addr::from).collect(),
            Err(error) if !was_unresolved => tracing::warn!("Cannot look up sentinel {name}: {error}"),
            Err(_) => {}
        }
    }

    pub fn arrange(&mut self) {
        let wanted = self.wanted();
        self.asked.retain(|addr, _| wanted.contains_key(addr));
        for (addr, expected_id) in wanted {
            let start = || Source::new(Poller::start(addr.clone(), self.brief.clone()));
            self.asked.entry(addr.clone()).or_insert_with(start).expected_id = expected_id;
        }
    }

    /// With the ids that they are to have. Once no listed one answers, those that were found have the say.
    fn wanted(&self) -> BTreeMap<Addr, Option<String>> {
        let listed: Vec<_> = self.listed.values().flat_map(|listed| listed.addresses.iter().flatten()).collect();
        let has_listed_answer = listed.iter().any(|&addr| self.asked.get(addr).is_some_and(|it| it.answer().is_some()));
        let has_any_answer = self.iter().any(|source| source.answer().is_some());
        let trusted = || {
            self.asked.iter().filter(|(addr, source)| match has_listed_answer {
                true => listed.contains(addr),
                false => source.answer().is_some() || !has_any_answer,
            })
        };
        let is_heard =
            |id: &str| trusted().filter_map(|(_, source)| source.answer()).any(|answer| answer.view.id == id);
        let mut peers: Vec<_> = trusted()
            .filter_map(|(_, source)| Some((source.answer().is_none(), source.last_answer.as_ref()?)))
            .flat_map(|(is_stale, answer)| answer.view.peers.iter().map(move |peer| (is_stale || peer.is_down(), peer)))
            .filter(|(_, peer)| !is_heard(peer.id()))
            .collect();
        // Sentinels go on listing peers that were replaced long ago.
        peers.sort_by_key(|&(is_doubtful, _)| is_doubtful);
        let candidates = (listed.iter().map(|&addr| (addr, None)))
            .chain(trusted().map(|(addr, source)| (addr, source.expected_id.as_deref())))
            .chain(peers.iter().map(|(_, peer)| (&peer.addr, Some(peer.id()))));
        let mut wanted = BTreeMap::new();
        for (addr, id) in candidates {
            if wanted.len() < MAX_SOURCES {
                wanted.entry(addr.clone()).or_insert_with(|| id.map(str::to_owned));
            }
        }
        wanted
    }
}
