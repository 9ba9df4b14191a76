//! Which faults come when. It follows from the seed, and a longer run begins like a shorter one.

use std::ops::Range;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::fault::{Fault, Kind};

#[derive(Clone, Copy)]
enum Card {
    Single(Kind),
    /// Some replicas fall behind, and then this hits all other servers. Chance alone seldom gets there.
    LeaveOnlyLaggards(Kind),
    /// The same with stopped servers, and the master's data is erased: a stopped replica alone has the last writes.
    EraseAheadOfLaggards,
    /// This hits every host at once.
    Everywhere(Kind),
}

/// Dealt to the end before it is shuffled again, so that no run is short of any kind for long.
const DECK: [Card; 11] = [
    Card::Single(Kind::StopServer),
    Card::Single(Kind::StopServer),
    Card::Single(Kind::StopSentinel),
    Card::Single(Kind::StopHost),
    Card::Single(Kind::FreezeServer),
    Card::Single(Kind::FreezeHost),
    Card::Single(Kind::Isolate),
    Card::Single(Kind::CutLink),
    Card::Single(Kind::PlannedFailover),
    Card::LeaveOnlyLaggards(Kind::StopServer),
    Card::LeaveOnlyLaggards(Kind::FreezeServer),
];

/// Shuffled into the deck by `--restarts`.
const RESTARTS: [Card; 6] = [
    Card::Single(Kind::EraseServer),
    Card::Single(Kind::EraseServer),
    Card::EraseAheadOfLaggards,
    Card::Everywhere(Kind::StopServer),
    Card::Everywhere(Kind::StopServer),
    Card::Everywhere(Kind::StopHost),
];

/// Between beginnings, so faults often overlap.
const GAP_MILLIS: Range<u64> = 100..6_000;
/// From well inside down-after to well beyond a failover.
const LENGTH_MILLIS: Range<u64> = 200..5_000;
const LAG_MILLIS: Range<u64> = 300..1_500;

pub struct Schedule(pub Vec<Episode>);

pub struct Episode {
    pub span: Range<Duration>,
    pub fault: Fault,
}

/// Holds the episode's index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Begin(usize),
    End(usize),
}

struct Dealer {
    random: Xoshiro256PlusPlus,
    hosts: usize,
    now: Duration,
    episodes: Vec<Episode>,
}

impl Schedule {
    pub fn draw(seed: u64, length: Duration, hosts: usize, has_restarts: bool) -> Self {
        let deck = [&DECK[..], if has_restarts { &RESTARTS } else { &[] }].concat();
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut dealer = Dealer { random, hosts, now: Duration::ZERO, episodes: Vec::new() };
        while dealer.now < length {
            dealer.deal(deck.clone());
        }
        let mut episodes = dealer.episodes;
        episodes.retain(|episode| episode.span.start < length);
        episodes.iter_mut().for_each(|episode| episode.span.end = episode.span.end.min(length));
        Self(episodes)
    }

    /// In the order of their times.
    pub fn steps(&self) -> Vec<(Duration, Step)> {
        let mut steps = Vec::new();
        for (index, Episode { span, .. }) in self.0.iter().enumerate() {
            steps.push((span.start, Step::Begin(index)));
            steps.extend((!span.is_empty()).then_some((span.end, Step::End(index))));
        }
        steps.sort();
        steps
    }
}

impl Dealer {
    fn deal(&mut self, mut deck: Vec<Card>) {
        deck.shuffle(&mut self.random);
        for card in deck {
            let gap = self.millis(GAP_MILLIS);
            self.now += gap;
            match card {
                Card::Single(kind) => self.single(kind),
                Card::LeaveOnlyLaggards(kind) => self.leave_only_laggards(kind),
                Card::EraseAheadOfLaggards => {
                    self.leave_only_laggards(Kind::StopServer);
                    self.erase_first_victim();
                }
                Card::Everywhere(kind) => {
                    let (places, length) = (self.places_from_master(), self.millis(LENGTH_MILLIS));
                    self.add(kind, &places, length);
                }
            }
        }
    }

    fn single(&mut self, kind: Kind) {
        let count = match kind {
            Kind::Isolate => self.minority(),
            Kind::CutLink => 2,
            _ => 1,
        };
        let length = match kind {
            Kind::PlannedFailover => Duration::ZERO,
            _ => self.millis(LENGTH_MILLIS),
        };
        let mut places = self.places_from_master();
        // Half the time the master stays first, and so is sure to be hit.
        if self.random.random_bool(0.5) {
            places.shuffle(&mut self.random);
        }
        self.add(kind, &places[..count], length);
    }

    fn leave_only_laggards(&mut self, kind: Kind) {
        let places = self.places_from_master();
        let (current, laggards) = places.split_at(self.hosts - self.minority());
        let (lag, length) = (self.millis(LAG_MILLIS), self.millis(LENGTH_MILLIS));
        for &laggard in laggards {
            self.add(Kind::CutLink, &[current[0], laggard], lag + length);
        }
        self.now += lag;
        self.add(kind, current, length);
    }

    /// Adds to the last episode.
    fn erase_first_victim(&mut self) {
        let Episode { span, fault } = self.episodes.last().unwrap();
        let (victim, length) = (fault.victims[0], span.end - span.start);
        self.add(Kind::EraseServer, &[victim], length);
    }

    fn add(&mut self, kind: Kind, victims: &[usize], length: Duration) {
        let fault = Fault { kind, victims: victims.to_vec() };
        self.episodes.push(Episode { span: self.now..self.now + length, fault });
    }

    /// The master's, then the others in any order.
    fn places_from_master(&mut self) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.hosts).collect();
        places[1..].shuffle(&mut self.random);
        places
    }

    fn minority(&mut self) -> usize {
        self.random.random_range(1..=self.hosts / 2)
    }

    fn millis(&mut self, range: Range<u64>) -> Duration {
        Duration::from_millis(self.random.random_range(range))
    }
}
