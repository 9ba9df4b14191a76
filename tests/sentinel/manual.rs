//! The manual's examples, read from its pages and run.

use std::fs;
use std::process::Command;

use redis::sentinel::{SentinelClient, SentinelServerType};

use crate::support::*;

/// The fenced blocks of `page`.
pub fn examples(page: &str) -> Vec<String> {
    let text = fs::read_to_string(repository().join("docs").join(page)).unwrap();
    text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1.to_owned()).collect()
}

/// The first that holds `words`.
#[track_caller]
pub fn example(page: &str, words: &str) -> String {
    examples(page).into_iter().find(|block| block.contains(words)).expect("the page should have that example")
}

/// Runs `script` as a shell would, with our binary first on the path.
fn shell(script: &str) -> Command {
    let path = format!("{}:{}", Program::Ours.path().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut command = Command::new("sh");
    command.args(["-ec", script]).env("PATH", path).env_remove("REDISCLI_AUTH");
    command
}

#[test]
fn the_operators_user_can_run_every_command() {
    let mut group = Group::builder().down_after(NEVER).sentinel_line(example("operations.md", "user ops")).start();
    let first = group.sentinels[0].addr();
    let ask = |words: &str| Shown::of(&mut subcommand(&format!("{words} --user ops -a secret")));
    for (command, words) in
        [("failover", "3 of 3"), ("history", "promoted"), ("explain", "ranks 1"), ("status", "rank")]
    {
        let shown = ask(&format!("{command} {GROUP} -p {}", first.port()));
        assert!(shown.code <= 1 && shown.has(words), "{}", shown.text);
    }

    let master = group.wait_for_failover().addr();
    group.server_mut(master.port()).kill();
    group.forbid_candidacy();
    group.set("down-after-milliseconds", DOWN_AFTER.as_millis());
    let role = ask(&format!("role {GROUP} --self {master} --sentinels {first}"));
    assert_eq!((role.code, &*role.stdout), (0, ""), "{}", role.text);
}

#[test]
fn the_start_up_command_and_the_hook_run_a_deployment() {
    let servers = [(); 2].map(|()| Node::server().prepare());
    let sentinels = [(); 3].map(|()| Node::sentinel().monitor(GROUP, servers[0].addr(), 2).start());
    let mut start_up =
        example("operations.md", "redis-sentinel role").replace("redis-0:6379", &servers[0].addr().to_string());
    for (index, sentinel) in sentinels.iter().enumerate() {
        start_up = start_up.replace(&format!("redis-{index}:26379"), &sentinel.addr().to_string());
    }
    let _running = servers.each_ref().map(|server| {
        let start_up = start_up.replace("redis-1:6379", &server.addr().to_string());
        Running::start(shell(&start_up).current_dir(server.dir()))
    });
    wait_for("the second server to follow the first", || servers[1].follows(&servers[0]));
    for sentinel in &sentinels {
        wait_for("a healthy group", || Shown::of(&mut subcommand(&format!("status -p {}", sentinel.port()))).code == 0);
    }

    let hook = example("operations.md", "--if-master").replace("6379", &servers[0].port().to_string());
    let hook = format!("{} -p {}", hook.trim_end(), sentinels[0].port());
    Shown::of(shell(&hook).env("POD_IP", "127.0.0.1")).assert(0, &format!("is now {}", servers[1].addr()));
}

#[test]
fn the_operators_user_suits_stock_sentinels_without_our_commands() {
    let user = example("operations.md", "user ops").split(" +sentinel|snapshot").next().unwrap().to_owned();
    for program in [Program::Redis6, Program::Stock] {
        let group = Group::builder().replicas(1).sentinel_programs(&[program]).sentinel_line(&user).start();
        let (sentinel, master, replica) = (group.sentinels[0].addr(), group.master.addr(), group.replicas[0].addr());
        let ask = |words: &str| Shown::of(&mut subcommand(&format!("{words} --user ops -a secret")));

        ask(&format!("explain {GROUP} -p {}", sentinel.port())).assert(1, "A failover is possible");
        ask(&format!("failover {GROUP} -p {}", sentinel.port())).assert(1, "add --allow-lost-writes");
        ask(&format!("role {GROUP} --self {replica} --sentinels {sentinel}")).assert(0, &master.port().to_string());
    }
}

#[test]
fn the_rolling_swap_leaves_the_server_alone() {
    // As on Debian, both names link to a third.
    let bin = tempfile::tempdir().unwrap();
    let layout = r#"cp "$(command -v redis-server)" redis-check-rdb
                    ln -s redis-check-rdb redis-server
                    ln -s redis-check-rdb redis-sentinel"#;
    run(shell(layout).current_dir(bin.path()));
    let version = |name: &str| run(Command::new(bin.path().join(name)).arg("--version"));
    let stock = version("redis-server");
    let steps = example("migration.md", "sudo install");
    let install = steps.lines().find(|line| line.starts_with("sudo install")).unwrap().replace("sudo ", "");
    let install = install.replace("/usr/bin", bin.path().to_str().unwrap());

    run(shell(&install).current_dir(Program::Ours.path().parent().unwrap()));

    assert!(version("redis-sentinel").contains("redis-sentinel-rs"));
    assert_eq!(version("redis-server"), stock);
}

#[test]
fn the_applications_user_lets_client_libraries_find_the_master() {
    let group = Group::builder().replicas(1).sentinels(1).sentinel_line(example("commands.md", "user app")).start();
    let sentinel = &group.sentinels[0];
    for protocol in [2, 3] {
        let login = format!("{{'username': 'app', 'password': 'secret', 'protocol': {protocol}}}");
        let sentinels = format!("redis.Sentinel([('127.0.0.1', {})], sentinel_kwargs={login})", sentinel.port());
        run(python().args(["-c", &format!("import redis; {sentinels}.master_for('{GROUP}').incr('counter')")]));
    }
    let urls = vec![format!("redis://app:secret@{}", sentinel.addr())];
    let mut client = SentinelClient::build(urls, GROUP.into(), None, SentinelServerType::Master).unwrap();
    redis::cmd("INCR").arg("counter").exec(&mut client.get_connection().unwrap()).unwrap();
    assert_eq!(group.master.call("GET counter").text(), "3");

    let mut app = sentinel.client();
    app.ok("AUTH app secret");
    assert!(app.call(&format!("SENTINEL FAILOVER {GROUP}")).is_error());
    assert!(!app.call(&format!("SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}")).is_error());
    assert!(!app.call("SUBSCRIBE +switch-master").is_error());
}

#[test]
fn the_peers_user_is_enough_for_a_failover_and_a_missing_right_is_named() {
    let login = format!("sentinel sentinel-user peer\nsentinel sentinel-pass secret\nsentinel wait-replicas {GROUP} 1");
    let mut group = Group::builder().sentinel_line(example("commands.md", "user peer")).sentinel_line(login).start();
    let explanation = |sentinel: &Node| sentinel.call(&format!("SENTINEL EXPLAIN {GROUP}")).texts().join("\n");
    group.master.kill();
    group.wait_for_failover();
    group.wait_until_settled();
    assert!(group.sentinels.iter().all(|sentinel| !explanation(sentinel).contains("NOPERM")));

    group.sentinels[1].ok("ACL SETUSER peer -sentinel|master");

    let refusal = format!("sentinel {} refuses SENTINEL MASTER with \"NOPERM", group.sentinels[1].addr());
    wait_for("the refusal to be named", || explanation(&group.sentinels[0]).contains(&refusal));
}

#[test]
fn the_servers_user_loads_on_each_release_and_is_enough_for_a_failover() {
    let user =
        example("failover.md", "user sentinel").trim_end().to_owned() + " +client|pause +client|unpause +failover";
    for program in [Program::Server, Program::Redis6] {
        let mut group = Group::builder()
            .sentinels(1)
            .server_program(program)
            .server_line(&user)
            .sentinel_line(format!("sentinel auth-user {GROUP} sentinel\nsentinel auth-pass {GROUP} secret"))
            .start();
        group.sentinels[0].ok(&format!("SENTINEL FAILOVER {GROUP} COORDINATED"));
        let second = group.wait_for_failover().port();
        group.wait_until_settled();
        group.server_mut(second).kill();
        group.wait_for_failover_from(second);
        assert_eq!(group.master.query("ACL LOG").items(), []);
    }
}

#[test]
fn the_users_for_a_mixed_quorum_load_on_each_release() {
    let users = [("commands.md", "user app"), ("commands.md", "user peer"), ("proxy.md", "user proxy")];
    let lines = users.map(|(page, user)| example(page, user)).concat().replace(" +sentinel|proxy", "");
    for program in [Program::Server, Program::Redis6] {
        let sentinel = Node::sentinel().program(program).line(&lines).start();
        assert_eq!(sentinel.query("ACL USERS").items().len(), 1 + users.len());
    }
}

#[test]
fn a_retry_is_confirmed_only_once_a_replica_has_the_write() {
    for program in [Program::Server, Program::Valkey] {
        let group = Group::builder().replicas(1).sentinels(1).down_after(NEVER).server_program(program).start();
        let code = example("wait-replicas.md", "def ").replace("26379", &group.sentinels[0].port().to_string());
        // Each attempt has a new connection, as after a failover.
        let attempt = || run(python().args(["-c", &format!("{code}\nprint(add('job'))")]));

        group.replicas[0].signal(Signal::SIGSTOP);
        assert_eq!([attempt(), attempt()], ["False\n", "False\n"], "{program:?}");

        group.replicas[0].signal(Signal::SIGCONT);
        wait_for("a confirmation", || attempt() == "True\n");
        assert_eq!(group.replicas[0].call("SCARD jobs").integer(), 1);
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().chars().filter(|&c| c.is_alphanumeric() || " -".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let pages = fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages.filter(|path| path.extension().unwrap() == "md").chain([repository().join("README.md")]) {
        for link in fs::read_to_string(&page).unwrap().split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = |text: String| text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted);
            let is_there = target.exists() && (wanted.is_empty() || fs::read_to_string(target).is_ok_and(has_heading));
            assert!(is_there, "{} links to {link}", page.display());
        }
    }
}
