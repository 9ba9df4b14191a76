//! A model check of the rules: every order of events within a bound, with three servers and three sentinels.
//!
//! Whether the master stays, who is a witness, which copy counts and what is proposed are decided by the shipped
//! functions. The model stands in for the servers, and for `leader`, `votes` and `store`: two sentinels vote in one step,
//! and a leader parks and reads any set of servers in one step, which is also how it meets a partition. Saving, the
//! marker's packet and attaching the replicas each come at any later time, or never. It has no priorities, no fence, and
//! no timers; the simulator has those.

mod election;
mod servers;
mod state;

use stateright::{Checker, HasDiscoveries, Model, Property};

use self::state::{Action, Bound, Disk, Flaw, State, THREE, addr, id};
use super::Situation;

const PROMISE: &str = "the master has every confirmed write that a member still holds";

struct Group {
    bound: Bound,
    flaw: Option<Flaw>,
}

impl Model for Group {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        vec![State::founded(self.bound)]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        state.server_actions(actions);
        state.election_actions(actions);
    }

    fn next_state(&self, last: &State, action: Action) -> Option<State> {
        let mut state = last.clone();
        match action {
            Action::Write { master, replicas } => state.write(master, replicas),
            Action::Sync(replica) => state.sync(replica),
            Action::Restart(server, disk) => state.restart(server, disk, self.flaw),
            Action::LoseFile(sentinel) => state.lose_file(sentinel, self.flaw),
            Action::Vote { leader, voter } => state.vote(leader, voter, self.flaw),
            Action::Decide { election, reached, leaving } => state.decide(election, reached, leaving, self.flaw)?,
            Action::Save(election) => state.save(election, self.flaw)?,
            Action::Install { election, has_memory } => state.install(election, has_memory, self.flaw),
            Action::Attach(election) => state.attach(election),
        }
        state.simplify();
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let promise = Property::always(PROMISE, |_, state: &State| state.keeps_promise());
        let failover = Property::sometimes("a confirmed write survives a failover", |_, state: &State| {
            state.confirmed != 0 && state.master.is_some_and(|master| master != 0)
        });
        vec![promise, failover]
    }
}

const BASE: Bound = Bound {
    wait_replicas: 1,
    writes: 2,
    elections: 2,
    restarts: 0,
    disks: &[],
    lost_files: 0,
    changes_of_members: 0,
    refused_markers: 0,
    has_forgotten_elections: false,
};
const SNAPSHOTS: &[Disk] = &[Disk::Nothing, Disk::Snapshot, Disk::OldSnapshot];
const FILES: &[Disk] = &[Disk::Nothing, Disk::AppendOnly, Disk::ShortAppendOnly];
const SYNCED_FILES: &[Disk] = &[Disk::Nothing, Disk::Synced];

const COMPETING_LEADERS: Bound = Bound { elections: 3, writes: 1, ..BASE };
const RESTARTS: Bound = Bound { restarts: 2, disks: SNAPSHOTS, writes: 1, ..BASE };
const POWER_CUT: Bound = Bound { restarts: 3, disks: SYNCED_FILES, writes: 1, elections: 1, ..BASE };
const LOST_TAILS: Bound = Bound { disks: FILES, ..POWER_CUT };
const MEMBERS: Bound = Bound { changes_of_members: 2, elections: 3, writes: 1, ..BASE };
const LOST_FILE: Bound = Bound { lost_files: 1, elections: 3, writes: 1, ..BASE };
const FORGOTTEN_ELECTIONS: Bound = Bound { has_forgotten_elections: true, ..COMPETING_LEADERS };
const NO_MEMORY: Bound = Bound { refused_markers: 1, elections: 3, writes: 1, ..BASE };

fn check(bound: Bound, flaw: Option<Flaw>) -> impl Checker<Group> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let checker = Group { bound, flaw }.checker().threads(threads).finish_when(HasDiscoveries::AnyFailures);
    let checker = checker.spawn_bfs().join();
    println!("{:>10} states: {flaw:?} {bound:?}", checker.unique_state_count());
    checker
}

