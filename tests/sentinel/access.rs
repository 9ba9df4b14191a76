//! Passwords, users and protected mode.

use std::fs;
use std::process::Command;

use crate::commands::assert_answers_like_stock;
use crate::support::*;

const NOAUTH: &str = "NOAUTH Authentication required.";

fn logged_in(sentinel: &Node, user: &str, password: &str) -> Client {
    let mut client = Client::connect(sentinel.addr()).unwrap();
    client.ok(&format!("AUTH {user} {password}"));
    client
}

#[test]
fn acl_commands_answer_like_stock() {
    assert_answers_like_stock(Node::sentinel(), include_str!("requests/acl.txt"));
}

#[test]
fn rules_allow_what_they_allow_in_stock() {
    let (ours, stock) = (Node::sentinel().start(), Node::sentinel().program(Program::Stock).start());
    let commands = stock.call("COMMAND LIST");
    for rules in ["+@all -@admin", "+@admin -sentinel|set", "+@slow -@dangerous +info", "+client -@connection +@fast"] {
        let [mut ours, mut stock] = [&ours, &stock].map(Node::client);
        [&mut ours, &mut stock].into_iter().for_each(|client| client.ok(&format!("ACL SETUSER u reset &* {rules}")));
        for name in commands.texts() {
            let arity = stock.call(&format!("COMMAND INFO {name}")).items()[0].items()[1].integer().unsigned_abs();
            let words: Vec<_> = name.split('|').chain(std::iter::repeat("x")).take(arity as usize).collect();
            let request = format!("ACL DRYRUN u {}", words.join(" "));
            assert_eq!(ours.call(&request), stock.call(&request), "{name} under {rules}");
        }
    }
}

#[test]
fn rules_about_databases_are_read_and_listed_as_in_valkey() {
    let builder = Node::sentinel()
        .line("user reader on nopass ~* &* alldbs +@all\nuser narrow on nopass resetdbs db=3,0 +ping (resetdbs +role)");
    let [mut ours, valkey] = [builder.clone().start(), builder.program(Program::Valkey).start()];
    let accepted = ["db=3,1,1", "db=1 DB=2", "db=+01", "db=2147483647", "resetdbs", "db=1 alldbs", "(db=1 +ping)"];
    let refused = ["db=", "db=a", "db=1,", "db=1,,2", "db=-1", "db=2147483648", "db=99999999999999999999"];
    for (index, rules) in accepted.iter().chain(&refused).enumerate() {
        let request = format!("ACL SETUSER u{index} {rules}");
        assert_eq!(ours.call(&request), valkey.call(&request), "{rules}");
    }
    let databases = |node: &Node| node.call("ACL GETUSER narrow").field("databases").clone();
    assert_eq!(databases(&ours), databases(&valkey));
    for node in [&ours, &valkey] {
        assert_eq!(logged_in(node, "narrow", "x").call("ROLE").items()[0].text(), "sentinel");
    }

    ours.restart();
    assert_eq!(ours.call("ACL LIST"), valkey.call("ACL LIST"));
    ours.swap_to(Program::Valkey);
    assert_eq!(ours.call("ACL LIST"), valkey.call("ACL LIST"));
}

#[test]
fn renamed_and_hidden_commands_answer_like_stock() {
    let builder = Node::sentinel()
        .line("rename-command SHUTDOWN \"\"\nrename-command client #c\nrename-command PING ping")
        .line("rename-command role first\nrename-command first Second\nuser u on nopass +client +shutdown");
    assert_answers_like_stock(builder, include_str!("requests/renamed.txt"));
}

#[test]
fn a_renaming_that_cannot_be_done_leaves_no_guard_open_and_the_log_says_so() {
    let mut sentinel = Node::sentinel()
        .line("rename-command FLUSHALL hunter2\nrename-command shutdown ping\nrename-command acl hunter3")
        .start();
    sentinel.wait_for_log("rename-command is ignored for 'FLUSHALL'");
    sentinel.wait_for_log("'shutdown' is hidden, because its new name is taken");
    sentinel.ok("SENTINEL FLUSHCONFIG");
    sentinel.restart();
    assert!(sentinel.call("SHUTDOWN").error().starts_with("ERR unknown command"));
    assert_eq!(sentinel.call("PING").text(), "PONG");
    assert_eq!(sentinel.call("hunter3 WHOAMI").text(), "default");
    for request in ["COMMAND", "COMMAND LIST", "COMMAND DOCS"] {
        let listing = format!("{:?}", sentinel.call(request));
        assert!(listing.contains("acl|whoami") && !listing.contains("shutdown") && !listing.contains("hunter"));
    }
    assert!(!sentinel.final_log().contains("hunter"));
}

#[test]
fn requirepass_holds_until_auth_and_again_after_reset() {
    let mut sentinel = Node::sentinel().password("hunter2").start();
    let mut client = Client::connect(sentinel.addr()).unwrap();
    assert_eq!(client.call("SENTINEL MASTERS").error(), NOAUTH);
    assert!(client.call("HELLO 3").error().starts_with("NOAUTH"));
    assert!(client.call("AUTH hunter3").error().starts_with("WRONGPASS"));
    assert!(matches!(client.call("HELLO 3 AUTH default hunter2 SETNAME app"), Reply::Map(_)));
    assert_eq!(client.call("CLIENT GETNAME").text(), "app");
    assert_eq!(client.call("RESET").text(), "RESET");
    assert_eq!(client.call("PING").error(), NOAUTH);
    client.ok("QUIT");
    assert!(!sentinel.final_log().contains("hunter"));
}

