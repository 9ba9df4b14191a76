//! The commands of the RESP port, beside stock Sentinel wherever it has them.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::support::*;

/// Nothing listens there.
fn nowhere() -> SocketAddr {
    ([127, 0, 0, 1], free_port()).into()
}

/// Sends each line to both sentinels, a blank one standing for a new connection, and compares the replies.
#[track_caller]
pub fn assert_answers_like_stock(builder: NodeBuilder, script: &str) {
    let nodes = [builder.clone().start(), builder.program(Program::Stock).start()];
    for protocol in ["HELLO 2", "HELLO 3"] {
        for block in script.split("\n\n") {
            let [mut ours, mut stock] = nodes.each_ref().map(Node::client);
            assert_eq!(ours.call(protocol).is_error(), stock.call(protocol).is_error());
            for line in block.lines().map(str::trim).filter(|line| !line.is_empty()) {
                assert_eq!(ours.call(line), stock.call(line), "in reply to {line} after {protocol}");
            }
        }
    }
}

#[test]
fn connection_commands_answer_like_stock() {
    assert_answers_like_stock(Node::sentinel(), include_str!("requests/connection.txt"));
}

#[test]
fn sentinel_commands_answer_like_stock() {
    let builder =
        Node::sentinel().monitor("g", ([127, 0, 0, 1], 1).into(), 2).line("sentinel deny-scripts-reconfig no");
    assert_answers_like_stock(builder, include_str!("requests/sentinel.txt"));
}

#[test]
fn descriptions_have_stocks_fields_in_stocks_order() {
    let mut group = Group::builder().sentinel_programs(&[Program::Ours, Program::Stock]).quorum(3).start();
    let compare = |group: &Group| {
        for subcommand in ["MASTER", "REPLICAS", "SENTINELS"] {
            let [ours, stock] = [0, 1].map(|index| {
                let reply = group.sentinels[index].call(&format!("SENTINEL {subcommand} {GROUP}"));
                let entry = if subcommand == "MASTER" { &reply } else { &reply.items()[0] };
                entry.texts().into_iter().step_by(2).map(str::to_owned).collect::<Vec<_>>()
            });
            assert_eq!(ours, stock, "in SENTINEL {subcommand}");
        }
    };
    compare(&group);
    group.master.kill();
    wait_for("SDOWN", || group.sentinels.iter().all(|sentinel| sentinel.master_has_flag(GROUP, "s_down")));
    compare(&group);
}

#[test]
fn every_command_of_stock_is_here_in_the_same_categories() {
    let (ours, stock) = (Node::sentinel().start(), Node::sentinel().program(Program::Stock).start());
    for name in stock.call("COMMAND LIST").texts() {
        let [ours, stock] = [&ours, &stock].map(|node| node.call(&format!("COMMAND INFO {name}")).items()[0].clone());
        assert_ne!(ours, Reply::Null, "{name} is missing");
        let [ours, stock] = [&ours, &stock].map(|info| BTreeSet::from_iter(info.items()[6].texts()));
        assert_eq!(ours, stock, "the categories of {name}");
    }
}

#[test]
fn help_and_docs_name_every_subcommand() {
    let sentinel = Node::sentinel().start();
    for (family, word) in sentinel.call("COMMAND LIST").texts().iter().filter_map(|name| name.split_once('|')) {
        let help = sentinel.call(&format!("{family} HELP"));
        assert!(help.texts().iter().any(|line| line.split(' ').next() == Some(&word.to_uppercase())), "{word}");
        let docs = sentinel.call(&format!("COMMAND DOCS {family}"));
        let entry = docs.field(family).field("subcommands").field(&format!("{family}|{word}"));
        assert!(entry.field("summary").text().ends_with('.'));
    }
}

#[test]
fn each_help_starts_with_stocks_line() {
    let nodes = [Program::Ours, Program::Stock].map(|program| Node::sentinel().program(program).start());
    for family in ["SENTINEL", "CLIENT", "ACL", "COMMAND"] {
        let [ours, stock] = nodes.each_ref().map(|node| node.call(&format!("{family} help")).items()[0].clone());
        assert_eq!(ours, stock);
    }
}

