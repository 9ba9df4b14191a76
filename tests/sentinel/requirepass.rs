//! An edit of `requirepass`, in a file that has a saved `user default` line.

use std::fs;

use crate::support::*;

const LAYOUTS: [&str; 2] = ["", "sentinel state-config-file state.conf"];

/// Changes the file's `requirepass` line, and starts again.
fn edit(sentinel: &mut Node, password: Option<&str>) {
    sentinel.kill();
    let config = sentinel.config();
    let mut lines: Vec<_> = config.lines().filter(|line| !line.starts_with("requirepass")).map(String::from).collect();
    lines.extend(password.map(|password| format!("requirepass {password}")));
    fs::write(sentinel.config_path(), lines.join("\n")).unwrap();
    sentinel.start();
}

/// Which of the tests' passwords let a client in, or `open` if it needs none.
fn accepted(sentinel: &Node) -> Vec<&'static str> {
    if !sentinel.call("PING").is_error() {
        return vec!["open"];
    }
    let works = |word: &&str| !sentinel.call(&format!("AUTH {word}")).is_error();
    ["hunter1", "hunter2", "hunter3"].into_iter().filter(works).collect()
}

fn tell(sentinel: &Node, password: &str, command: &str) {
    let mut client = sentinel.client();
    client.ok(&format!("AUTH default {password}"));
    client.ok(command);
}

#[test]
fn it_can_be_changed_removed_and_added_after_users_were_saved() {
    for layout in LAYOUTS {
        let mut sentinel = Node::sentinel().line(layout).line("requirepass hunter1").start();
        tell(&sentinel, "hunter1", "ACL SETUSER viewer on >look +ping");
        tell(&sentinel, "hunter1", "ACL SETUSER default -role");

        for password in [Some("hunter2"), Some("hunter2"), None, Some("hunter3"), Some("hunter1")] {
            edit(&mut sentinel, password);
            assert_eq!(accepted(&sentinel), [password.unwrap_or("open")], "{layout}");
        }

        let mut client = sentinel.client();
        client.ok("AUTH hunter1");
        assert!(client.call("ROLE").error().starts_with("NOPERM"));
        client.ok("AUTH viewer look");
        assert!(!sentinel.final_log().contains("hunter"));
    }
}

#[test]
fn a_password_that_a_command_gave_outlasts_it() {
    for layout in LAYOUTS {
        let mut sentinel = Node::sentinel().line(layout).line("requirepass hunter1").start();
        tell(&sentinel, "hunter1", "ACL SETUSER default >hunter3");
        edit(&mut sentinel, Some("hunter2"));
        assert_eq!(accepted(&sentinel), ["hunter2", "hunter3"]);
        edit(&mut sentinel, None);
        assert_eq!(accepted(&sentinel), ["hunter3"]);
    }
}

#[test]
fn it_holds_in_a_file_that_stock_wrote_and_after_going_back() {
    for layout in LAYOUTS {
        let mut sentinel = Node::sentinel().program(Program::Stock).start();
        sentinel.ok("SENTINEL FLUSHCONFIG");
        sentinel.swap_to(Program::Ours);
        sentinel.append_config(layout);
        sentinel.restart();
        sentinel.ok("SENTINEL FLUSHCONFIG");

        for password in ["hunter1", "hunter2"] {
            edit(&mut sentinel, Some(password));
            assert_eq!(accepted(&sentinel), [password], "{layout}");
        }

        if layout.is_empty() {
            sentinel.swap_to(Program::Stock);
            assert_eq!(accepted(&sentinel), ["hunter2"]);
        }
    }
}

#[test]
fn a_line_written_by_hand_keeps_its_password() {
    let mut sentinel = Node::sentinel().line("requirepass hunter1\nuser default on >hunter1 &* +@all").start();
    tell(&sentinel, "hunter1", "SENTINEL FLUSHCONFIG");
    edit(&mut sentinel, None);
    assert_eq!(accepted(&sentinel), ["hunter1"]);
}

#[test]
fn an_aclfile_overrides_it_as_in_stock_and_the_log_says_so() {
    for program in [Program::Stock, Program::Ours] {
        let mut sentinel = Node::sentinel().program(program).line("aclfile users.acl\nrequirepass hunter1").prepare();
        fs::write(sentinel.dir().join("users.acl"), "user default on >hunter1 &* +@all\n").unwrap();
        edit(&mut sentinel, Some("hunter2"));
        assert_eq!(accepted(&sentinel), ["hunter1"]);
        fs::write(sentinel.dir().join("users.acl"), "user viewer on >look +ping\n").unwrap();
        sentinel.restart();
        assert_eq!(accepted(&sentinel), ["open"]);
        if program == Program::Ours {
            sentinel.wait_for_log("the aclfile overrides it. Its password is refused");
            sentinel.wait_for_log("the aclfile overrides it. Clients need no password");
        }
    }
}
