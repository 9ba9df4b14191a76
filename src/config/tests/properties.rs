use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::wire::tests::{addr, awkward_word, epoch, id, seeded, soup};

/// Drawn from few values, so that one state often repeats part of another.
fn word() -> impl Strategy<Value = Vec<u8>> {
    let usual = select(&["", "1", "2", "0", "no", "yes", "debug", "a", "A"][..]).prop_map(Vec::from);
    prop_oneof![4 => usual, 1 => awkward_word()]
}

fn server() -> impl Strategy<Value = Addr> {
    prop_oneof![3 => (1..4u16).prop_map(local), 1 => addr()]
}

fn group_options() -> impl Strategy<Value = GroupOptions> {
    let names = GroupOption::NAMES
        .iter()
        .map(|&(_, option)| option)
        .filter(|&option| !option.is_script() && ![GroupOption::AuthPassFile, GroupOption::Tls].contains(&option));
    vec((select(names.collect::<Vec<_>>()), word(), word()), 0..12).prop_map(|changes| {
        let mut options = GroupOptions::new(1);
        // Refused values are part of the draw.
        changes.into_iter().for_each(|(option, first, second)| drop(options.set(option, &[first, second])));
        options
    })
}

fn global_options() -> impl Strategy<Value = GlobalOptions> {
    vec((select(GlobalOption::all().collect::<Vec<_>>()), word()), 0..8).prop_map(|changes| {
        let mut options = GlobalOptions::default();
        changes.into_iter().for_each(|(option, value)| drop(options.set(option, &value)));
        options
    })
}

prop_compose! {
    fn group()(
        (master, options, config_epoch, leader_epoch) in (server(), group_options(), epoch(), epoch()),
        replicas in btree_set(server(), 0..3),
        peers in btree_map(prop_oneof![(2..4u8).prop_map(id_of), id()], server(), 0..3),
        histories in vec((id(), any::<u64>(), any::<u64>()), 0..3),
        copies in btree_map(server(), (id(), any::<u64>(), any::<Option<u64>>()), 0..3),
        (seeds, former_masters) in (btree_set(server(), 0..3), btree_set(server(), 0..3)),
        (surplus, outdated, former) in ([0..2u16, 0..2u16], btree_set(id(), 0..3), btree_set(id(), 0..3)),
        pause in proptest::option::of(any::<u64>()),
    ) -> GroupState {
        let histories = histories.into_iter().map(|(history, from, to)| crate::config::SavedHistory { history, from, to }).collect();
        let copy = |(addr, (history, offset, presumed))| crate::config::SavedCopy { addr, history, offset, presumed };
        let copies = copies.into_iter().map(copy).collect();
        let data = crate::config::DataRecord { histories, copies }.into();
        let (replicas, peers) = (replicas.into_iter().collect(), peers.into_iter().collect());
        let unnamed = GroupState::new(GroupName::new(""), master, options);
        let (outdated, former) = (outdated.into_iter().collect(), former.into_iter().collect());
        let census = crate::config::Census { surplus, outdated, former, former_masters: former_masters.into_iter().collect() };
        let (seeds, paused_until) = (seeds.into_iter().collect(), pause.map(std::time::Duration::from_millis));
        GroupState { config_epoch, leader_epoch, replicas, peers, data, seeds, census, paused_until, ..unnamed }
    }
}

prop_compose! {
    fn state()(
        options in global_options(),
        groups in btree_map(prop_oneof![3 => Just(b"m".to_vec()), 1 => word()], group(), 0..3),
        users in btree_map(word(), vec(word(), 0..3), 0..3),
        drained in proptest::option::of(select(&["db", "db:1", "::1", "[::1]:2"][..])),
    ) -> State {
        let groups = groups.into_iter().map(|(name, group)| GroupState { name: GroupName::new(name), ..group });
        let groups: Vec<_> = groups.collect();
        let epochs = groups.iter().flat_map(|group| [group.config_epoch, group.leader_epoch]);
        let users = users.into_iter().map(|(name, rules)| [name].into_iter().chain(rules).map(Into::into).collect());
        let current_epoch = epochs.max().unwrap_or(Epoch::ZERO);
        let drained = drained.and_then(|text| crate::wire::AddrPattern::parse(text.as_bytes())).into_iter().collect();
        State { my_id: Some(id_of(1)), current_epoch, options, groups, drained, users: Some(users.collect()) }
    }
}

const LAYOUTS: &[&str] = &[
    "$FIRST",
    "include $DIR/first\n",
    "$FIRST\ninclude $DIR/options\n",
    "sentinel state-config-file $DIR/state\n$FIRST",
    "sentinel state-config-file $DIR/state\ninclude $DIR/first\n",
];

const SYNTAX: &[&str] = &[
    "sentinel monitor m ::1 1 1\n",
    "sentinel known-replica m ::1 1",
    "sentinel config-epoch m 1",
    "sentinel rename-command m a ",
    "sentinel auth-pass m ",
    "sentinel ",
    "user ",
    "loglevel debug",
    "#sentinel-rs: ",
    "unset ",
    "m",
    " # ",
    "\"",
    "\u{a0}",
    "\n",
    "\n",
    "\r\n",
];

fn file_of(state: State) -> String {
    let site = Site::new("");
    site.run(|current| *current = state);
    site.read(MAIN)
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn any_state_saved_over_any_other_reads_back(layout in select(LAYOUTS), first in state(), later in vec(state(), 2)) {
        let first = file_of(first);
        let site = Site::new(layout.replace("$FIRST", &first));
        let is_option = |line: &&str| !["monitor", "user ", "known", "epoch"].iter().any(|word| line.contains(word));
        site.write("options", first.split_inclusive('\n').filter(is_option).collect::<String>());
        site.write("first", &first);
        // Within one run, groups that stay as they are take a short cut.
        let Loaded { mut state, mut store, .. } = site.load();
        for next in later {
            let is_free = |kept: &GroupState| next.groups.iter().all(|new| new.name != kept.name);
            let kept = state.groups.first().cloned().filter(is_free);
            state = State { current_epoch: Epoch::MAX, ..next };
            state.groups.extend(kept);
            site.save(&mut store, &state);
            site.save(&mut store, &state);
        }
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_text_is_refused_with_a_reason_or_survives_a_rewrite(text in soup(SYNTAX, 7)) {
        let site = Site::new([MONITOR.replace("127.0.0.1 7000 2", "::1 1 1").as_bytes(), &text].concat());
        match site.try_load() {
            Ok(_) => site.run(|_| {}),
            Err(report) => prop_assert!(report.to_string().contains("error: ")),
        }
    }
}
