//! The three guides, followed command by command on hosts in network namespaces.

mod machine;

use std::fs;

use self::machine::Machine;
use crate::manual::{example, examples};
use crate::support::*;

/// What the guides mean by "add your login and TLS flags", for the deployment of the second.
const LOGIN: &str = r#"flags="--tls --cacert secrets/ca.crt --user admin"
    export REDISCLI_AUTH=$(cat secrets/admin)
    redis-sentinel() { command redis-sentinel "$@" $flags; }
    redis-cli() { command redis-cli $flags "$@"; }
    "#;

#[track_caller]
fn wait_until_ok(machines: &[Machine], login: &str) {
    let script = format!(
        "{login}{}/redis-sentinel status $flags | grep -cE 'mymaster  ok|^  (replica|sentinel) '",
        std::env::temp_dir().display()
    );
    machines.iter().for_each(|machine| machine.wait_for(&script, "5"));
}

fn stock_deployment() -> [Machine; 3] {
    let machines = Machine::three(Program::Stock);
    for (index, machine) in machines.iter().enumerate() {
        let role = if index == 0 { "" } else { "replicaof 10.0.0.2 6379" };
        let server = format!("protected-mode no\ndir ROOT/var/lib/redis\nrepl-diskless-sync-delay 0\n{role}\n");
        machine.write("/etc/redis/redis.conf", &server);
        machine.write("/etc/redis/sentinel.conf", "sentinel monitor mymaster 10.0.0.2 6379 2\n");
        machine.run("systemctl start redis-server");
    }
    machines[0].wait_for("redis-cli set greeting hello; redis-cli info replication | grep -c online", "2");
    machines.iter().for_each(|machine| _ = machine.run("systemctl start redis-sentinel"));
    wait_until_ok(&machines, "");
    machines
}

/// Runs `script` on each host in turn, which has to leave the `version` running.
#[track_caller]
fn swap(machines: &[Machine], script: &str, is_ours: bool) {
    for machine in machines {
        machine.run(script);
        wait_until_ok(machines, "");
        assert_eq!(machine.run("redis-cli -p 26379 info server").contains("redis_sentinel_rs_version"), is_ours);
    }
}

/// Takes a backup, writes on, and has `stop` done on every host. Then it restores the backup on the first, called `name`.
fn restore(machines: &[Machine], login: &str, stop: &str, name: &str) {
    let run = |machine: &Machine, script: &str| machine.run(&format!("{login}{script}"));
    assert!(run(&machines[0], "redis-cli --rdb backup.rdb; redis-cli set greeting later").contains("OK"));
    machines.iter().for_each(|machine| _ = run(machine, stop));
    run(&machines[0], &example("troubleshooting.md", "backup.rdb"));
    let force = format!("{login}{}", example("troubleshooting.md", "FORCE TO").replace("redis-1", name));
    let is_managed = !login.is_empty();
    machines.iter().take(if is_managed { 1 } else { 3 }).for_each(|machine| machine.wait_for(&force, "OK"));
}

#[track_caller]
fn assert_all_have_the_greeting(machines: &[Machine], login: &str) {
    wait_until_ok(machines, login);
    machines.iter().for_each(|machine| machine.wait_for(&format!("{login}redis-cli get greeting"), "hello"));
}

#[test]
fn stock_is_replaced_and_put_back() {
    isolated(|| {
        let (machines, steps) = (stock_deployment(), examples("migration.md"));
        let [check, replace, try_it, roll_back] = steps.as_slice() else { panic!("the guide has changed") };

        machines.iter().for_each(|machine| _ = machine.run(check));
        swap(&machines, replace, true);
        assert!(machines[0].run(try_it).contains("mymaster  promoted"));
        swap(&machines, roll_back, false);

        assert_all_have_the_greeting(&machines, "");
    });
}

#[test]
fn a_backup_is_restored_in_a_group_that_is_not_managed() {
    isolated(|| {
        let machines = stock_deployment();
        swap(&machines, &example("migration.md", "sudo install"), true);

        restore(&machines, "", "redis-sentinel pause mymaster --for 30m", "10.0.0.2");
        machines[0].run("redis-sentinel resume mymaster");

        assert_all_have_the_greeting(&machines, "");
    });
}

#[test]
fn a_new_deployment_starts_and_is_upgraded_and_restored() {
    isolated(|| {
        let (machines, steps) = (Machine::three(Program::Ours), examples("new-deployment.md"));
        let [secrets, on_each_host @ .., status, try_it] = steps.as_slice() else { panic!("the guide has changed") };

        machines[0].run(secrets);
        for machine in &machines {
            machine.run(&on_each_host.concat().replace("host=redis-1", &format!("host={}", machine.name)));
        }
        wait_until_ok(&machines, LOGIN);
        let shown = machines[1].run(&format!("{status}{try_it}"));
        let is_confirmed = shown.contains("OK\n1\n") || shown.contains("OK\n2\n");
        assert!(is_confirmed && shown.contains("is now redis-") && shown.contains("hello"), "{shown}");

        wait_until_ok(&machines, LOGIN);
        assert!(machines[2].run(&format!("{LOGIN}{}", example("troubleshooting.md", "history"))).contains("promoted"));
        for machine in &machines {
            let upgrade = example("troubleshooting.md", "--only-upgrade").replace("redis-1", &machine.name);
            machine.run(&format!("{LOGIN}{upgrade}"));
            machine.wait_for(&format!("{LOGIN}redis-cli info replication"), "master_link_status:up");
            wait_until_ok(&machines, LOGIN);
        }

        machines[0].run(&format!("{LOGIN}redis-sentinel failover mymaster --to redis-1:6379"));
        restore(&machines, LOGIN, "systemctl stop redis-server", "redis-1");
        machines[1..].iter().for_each(|machine| _ = machine.run("systemctl start redis-server"));
        assert_all_have_the_greeting(&machines, LOGIN);
    });
}

#[test]
fn every_alert_has_an_entry() {
    let read = |path: &str| fs::read_to_string(repository().join(path)).unwrap();
    let (rules, guide) = (read("packaging/alerts.yml"), read("docs/troubleshooting.md"));
    let alerts = Vec::from_iter(rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")));
    assert!(!alerts.is_empty());
    alerts.iter().for_each(|alert| assert!(guide.contains(&format!("| `{alert}` |")), "{alert} has none"));
}