#[test]
fn no_command_trips_over_its_arguments() {
    let sentinel = Node::sentinel().monitor("g", nowhere(), 1).start();
    let spared = ["shutdown", "client|pause", "client|reply", "sentinel|remove"];
    for name in sentinel.call("COMMAND LIST").texts().into_iter().filter(|name| !spared.contains(name)) {
        for filler in ["", "g", "1", "-1", "9223372036854775807", "\r\n\0é"] {
            for count in 0..7 {
                let words: Vec<_> = name.split('|').chain(std::iter::repeat_n(filler, count)).collect();
                let mut client = sentinel.client();
                client.send_raw(&Client::encode(&words)).unwrap();
                assert!(client.read().is_ok(), "no reply to {words:?}");
            }
        }
    }
    sentinel.ok("SENTINEL FLUSHCONFIG");
}

#[test]
fn info_has_five_sections_with_real_values() {
    let master = nowhere();
    let sentinel = Node::sentinel().monitor("g", master, 1).start();
    let headings = |request| {
        sentinel.call(request).text().lines().filter_map(|line| line.strip_prefix("# ")).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(headings("INFO"), "Server Clients Stats CPU Sentinel");
    assert_eq!(headings("INFO sentinel keyspace CLIENTS"), "Clients Sentinel");

    let _events = sentinel.events();
    let text = sentinel.call("INFO").text().to_owned();
    for line in [
        "redis_version:7.4.0".to_owned(),
        format!("redis_sentinel_rs_version:{}", env!("CARGO_PKG_VERSION")),
        format!("process_id:{}", sentinel.pid()),
        format!("config_file:{}", sentinel.config_path().display()),
        "pubsub_patterns:1".to_owned(),
        "total_commands_processed:3".to_owned(),
        format!("master0:name=g,status=ok,address={master},slaves=0,sentinels=1"),
    ] {
        assert!(text.lines().any(|found| found == line), "{line} is not in {text}");
    }
}

#[test]
fn a_line_break_in_a_name_forges_no_field_of_info() {
    let sentinel = Node::sentinel().start();
    sentinel.ok(&format!("SENTINEL MONITOR a\r\nsentinel_tilt:1 127.0.0.1 {} 1", free_port()));
    assert!(!sentinel.call("INFO").text().contains("\nsentinel_tilt:1"));
}

#[test]
fn requests_may_come_inline_and_in_any_pieces() {
    let sentinel = Node::sentinel().start();
    let mut client = sentinel.client();
    client.stream().set_nodelay(true).unwrap();
    let requests = [&Client::encode(&["PING", "a"])[..], b"\r\nping 'b c'\nQUIT\r\n"].concat();
    requests.chunks(3).for_each(|piece| client.send_raw(piece).unwrap());
    assert_eq!(client.read_until_closed(), "$1\r\na\r\n$3\r\nb c\r\n+OK\r\n");
}

#[test]
fn a_client_that_has_finished_sending_still_gets_its_replies() {
    let sentinel = Node::sentinel().start();
    let mut client = sentinel.client();
    client.send_raw(b"SENTINEL FLUSHCONFIG\r\nPING\r\n").unwrap();
    client.stream().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(client.read_until_closed(), "+OK\r\n+PONG\r\n");
}

#[test]
fn pipelined_changes_share_their_writes_and_keep_their_order() {
    let (mut sentinel, port) = (Node::sentinel().start(), free_port());
    let mut client = sentinel.client();
    let requests: String =
        (0..200).map(|n| format!("SENTINEL MONITOR g{n} 127.0.0.1 {port} 2\r\nPING {n}\r\n")).collect();
    client.send_raw(requests.as_bytes()).unwrap();
    for n in 0..200 {
        assert_eq!((client.read().unwrap(), client.read().unwrap().text()), (Reply::ok(), &*n.to_string()));
    }
    assert_eq!(sentinel.config().matches("sentinel monitor ").count(), 200);
    assert!(sentinel.final_log().matches("configuration saved").count() < 200);
}

#[test]
fn events_reach_channels_and_patterns_in_either_protocol() {
    let sentinel = Node::sentinel().monitor("g", nowhere(), 1).start();
    let (mut resp2, mut resp3) = (sentinel.client(), sentinel.client());
    resp2.call("SUBSCRIBE +set");
    resp3.call("HELLO 3");
    resp3.call("PSUBSCRIBE [-+]set");
    sentinel.ok("SENTINEL SET g auth-pass hunter2");

    let (plain, pushed) = (resp2.read().unwrap(), resp3.read().unwrap());
    assert!(matches!((&plain, &pushed), (Reply::Array(_), Reply::Push(_))));
    assert!(matches!(plain.texts()[..], ["message", "+set", text] if text.ends_with(" auth-pass ******")));
    assert_eq!(pushed.texts(), ["pmessage", "[-+]set", "+set", plain.texts()[2]]);
}

#[test]
fn set_and_config_set_apply_all_or_nothing() {
    let sentinel = Node::sentinel().monitor("g", nowhere(), 1).start();
    assert!(sentinel.call("SENTINEL SET g quorum 2 parallel-syncs 0").is_error());
    assert_eq!(sentinel.call("SENTINEL PRIMARY g").field("quorum").text(), "1");
    for (pairs, error) in [
        ("x 1", "ERR Invalid argument 'x' to SENTINEL CONFIG SET"),
        ("announce-port 2", "ERR Duplicate argument 'announce-port' to SENTINEL CONFIG SET"),
        ("loglevel", "ERR Missing argument 'loglevel' value"),
        ("loglevel loud", "ERR Invalid value 'loud' to SENTINEL CONFIG SET 'loglevel'"),
    ] {
        assert_eq!(sentinel.call(&format!("SENTINEL CONFIG SET announce-port 1 {pairs}")).error(), error);
    }
    let read = || sentinel.call("SENTINEL CONFIG GET *port announce-p* loglevel").texts().join(" ");
    assert_eq!(read(), "announce-port 0 loglevel notice");
    sentinel.ok("SENTINEL CONFIG SET announce-port 1 loglevel warning");
    assert_eq!(read(), "announce-port 1 loglevel warning");
}

#[test]
fn whatever_monitor_accepts_is_there_after_a_restart() {
    let mut sentinel = Node::sentinel().start();
    let names = ["", "two words", "a,b", "\"#\\\n", &"n".repeat(16 << 10)];
    for name in names {
        assert_eq!(sentinel.client().call_args(&["SENTINEL", "MONITOR", name, "127.0.0.1", "1", "1"]), Reply::ok());
    }
    assert_eq!(sentinel.call("SENTINEL MONITOR g 127.0.0.1 0 1").error(), "ERR Invalid port number.");
    sentinel.restart();
    assert_eq!(BTreeSet::from_iter(sentinel.call("ROLE").items()[1].texts()), names.into());
}

#[test]
fn failover_refuses_options_that_it_does_not_know() {
    let sentinel = Node::sentinel().monitor("g", nowhere(), 1).start();
    let error = |options| sentinel.call(&format!("SENTINEL FAILOVER g {options}")).error().to_owned();
    assert_eq!(error("NOW"), "ERR Unknown failover option specified");
    assert_eq!(error("TO 127.0.0.1"), "ERR TO takes one host and port");
    assert_eq!(error("TO 127.0.0.1 1 COORDINATED"), "NOGOODSLAVE 127.0.0.1:1 is not a known replica of this master");
}

#[test]
fn explain_history_and_forget_follow_a_failover() {
    let mut group = Group::builder().sentinels(1).start();
    let old = group.master.addr();
    let verdict = group.sentinels[0].call(&format!("SENTINEL EXPLAIN {GROUP}"));
    assert!(verdict.texts()[0].starts_with("A failover is possible"), "{verdict:?}");
    assert_eq!(group.sentinels[0].call("SENTINEL HISTORY").items(), []);
    group.master.kill();

    let (new, sentinel) = (group.wait_for_failover(), &group.sentinels[0]);
    let history = sentinel.call(&format!("SENTINEL HISTORY {GROUP}"));
    let record = ["outcome", "old-master", "new-master"].map(|name| history.items()[0].field(name).text());
    assert_eq!(record, ["promoted", &old.to_string(), &new.addr().to_string()]);
    assert!(sentinel.call("SENTINEL SNAPSHOT").text().contains(r#""outcome":"promoted""#));

    let forget = |node: &Node| sentinel.call(&format!("SENTINEL FORGET {GROUP} {}", node.ip_port()));
    let alive = group.replicas.iter().find(|replica| replica.port() != new.port()).unwrap();
    assert!(forget(alive).error().contains("is not down"));
    wait_for("the old master to be forgotten", || forget(&group.master) == Reply::ok());
    assert_eq!(sentinel.replicas(GROUP).len(), 1);
}

#[test]
fn client_list_shows_labels_and_client_kill_filters() {
    let sentinel = Node::sentinel().start();
    let [mut admin, mut normal, mut subscriber] = [(); 3].map(|()| sentinel.client());
    subscriber.ok("CLIENT SETNAME app");
    subscriber.ok("CLIENT SETINFO LIB-NAME lib");
    subscriber.call("SUBSCRIBE +sdown");
    let list = admin.call("CLIENT LIST TYPE pubsub");
    assert!([" name=app ", " flags=P ", " sub=1 ", " lib-name=lib "].iter().all(|part| list.text().contains(part)));

    assert_eq!(admin.call("CLIENT KILL TYPE pubsub").integer(), 1);
    assert_eq!(subscriber.read_until_closed(), "");
    normal.call("PING");
    admin.ok(&format!("CLIENT KILL {}", normal.stream().local_addr().unwrap()));
    assert_eq!(normal.read_until_closed(), "");
    let id = admin.call("CLIENT ID").integer();
    assert_eq!(admin.call(&format!("CLIENT KILL ID {id}")).integer(), 0);
    admin.send(&format!("CLIENT KILL ID {id} SKIPME no")).unwrap();
    assert_eq!(admin.read_until_closed(), ":1\r\n");
}

#[test]
fn client_reply_drops_replies_until_reset() {
    let sentinel = Node::sentinel().start();
    let mut client = sentinel.client();
    client.send_raw(b"CLIENT REPLY SKIP\nPING 1\nPING 2\nCLIENT REPLY OFF\nPING 3\nRESET\nPING 4\nQUIT\n").unwrap();
    assert_eq!(client.read_until_closed(), "$1\r\n2\r\n+RESET\r\n$1\r\n4\r\n+OK\r\n");
}

#[test]
fn client_pause_holds_commands_back_until_it_ends() {
    let sentinel = Node::sentinel().start();
    let start = Instant::now();
    sentinel.ok("CLIENT PAUSE 300");
    assert_eq!(sentinel.call("PING").text(), "PONG");
    assert!(start.elapsed() >= Duration::from_millis(300));

    sentinel.ok("CLIENT PAUSE 600000 WRITE");
    let [mut patient, mut impatient] = [(); 2].map(|()| sentinel.client());
    [&mut patient, &mut impatient].into_iter().for_each(|client| client.send("PUBLISH __sentinel__:hello x").unwrap());
    wait_for("both to be held back", || sentinel.info_number("blocked_clients") == 2);
    drop(impatient);
    wait_for("the one that left to be noticed", || sentinel.info_number("blocked_clients") == 1);
    sentinel.ok("CLIENT UNPAUSE");
    assert_eq!(patient.read().unwrap().integer(), 1);
}

#[test]
fn shutdown_ends_the_process_without_a_reply() {
    let mut sentinel = Node::sentinel().start();
    let mut client = sentinel.client();
    client.send_raw(b"PING\r\nSHUTDOWN NOSAVE\r\nPING\r\n").unwrap();
    assert_eq!(client.read_until_closed(), "+PONG\r\n");
    assert!(sentinel.wait_for_exit().success());
}
