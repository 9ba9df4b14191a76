//! Files that a released version wrote. They are never edited: every later version must open them whole.
//!
//! The three folders of a release are the three sentinels of one deployment. `orders` failed over from port 6379 to
//! 6380, and then commands changed options and users, removed the group `retired` and added `queue`.

use std::path::Path;
use std::time::Duration;

use super::*;
use crate::config::{DataRecord, SavedCopy, SavedHistory};
use crate::wire::{Host, Secret};

const SENTINELS: [(&str, u16, &str); 3] = [
    ("main-file", 26379, "d4b5af0af6baac38e617b84a99e8250de73e6dcd"),
    ("state-file", 26380, "8a53817296822bcfa867cb0f275425b678f0e3dc"),
    ("include", 26381, "d9a0ddbed339a276976a25c86eb6fb1b6b1ae780"),
];

fn expected_state(own_id: &str) -> State {
    let id = |text: &str| Id::parse(text.as_bytes()).unwrap();
    let peers = SENTINELS.iter().filter(|(.., peer)| *peer != own_id).map(|&(_, port, peer)| (id(peer), local(port)));
    let group = |name, master, replicas: &[u16], options| GroupState {
        replicas: replicas.iter().copied().map(local).collect(),
        peers: peers.clone().collect(),
        ..GroupState::new(GroupName::new(name), local(master), options)
    };
    let first = Epoch::new(1).unwrap();
    let orders = GroupOptions {
        down_after: Duration::from_secs(1),
        failover_timeout: Duration::from_secs(60),
        parallel_syncs: 2,
        auth_pass: Some(Secret::new("two words")),
        renamed_commands: vec![("SLAVEOF".into(), "REPLICAOF".into())],
        refused_down_after: Some(Duration::from_millis(500)),
        ..GroupOptions::new(3)
    };
    State {
        my_id: Some(id(own_id)),
        current_epoch: first,
        options: GlobalOptions {
            resolve_hostnames: true,
            announce_ip: Host::parse(b"127.0.0.1"),
            ..Default::default()
        },
        groups: vec![
            GroupState { config_epoch: first, leader_epoch: first, ..group("orders", 6380, &[6379, 6381], orders) },
            group("cache", 6390, &[6391], GroupOptions { empty_restart_failover: false, ..GroupOptions::new(2) }),
            GroupState { leader_epoch: first, ..group("queue", 6396, &[], GroupOptions::new(1)) },
        ],
        drained: Vec::new(),
        users: None,
    }
}

fn copy_of(folder: &str) -> Site {
    let site = Site::new("");
    for file in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(folder)).unwrap() {
        let file = file.unwrap();
        site.write(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap());
    }
    // Stands in for the working directory, which tests share.
    site.write(MAIN, format!("dir $DIR\n{}", site.read(MAIN)));
    site
}

#[test]
fn the_files_of_version_0_1_0_open_whole_and_survive_a_save() {
    for (folder, port, id) in SENTINELS {
        let site = copy_of(&format!("0.1.0/{folder}"));
        for moment in ["as released", "after a save"] {
            let Loaded { settings, state, warnings, .. } = site.load();
            assert_eq!(sorted(state), sorted(expected_state(id)), "{folder}, {moment}");
            assert_eq!((settings.port, warnings), (port, vec![]), "{folder}, {moment}");
            let users = settings.access.users.iter();
            let users = users.map(|user| format!("{} {}", user.name, bstr::join(" ", &user.rules).as_bstr()));
            assert_eq!(
                users.collect::<Vec<_>>(),
                [
                    "app on #2bb80d537b1da3e38bd30361aa855686bde0eacd7162fef6a25fe97bf527a25b resetchannels -@all +ping",
                    "default on nopass ~* &* +@all"
                ]
            );
            site.run(|_| {});
        }
    }
}

/// `orders` moved from port 6379 to 6381. Then 6379 died, the master took writes, and the group was paused.
#[test]
fn a_file_of_format_2_keeps_where_the_data_stands() {
    let [first, second] = ["3e2ba24b4a2084e7268611ebb942a712202bb49d", "9319563bacaeddd70620357d73330eafe02149a1"]
        .map(|text| Id::parse(text.as_bytes()).unwrap());
    let copy = |port, offset, presumed| SavedCopy { addr: local(port), history: second, offset, presumed };
    let expected = DataRecord {
        histories: vec![
            SavedHistory { history: first, from: 0, to: 312 },
            SavedHistory { history: second, from: 312, to: 736_744 },
        ],
        copies: vec![copy(6379, 597, None), copy(6380, 597, Some(736_744)), copy(6381, 736_744, None)],
    };
    let site = copy_of("format-2");
    for moment in ["as released", "after a save"] {
        let Loaded { state, warnings, .. } = site.load();
        let group = &sorted(state).groups[0];
        assert_eq!((&*group.data, warnings), (&expected, vec![]), "{moment}");
        assert_eq!((group.options.wait_replicas, &group.seeds[..]), (1, &[local(26380)][..]));
        assert_eq!(group.paused_until, Some(Duration::from_millis(1_798_601_704_285)));
        site.run(|_| {});
    }
}
