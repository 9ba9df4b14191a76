//! `redis-sentinel role`.

use std::process::Command;

use crate::support::*;

fn command(sentinels: &[Node], server: &Node, flags: &str) -> Command {
    let list = sentinels.iter().map(|sentinel| sentinel.addr().to_string()).collect::<Vec<_>>().join(",");
    subcommand(&format!("role {GROUP} --self localhost:{} --sentinels {list} {flags}", server.port()))
}

fn role(sentinels: &[Node], server: &Node, flags: &str) -> Running {
    Running::start(&mut command(sentinels, server, flags))
}

/// `None` stands for being the master.
#[track_caller]
fn assert_answer(running: Running, master: Option<&Node>) {
    let shown = running.finish();
    let expected = master.map_or_else(String::new, |master| format!("--replicaof {}\n", master.ip_port()));
    assert_eq!((shown.code, &shown.stdout), (0, &expected), "{}", shown.text);
}

fn a_restarted_master_waits_for_the_failover(program: Program) {
    let mut group = Group::builder().sentinel_programs(&[program; 3]).start();
    assert_answer(role(&group.sentinels, &group.replicas[0], ""), Some(&group.master));
    group.forbid_candidacy();
    // Too recent for the sentinels' last INFO to show it.
    group.write_replicated("SET key value", 2);
    group.master.kill();

    let mut running = role(&group.sentinels, &group.master, &format!("--first-master {}", group.master.addr()));

    running.wait_for("a replica holds the data");
    group.appoint_leader(0);
    let master = group.wait_for_failover();
    assert_answer(running, Some(master));
    assert_eq!(master.query("GET key").text(), "value");
}

#[test]
fn a_restarted_master_waits_for_our_sentinels() {
    a_restarted_master_waits_for_the_failover(Program::Ours);
}

#[test]
fn a_restarted_master_waits_for_stock_sentinels() {
    a_restarted_master_waits_for_the_failover(Program::Stock);
}

#[test]
fn a_master_resumes_once_every_replica_is_known_to_be_empty() {
    let mut group = Group::start();
    group.forbid_candidacy();
    group.replicas[0].kill();
    group.master.kill();

    let mut running = role(&group.sentinels, &group.master, "");

    running.wait_for(&format!("replica {}, which may hold the data", group.replicas[0].addr()));
    group.replicas[0].start();
    assert_answer(running, None);
}

#[test]
fn only_a_known_replica_follows_a_dead_master() {
    let mut group = Group::start();
    group.forbid_candidacy();
    group.master.kill();

    assert_answer(role(&group.sentinels, &group.replicas[0], ""), Some(&group.master));
    let mut stranger = role(&group.sentinels, &Node::server().prepare(), "");

    stranger.wait_for("to answer or be replaced");
    group.appoint_leader(0);
    assert_answer(stranger, Some(group.wait_for_failover()));
}

#[test]
fn a_stale_sentinel_is_not_believed() {
    let mut group = Group::builder().replicas(1).start();
    group.tell_sentinels("SENTINEL FLUSHCONFIG");
    group.sentinels[0].kill();
    group.master.kill();
    group.wait_for_failover();
    group.tell_sentinels("SENTINEL FLUSHCONFIG");
    group.sentinels.iter_mut().for_each(Node::kill);
    group.sentinels[0].start();

    let mut running = role(&group.sentinels[..1], &group.master, &format!("--first-master {}", group.master.addr()));

    running.wait_for("a majority of the 3 sentinels");
    group.sentinels[1].start();
    assert_answer(running, Some(&group.replicas[0]));
}

#[test]
fn a_new_deployment_needs_the_flag_and_every_sentinel() {
    let [first, second] = [(); 2].map(|()| Node::server().prepare());
    let watcher = Node::sentinel().monitor(GROUP, first.addr(), 2);
    let mut sentinels = [watcher.clone().start(), Node::sentinel().start(), watcher.program(Program::Stock).prepare()];
    let flag = format!("--first-master {}", first.addr());

    let mut running = role(&sentinels, &first, &flag);
    running.wait_for(&format!("2 answered ({}: Connection refused", sentinels[2].addr()));
    sentinels[2].start();

    assert_answer(running, None);
    assert_answer(role(&sentinels, &second, &flag), Some(&first));
    role(&sentinels, &first, "").wait_for("a new deployment needs --first-master");
    role(&sentinels, &second, &format!("--first-master {}", second.addr())).wait_for("which is not --first-master");
}

#[test]
fn no_server_starts_on_the_output_of_a_failure() {
    let server = Node::server().prepare();
    let fail = |sentinel: Node, flags, code, why| {
        let shown = role(&[sentinel], &server, flags).finish();
        shown.assert(code, why);
        shown.stdout
    };
    let output = fail(Node::sentinel().prepare(), "--timeout 0", 1, "Connection refused");
    assert_eq!(output, fail(Node::sentinel().password("secret").start(), "-a wrong", 3, "WRONGPASS"));
    assert_eq!(output, fail(Node::sentinel().start(), "", 3, "no group of that name"));
    assert_eq!(output, fail(Node::sentinel().prepare(), "--first-master x", 3, "expected HOST:PORT"));

    for program in [Program::Redis6, Program::Stock, Program::Valkey] {
        let mut server = Node::server().program(program).args(output.split_whitespace()).prepare();
        server.spawn();
        assert!(!server.wait_for_exit().success());
        assert!(server.log().contains("redis-sentinel-role-failed"), "{}", server.log());
    }
}

/// The manual's recipe.
#[test]
fn a_backup_is_restored_under_a_pause() {
    let (usual, waiting, rewound) = ("wait-replicas {} 0", "wait-replicas {} 1", "rewound-restart-failover {} yes");
    for (asks_role, option) in [(true, usual), (false, usual), (true, waiting), (false, waiting), (false, rewound)] {
        let mut group = Group::builder().sentinel_line(format!("sentinel {}", option.replace("{}", GROUP))).start();
        let tell = |words: &str| Shown::of(&mut subcommand(&format!("{words} -p {}", group.sentinels[0].port())));
        group.write_replicated("SET key good", 2);
        group.master.ok("SAVE");
        group.write_replicated("SET key bad", 2);

        tell(&format!("pause {GROUP} --for 30m")).assert(0, "has paused");
        group.master.kill();
        wait_for("down-after to pass", || group.sentinels.iter().all(|it| it.master_has_flag(GROUP, "s_down")));
        if asks_role {
            let shown = role(&group.sentinels, &group.master, "").finish();
            assert_eq!(shown.stdout, "--replicaof 127.0.0.1 0\n");
            group.master.append_config("replicaof 127.0.0.1 0");
        }
        group.master.start();
        let keep = format!("SENTINEL FAILOVER {GROUP} FORCE TO {}", group.master.ip_port());
        for sentinel in &group.sentinels {
            wait_for("the sentinel to reach it", || sentinel.call(&keep) == Reply::ok());
        }
        tell(&format!("resume {GROUP}")).assert(0, "");

        wait_for("the backup everywhere", || {
            group
                .servers()
                .all(|it| it.try_call("GET key").is_ok_and(|reply| !reply.is_error() && reply.text() == "good"))
        });
        assert_eq!(group.wait_until_settled().port(), group.master.port());
    }
}
