//! `redis-sentinel check --stock`, held against what stock 7.0 really loads.

use std::fs;

use crate::support::*;

/// Each loads here. `~` stands for a no-break space.
const CASES: &[&str] = &[
    "log-format legacy",
    "http-listen \"\"",
    "tls-groups X25519",
    "tls-expected-peer-name \"\"",
    "loglevel nothing",
    "LOGLEVEL Warning",
    "sentinel state-config-file state.conf",
    "sentinel seed m 127.0.0.1 9",
    "sentinel wait-replicas m 0",
    "sentinel follow-upstream m yes",
    "sentinel primary-reboot-down-after-period m 5",
    "sentinel master-reboot-down-after-period m 5",
    "sentinel",
    "sentinel # a comment",
    "  # a comment",
    "#sentinel-rs: sentinel quorum m 1",
    "requirepass #hunter2",
    "requirepass hunter2 # a comment",
    "user a on # a comment",
    "timeout~1",
    "~# a comment",
    "maxclients +5",
    "maxclients 05",
    "timeout 0",
    "sentinel parallel-syncs m 0",
    "sentinel down-after-milliseconds m 5000ms",
    "sentinel down-after-milliseconds m 3000000000",
    "sentinel auth-pass m \"\"",
    "sentinel notification-script m \"\"",
    "sentinel monitor m 127.0.0.1 9 2",
    "sentinel parallel-syncs z 2\nsentinel monitor z 127.0.0.1 8 2",
    "sentinel config-epoch gone 1",
    "sentinel config-epoch m 1\nsentinel config-epoch m 1",
    "sentinel known-replica m 127.0.0.1 8\nsentinel known-slave m 127.0.0.1 8",
    "sentinel known-sentinel m 127.0.0.1 8\nsentinel known-sentinel m 127.0.0.1 8",
    "sentinel known-sentinel m 127.0.0.1 8 abc\nsentinel known-sentinel m 127.0.0.1 7 abc",
    "sentinel rename-command m a hunter2\nsentinel rename-command m A hunter3",
    "sentinel myid 0123456789012345678901234567890123456789\nsentinel known-replica m localhost 8",
    "sentinel known-replica m localhost 8\nsentinel resolve-hostnames yes",
    "user a on\nuser a on",
    "user a on >hunter2 alldbs",
    "user a on (+ping db=1)",
    "user a on (+SENTINEL|EXPLAIN)",
    "user a on +quit|x",
    "user a on >+quit +ping|x -@admin &+quit",
    "rename-command ping",
    "rename-command quit hunter2",
    "rename-command ping info",
    "rename-command acl a\nrename-command a b",
    "rename-command acl \"\"\nrename-command acl b",
    "maxmemory 1gb\nsave 1 1\nmodule.option 1\nlua-replicate-commands yes",
    "locale-collate \"\"",
    "primaryauth hunter2",
];

fn file_with(lines: &str) -> Node {
    Node::sentinel().program(Program::Stock).line("sentinel monitor m 127.0.0.1 9 2").line(lines).prepare()
}

fn check(sentinel: &Node, flags: &str) -> Shown {
    Shown::of(subcommand(&format!("check {flags}sentinel.conf")).current_dir(sentinel.dir()))
}

fn stock_loads(sentinel: &mut Node) -> bool {
    sentinel.spawn();
    wait_for_some("stock to start or to give up", || {
        if sentinel.log().contains("+monitor") { Some(true) } else { sentinel.has_exited().then_some(false) }
    })
}

#[test]
fn the_lines_that_stock_refuses_are_listed_and_no_others() {
    for case in CASES {
        let mut sentinel = file_with(&case.replace('~', "\u{a0}"));
        assert_eq!(check(&sentinel, "").code, 0, "{case}");
        let (shown, last_line) = (check(&sentinel, "--stock "), 3 + case.lines().count());
        let errors: Vec<_> = shown.text.lines().filter(|line| line.starts_with("error")).collect();
        let refused = usize::from(!stock_loads(&mut sentinel));
        assert_eq!((errors.len(), shown.code as usize), (refused, refused), "{case}\n{}", shown.text);
        assert!(errors.iter().all(|error| error.contains(&format!("sentinel.conf:{last_line}: "))), "{}", shown.text);
        assert!(!shown.has("hunter"), "{}", shown.text);
    }
}

#[test]
fn included_files_and_the_aclfile_are_checked_too() {
    for (line, text, place) in [
        ("include more", "timeout 1\nlog-format json\n", "more:2: "),
        ("include more", "\u{feff}# a comment\n", "more: "),
        ("aclfile more", "user a on\n# a comment\n", "more:2: "),
        ("aclfile more", "user a on >hunter2 +sentinel|snapshot\n", "more:1: "),
    ] {
        let mut sentinel = file_with(line);
        fs::write(sentinel.dir().join("more"), text).unwrap();
        let shown = check(&sentinel, "--stock ");
        assert!(shown.code == 1 && shown.has(place) && !shown.has("hunter"), "{}", shown.text);
        assert!(!stock_loads(&mut sentinel), "{text}");
    }
}

#[test]
fn a_rule_is_listed_exactly_if_stock_lacks_its_command() {
    let [ours, stock] = [Program::Ours, Program::Stock].map(|program| Node::sentinel().program(program).start());
    let [ours, stock] = [ours, stock].map(|sentinel| sentinel.call("COMMAND LIST"));
    let users: Vec<_> = ours.texts().iter().map(|name| format!("user {name} +{name}")).collect();
    let shown = check(&file_with(&users.join("\n")), "--stock ");
    for (name, line) in ours.texts().iter().zip(4..) {
        assert_eq!(shown.has(&format!("sentinel.conf:{line}: ")), !stock.texts().contains(name), "{name}");
    }
}

#[test]
fn every_option_of_stock_passes() {
    let options = Node::server().program(Program::Stock).start().call("CONFIG GET *").fields();
    let is_usable = |name: &str| name != "dir" && name != "port";
    let lines = options.iter().filter(|(name, _)| is_usable(name)).map(|(name, value)| format!("{name} \"{value}\""));
    let shown = check(&file_with(&lines.collect::<Vec<_>>().join("\n")), "--stock ");
    assert_eq!(shown.code, 0, "{}", shown.text);
}

#[test]
fn what_we_save_passes() {
    let mut group = Group::builder().sentinels(1).start();
    group.sentinels[0].ok("ACL SETUSER app on >pw +ping");
    group.master.kill();
    group.wait_for_failover();
    assert_eq!(check(&group.sentinels[0], "--stock ").code, 0);
}