/// `BOUND=large` takes some minutes.
#[test]
#[ignore = "too slow unoptimised; scripts/model-check runs it"]
fn the_rules_keep_the_promise() {
    let mut bounds = vec![BASE, COMPETING_LEADERS, RESTARTS, POWER_CUT, LOST_TAILS, MEMBERS, LOST_FILE, NO_MEMORY];
    bounds.extend([FORGOTTEN_ELECTIONS, Bound { wait_replicas: 2, ..RESTARTS }]);
    if std::env::var("BOUND").is_ok_and(|bound| bound == "large") {
        let all = Bound { restarts: 1, disks: FILES, lost_files: 1, changes_of_members: 1, refused_markers: 1, ..BASE };
        bounds = vec![
            all,
            Bound { writes: 2, ..RESTARTS },
            Bound { elections: 2, ..POWER_CUT },
            Bound { writes: 2, ..LOST_FILE },
        ];
    }
    let broken = bounds.into_iter().filter_map(|bound| {
        let checker = check(bound, None);
        let steps = checker.discovery(PROMISE).map(|path| path.into_actions());
        steps.is_none().then(|| checker.assert_properties());
        steps
    });
    assert_eq!(broken.inspect(|steps| println!("{steps:?}")).count(), 0);
}

#[test]
#[ignore = "too slow unoptimised; scripts/model-check runs it"]
fn each_rule_is_needed() {
    let flaws = [
        (Flaw::StartsAsMaster, RESTARTS),
        (Flaw::BuildsOnOwnConfiguration, MEMBERS),
        (Flaw::ReadsWithoutParking, BASE),
        (Flaw::DropsNoConnection, COMPETING_LEADERS),
        (Flaw::RestartedIsWitness, RESTARTS),
        (Flaw::TrustsAnyFile, LOST_TAILS),
        (Flaw::OneWitnessTooFew, BASE),
        (Flaw::IgnoresRemoval, MEMBERS),
        (Flaw::Guesses, BASE),
        (Flaw::OrdersUnsaved, COMPETING_LEADERS),
        (Flaw::KeepsOldMarker, NO_MEMORY),
        (Flaw::CountsUninformed, LOST_FILE),
        (Flaw::CountsRestartedVoter, LOST_FILE),
        (Flaw::EpochBelowMarker, Bound { lost_files: 2, ..LOST_FILE }),
        (Flaw::ReusesAnEpoch, FORGOTTEN_ELECTIONS),
    ];
    let harmless = flaws.into_iter().filter(|&(flaw, bound)| check(bound, Some(flaw)).discovery(PROMISE).is_none());
    assert_eq!(harmless.map(|(flaw, _)| flaw).collect::<Vec<_>>(), []);
}

/// The model's sentinels remember no switch. Real ones do, and may have made it by an old marker.
#[test]
fn a_master_without_a_marker_rivals_an_elected_one_even_if_it_seems_superseded() {
    let state = State::founded(BASE);
    let mut readings: Vec<_> = THREE.map(|server| state.read(server, None)).collect();
    let (latest, rival) = (readings[0].marker.clone(), &mut readings[1]);
    (rival.is_master, rival.is_streaming, rival.is_superseded, rival.has_keys) = (true, false, true, true);
    (rival.marker, rival.at.history) = (None, id(9));
    let members = THREE.map(addr).collect();
    let mut situation = Situation {
        latest,
        is_outdated: false,
        is_informed: false,
        members,
        named: addr(0),
        readings,
        wait_replicas: 1,
    };
    assert!(situation.incumbent().is_none());
    situation.is_outdated = true;
    assert!(situation.incumbent().is_some());
}

/// The model has no FLUSHALL. An election that was cut short has named this process, at the offset that it shows.
#[test]
fn the_snapshot_of_a_flush_is_no_witness_by_its_offset() {
    let mut copy = State::founded(BASE).read(0, None);
    let latest = copy.marker.take().map(|it| crate::wire::Configuration { start: copy.at, ..(*it).clone() }.into());
    let (members, readings) = (THREE.map(addr).collect(), Vec::new());
    let situation = Situation {
        latest,
        is_outdated: false,
        is_informed: true,
        members,
        named: addr(0),
        readings,
        wait_replicas: 1,
    };
    assert!(situation.copies().is_witness(&copy));
    copy.may_hide_a_flush = true;
    assert!(!situation.copies().is_witness(&copy));
}
