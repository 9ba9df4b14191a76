//! Passwords from files.

use super::*;

#[test]
fn they_take_effect_without_a_restart_and_are_written_nowhere() {
    let master = Node::server().password("hush-server").start();
    let lines = format!(
        "requirepass-file own\nuser app on +ping\nuser-pass-file app apps\nsentinel auth-pass-file {GROUP} servers"
    );
    let mut sentinel =
        Node::sentinel().monitor(GROUP, master.addr(), 1).line(lines).login("default", "hush-own").prepare();
    for (file, content) in [("own", "hush-own\n"), ("apps", "hush-old\r\n"), ("servers", "hush-wrong")] {
        replace(&sentinel.dir().join(file), content);
    }
    sentinel.start();
    wait_for("the refusal", || sentinel.explanation(GROUP).contains("wrong password"));
    assert!(Client::connect(sentinel.addr()).unwrap().call("PING").error().starts_with("NOAUTH"));

    replace(&sentinel.dir().join("servers"), "hush-server\n");
    replace(&sentinel.dir().join("apps"), "hush-new\n");

    wait_for("the master to be heard", || !sentinel.master(GROUP)["runid"].is_empty());
    wait_for("the new password", || accepts(&sentinel, "app hush-new"));
    assert!(!accepts(&sentinel, "app hush-old"));
    sentinel.ok("ACL SETUSER app +info");
    assert!(!sentinel.call("ACL LIST").texts().concat().contains("nopass"));
    assert!(!sentinel.config().contains("hush") && !sentinel.config().contains(" #"), "{}", sentinel.config());
    sentinel.restart();
    assert!(accepts(&sentinel, "app hush-new") && !accepts(&sentinel, "default other"));
    assert!(!sentinel.final_log().contains("hush"));
}

#[test]
fn a_missing_or_empty_file_stops_a_start_and_changes_nothing_later() {
    let mut sentinel = Node::sentinel().line("requirepass-file own").prepare();
    let file = sentinel.dir().join("own");
    check(&sentinel).assert(1, "sentinel.conf:3: 'requirepass-file own': cannot read");
    replace(&file, "\n");
    check(&sentinel).assert(1, "it is empty");
    replace(&file, "secret");
    sentinel.start();

    replace(&file, "");
    sentinel.wait_for_log("its last passwords stay in effect: it is empty");
    fs::remove_file(&file).unwrap();
    sentinel.wait_for_log("its last passwords stay in effect: No such file");

    assert!(accepts(&sentinel, "secret"));
    assert!(Client::connect(sentinel.addr()).unwrap().call("PING").error().starts_with("NOAUTH"));
}

#[test]
fn commands_neither_override_a_file_nor_name_a_new_one() {
    let (master, file) = (Node::server().start(), tempfile::NamedTempFile::new().unwrap());
    let path = file.path().display();
    fs::write(file.path(), "secret").unwrap();
    let lines = format!("{STATE_FILE}\nrequirepass-file {path}\nsentinel sentinel-pass-file {path}");
    let sentinel = Node::sentinel().monitor(GROUP, master.addr(), 1).line(lines).login("default", "secret").start();
    let refusal = |command: &str| sentinel.call(command).error().to_owned();

    let set_file = format!("SENTINEL SET {GROUP} auth-pass-file {path}");
    assert!(refusal(&set_file).contains("some group has already"));
    sentinel
        .append_config(&format!("sentinel monitor other {} 1\nsentinel auth-pass-file other {path}", master.ip_port()));
    sentinel.call("SENTINEL RELOAD");
    sentinel.ok(&set_file);
    for command in
        [&format!("SENTINEL SET {GROUP} auth-pass x"), "SENTINEL CONFIG SET sentinel-pass x", "ACL SETUSER default >x"]
    {
        assert!(refusal(command).contains("Change"), "{command}");
    }

    // Without the directive, as after a return to stock, the saved user must not be open to all.
    sentinel.ok("ACL SETUSER other on");
    let saved = fs::read_to_string(sentinel.dir().join("state.conf")).unwrap();
    assert!(saved.contains("user default on") && !saved.contains("nopass"), "{saved}");

    ask(&sentinel, &format!("history --pass-file {path}")).assert(0, "no failover");
    ask(&sentinel, &format!("status --user default --pass-file {path}.gone")).assert(3, "cannot use the password file");
}
