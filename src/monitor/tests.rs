//! The layout of the rooms, which the compiler cannot hold us to.

use std::path::Path;

/// From the bottom up. A room may use only those before it.
const ROOMS: [&str; 9] = ["base", "watch", "data", "detection", "membership", "failover", "repair", "group", "report"];

fn sources(room: &str) -> Vec<(String, String)> {
    let pattern = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/monitor").join(room).join("**/*.rs");
    let paths = glob::glob(pattern.to_str().unwrap()).unwrap().map(Result::unwrap);
    let sources: Vec<_> =
        paths.map(|path| (path.display().to_string(), std::fs::read_to_string(path).unwrap())).collect();
    assert!(!sources.is_empty(), "{room} has no files");
    sources
}

#[test]
fn imports_between_rooms_go_down_only() {
    for (level, room) in ROOMS.iter().enumerate() {
        for (path, text) in sources(room) {
            let at_the_door = path.ends_with(&format!("monitor/{room}/mod.rs"));
            let prefixes = ["crate::monitor::"].into_iter().chain(at_the_door.then_some("super::"));
            for used in prefixes.flat_map(|prefix| text.split(prefix).skip(1)) {
                let below = ROOMS[..level].iter().any(|lower| used.split([':', ';']).next() == Some(lower));
                assert!(below, "{path} uses {}", used.lines().next().unwrap());
            }
        }
    }
}

#[test]
fn only_the_data_room_changes_a_role() {
    for (path, text) in ROOMS.iter().filter(|&&room| room != "data").flat_map(|room| sources(room)) {
        assert!(!text.contains(".give_order(") && !text.contains(".fence("), "{path} changes a role");
    }
}