#[test]
fn a_default_user_line_overrides_requirepass_and_the_log_says_so() {
    let sentinel = Node::sentinel().line("requirepass x").line("user default on nopass ~* &* +@all").start();
    assert_eq!(sentinel.call("PING").text(), "PONG");
    sentinel.wait_for_log("this line overrides `requirepass`");
}

#[test]
fn refusals_are_listed_and_repeats_counted() {
    let sentinel = Node::sentinel().line("user app on >pw +subscribe &+sdown").start();
    let mut app = logged_in(&sentinel, "app", "pw");
    for request in ["AUTH app wrong", "ROLE", "SUBSCRIBE +odown", "ROLE"] {
        assert!(app.call(request).is_error());
    }
    let log = sentinel.call("ACL LOG");
    let entry = |it: &Reply| {
        format!("{} {} {}", it.field("count").integer(), it.field("reason").text(), it.field("object").text())
    };
    assert_eq!(
        log.items().iter().map(entry).collect::<Vec<_>>(),
        ["2 command role", "1 channel +odown", "1 auth AUTH"]
    );
    sentinel.ok("ACL LOG RESET");
    assert_eq!(sentinel.call("ACL LOG").items(), []);
}

#[test]
fn a_change_to_a_user_reaches_its_connections() {
    let sentinel = Node::sentinel().line("user app on >pw +@all &a &b").start();
    let [mut plain, mut keeps, mut loses] = [(); 3].map(|()| logged_in(&sentinel, "app", "pw"));
    keeps.call("SUBSCRIBE a");
    loses.call("SUBSCRIBE b");
    sentinel.ok("ACL SETUSER app -role resetchannels &a");
    assert!(plain.call("ROLE").error().starts_with("NOPERM"));
    assert_eq!(keeps.call("PING").texts(), ["pong", ""]);
    assert_eq!(loses.read_until_closed(), "");

    plain.send_raw(b"ACL DELUSER app\r\nPING\r\n").unwrap();
    assert_eq!(plain.read_until_closed(), ":1\r\n");
    assert_eq!(keeps.read_until_closed(), "");
}

#[test]
fn changed_users_survive_a_crash_and_load_in_stock() {
    let mut sentinel = Node::sentinel().password("admin").line("user old on >pw").start();
    sentinel.ok("ACL SETUSER app on >hunter2 +ping (+subscribe &+switch-master)");
    assert_eq!(sentinel.call("ACL DELUSER old").integer(), 1);
    let users = sentinel.call("ACL LIST");
    sentinel.restart();
    assert_eq!(sentinel.call("ACL LIST"), users);
    assert!(!sentinel.config().contains("hunter2"));

    sentinel.swap_to(Program::Stock);
    assert_eq!(sentinel.call("ACL USERS").texts(), ["app", "default"]);
    assert!(!logged_in(&sentinel, "app", "hunter2").call("SUBSCRIBE +switch-master").is_error());
}

#[test]
fn the_aclfile_is_loaded_whole_or_not_at_all_and_saved_on_request() {
    let mut sentinel = Node::sentinel().line("aclfile users.acl").prepare();
    let path = sentinel.dir().join("users.acl");
    fs::write(&path, "user a on >pw +@all\n").unwrap();
    sentinel.start();
    let mut client = logged_in(&sentinel, "a", "pw");

    fs::write(&path, "user b on\nuser c nonsense\n").unwrap();
    assert!(sentinel.call("ACL LOAD").error().contains("users.acl:2: bad rule 'nonsense'"));
    assert_eq!(client.call("ACL USERS").texts(), ["a", "default"]);
    fs::write(&path, "user b on\n").unwrap();
    sentinel.ok("ACL LOAD");
    assert_eq!(client.read_until_closed(), "");

    let mut admin = sentinel.client();
    admin.send_raw(b"ACL SETUSER b +ping\r\nACL SAVE\r\nSENTINEL FLUSHCONFIG\r\nQUIT\r\n").unwrap();
    assert_eq!(admin.read_until_closed(), "+OK\r\n".repeat(4));
    let saved = "user b on resetchannels -@all +ping\nuser default on nopass ~* &* +@all\n";
    assert_eq!(fs::read_to_string(&path).unwrap(), saved);
    assert!(!sentinel.config().contains("user "));
}

#[test]
fn a_bad_user_line_stops_the_start_and_is_named() {
    let mut sentinel = Node::sentinel().line("user app on >hunter2 +get").prepare();
    let line = 1 + sentinel.config().lines().position(|line| line.starts_with("user app")).unwrap();
    sentinel.spawn();
    assert_eq!(sentinel.wait_for_exit().code(), Some(1));
    let log = sentinel.log();
    assert!(log.contains(&format!(":{line}: bad rule '+get'")) && !log.contains("hunter2"), "{log}");
}

#[test]
fn protected_mode_turns_others_away_until_there_is_a_password() {
    isolated(|| {
        run(Command::new("ip").args(["address", "add", "192.0.2.1/32", "dev", "lo"]));
        let sentinel = Node::sentinel().line("bind 127.0.0.1 192.0.2.1").line("protected-mode yes").start();
        let stranger = || Client::connect(([192, 0, 2, 1], sentinel.port()).into()).unwrap();
        assert!(stranger().read_until_closed().starts_with("-DENIED "));
        sentinel.ok("ACL SETUSER default >pw");
        stranger().ok("AUTH pw");
    });
}
