//! What `status` and EXPLAIN say about the servers' versions.

use crate::support::*;

fn version(server: &Node) -> String {
    let info = server.info();
    match info.get("valkey_version") {
        Some(version) => format!("Valkey {version}"),
        None => format!("Redis {}", &info["redis_version"]),
    }
}

#[track_caller]
fn says(sentinel: &Node, command: &str, words: &str) -> Shown {
    wait_for_ok(words, || match Shown::of(&mut subcommand(&format!("{command} -p {}", sentinel.port()))) {
        shown if shown.has(words) => Ok(shown),
        shown => Err(shown.text),
    })
}

/// The master has the first program.
fn mixed(programs: [Program; 3]) -> GroupBuilder {
    Group::builder().each_server(move |index, server| server.program(programs[index]))
}

#[test]
fn each_servers_version_is_shown_and_a_newer_replica_is_no_fault() {
    let builder = mixed([Program::Redis6, Program::Stock, Program::Valkey]);
    let group = builder.sentinel_programs(&[Program::Ours, Program::Ours, Program::Stock]).start();

    for sentinel in [&group.sentinels[0], &group.sentinels[2]] {
        for server in group.servers() {
            says(sentinel, "status", &format!("{} up {}", server.addr(), version(server)));
            says(sentinel, "explain mymaster", &format!("{} runs on {}.", version(server), server.addr()));
        }
        assert!(!says(sentinel, "status", "mymaster ok").has("full sync"));
    }
}

#[test]
fn a_replica_that_cannot_load_its_masters_files_is_named_before_it_has_to() {
    // As halfway through an upgrade: the older servers follow the newer one by partial syncs.
    let group = mixed([Program::Redis6, Program::Stock, Program::Redis6]).priorities(&[10, 20]).start();
    let (sentinel, newer, older) = (&group.sentinels[0], &group.replicas[0], &group.replicas[1]);
    sentinel.ok(&format!("SENTINEL FAILOVER {GROUP}"));
    wait_for("the older replica to follow the newer", || older.follows(newer));

    let (addr, own, masters) = (older.addr(), version(older), version(newer));
    let problem = format!("Replica {addr} runs {own}, and cannot load a full sync from the master's {masters}.");
    says(sentinel, "status", &format!("! {problem}")).assert(1, "mymaster warning");
    says(sentinel, "explain mymaster", &problem);

    // With a history of its own, it needs a full sync.
    older.ok("REPLICAOF NO ONE");
    older.call(&format!("REPLICAOF {}", newer.ip_port()));
    older.wait_for_log("Can't handle RDB format version");
}

#[test]
fn a_doubt_about_the_format_is_only_noted() {
    let master = Impostor::start(|request| {
        let info = "role:master\r\nredis_version:99.0.0\r\n";
        let is_info = request[0].eq_ignore_ascii_case("info");
        Some(if is_info { format!("${}\r\n{info}\r\n", info.len()) } else { "+PONG\r\n".to_owned() }.into_bytes())
    });
    let replica = Node::server().program(Program::Valkey).line(format!("replicaof {}", master.ip_port())).start();
    let known = format!("sentinel known-replica {GROUP} {}", replica.ip_port());
    let sentinel = Node::sentinel().monitor(GROUP, master.addr(), 1).line(known).start();

    let doubt =
        format!("runs {}, and may be unable to load a full sync from the master's Redis 99.0.0.", version(&replica));
    let shown = says(&sentinel, "status", &doubt);
    assert!(!shown.text.lines().any(|line| line.starts_with("  !") && line.contains(&doubt)), "{}", shown.text);
}
