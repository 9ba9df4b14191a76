//! Real clients, with their retries off, count through planned failovers. Each runs in a script of `../clients/`.
//!
//! A script takes `NAME PORT`, and works on the key `NAME`. It fails at any error or wrong count, and else prints its count.

use std::process::Command;

use crate::front::Front;
use crate::report::print_table;
use crate::support::*;

const SCRIPTS: [(&str, &str); 4] =
    [("redis-py", "counting.py"), ("ioredis", "counting.js"), ("RQ", "counting.py"), ("Celery", "counting.py")];

pub fn run(failovers: usize) {
    let group = Group::builder().down_after(NEVER).start();
    let front = Front::proxy(&group);
    let port = front.addr.port().to_string();
    let scripts = SCRIPTS.map(|(name, script)| {
        let mut command = if script.ends_with(".py") { python() } else { node() };
        command.arg(repository().join("benches/compare/clients").join(script)).args([name, &port]);
        (name, Running::start(command.env("C_FORCE_ROOT", "1").env("PYTHONDONTWRITEBYTECODE", "1")))
    });
    let repeated = format!("-e -p {port} -r -1 -i 0.001 EVAL");
    let count_until_stopped =
        "return redis.call('GET', 'stop') and redis.error_reply('stop') or redis.call('INCR', 'cli')";
    let cli = Running::start(Command::new("redis-cli").args(repeated.split(' ')).args([count_until_stopped, "0"]));
    let mut client = Client::connect(front.addr).unwrap();
    wait_for("all to have begun", || {
        SCRIPTS.iter().all(|(name, _)| client.call(&format!("EXISTS {name}")).integer() == 1)
    });

    (0..failovers).for_each(|_| switch(&group));

    client.ok("SET stop yes");
    let row = |name: &str, count: &str, errors: &str| [name, count, errors].map(str::to_owned).to_vec();
    let mut rows = vec![row(&format!("Through {failovers} planned failovers"), "Counted", "Errors")];
    for (name, script) in scripts {
        let shown = script.finish();
        let mut complaints = shown.text.lines().filter(|line| line.contains("Error:") || line.contains("ERROR"));
        let errors: Option<String> = complaints.next_back().map(|line| line.trim().chars().take(80).collect());
        rows.push(row(name, shown.stdout.lines().last().unwrap_or("failed"), errors.as_deref().unwrap_or("none")));
    }
    let printed = cli.finish().stdout;
    let count = printed.lines().zip(1..).take_while(|(line, count)| line.parse() == Ok(*count)).count();
    let is_exact = client.call("GET cli").text() == count.to_string();
    rows.push(row("redis-cli", &count.to_string(), if is_exact { "none" } else { "a wrong count" }));
    print_table(rows);
    println!("\nConnections that the proxy had to close: {}\n", front.closed_connections());
}

fn switch(group: &Group) {
    let old = group.wait_until_settled().port();
    wait_for("the request to be taken", || {
        group.sentinels[0].call(&format!("SENTINEL FAILOVER {GROUP}")) == Reply::ok()
    });
    group.wait_for_failover_from(old);
}
