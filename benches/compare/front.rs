//! One address in front of a group's master: our proxy, or HAProxy.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::*;

/// More than any scenario opens, and within a limit of 16,384 open files.
const MAX_CONNECTIONS: usize = 6000;

pub struct Front {
    pub addr: SocketAddr,
    pub process: Process,
    http: Option<Http>,
    log: NamedTempFile,
}

impl Front {
    pub fn proxy(group: &Group) -> Self {
        Self::proxy_with(group, "")
    }

    pub fn proxy_with(group: &Group, flags: &str) -> Self {
        let (addr, http) = (free_addr(), Http::reserve());
        let sentinels: Vec<String> = group.sentinels.iter().map(|sentinel| sentinel.addr().to_string()).collect();
        let mut command = subcommand(&format!("proxy {GROUP} --listen {addr} --http-listen {} {flags}", http.0));
        command.args(["--sentinels", &sentinels.join(","), "--max-connections", &MAX_CONNECTIONS.to_string()]);
        let mut front = Self::start(addr, &mut command);
        front.http = Some(http);
        wait_for("the proxy to hear all sentinels", || {
            http.metric("sentinel_proxy_subscriptions") == Some(sentinels.len() as f64)
        });
        front
    }

    /// By our proxy, for any reason but the client's own.
    pub fn closed_connections(&self) -> u64 {
        let metrics = self.http.expect("only our proxy counts them").get("/metrics").body;
        let closed =
            metrics.lines().filter(|line| line.starts_with("sentinel_proxy_closed") && !line.contains("client"));
        closed.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap() as u64).sum()
    }

    /// With no checks and no log: all that it does is forward.
    pub fn bare_haproxy(server: &Node, threads: usize) -> Self {
        let addr = free_addr();
        let config = format!(
            "global
                nbthread {threads}
                maxconn {MAX_CONNECTIONS}
            listen clients
                mode tcp
                bind {addr}
                timeout connect 2s
                timeout client 24d
                timeout server 24d
                server master {}\n",
            server.addr()
        );
        Self::haproxy(addr, &config)
    }

    /// With the shipped configuration, which asks the sentinels' HTTP ports.
    pub fn shipped_haproxy(group: &Group, ports: [Http; 3]) -> Self {
        let addr = free_addr();
        Self::haproxy(addr, &shipped_haproxy_config(addr, group, &ports))
    }

    /// The same for sentinels that have no HTTP port. It asks them over RESP, as often and for the same majority.
    pub fn haproxy_over_resp(group: &Group) -> Self {
        let addr = free_addr();
        let mut config = shipped_haproxy_config(addr, group, &[]);
        config.truncate(config.find("backend redis-1").expect("the sentinels' backends should come last"));
        for (number, server) in (1..).zip(group.servers()) {
            config += &format!(
                r#"backend redis-{number}
                    option tcp-check
                    tcp-check send "SENTINEL GET-MASTER-ADDR-BY-NAME {GROUP}\r\n"
                    tcp-check expect string {}
                "#,
                server.port()
            );
            for (number, sentinel) in (1..).zip(&group.sentinels) {
                config += &format!("server sentinel-{number} {} check\n", sentinel.addr());
            }
        }
        Self::haproxy(addr, &config)
    }

    fn haproxy(addr: SocketAddr, config: &str) -> Self {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, config).unwrap();
        Self::start(addr, haproxy().args(["-db", "-f"]).arg(file.path()))
    }

    fn start(addr: SocketAddr, command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let output = || log.as_file().try_clone().unwrap();
        let mut front =
            Self { addr, process: Process::spawn(command.stdout(output()).stderr(output())), http: None, log };
        wait_for(&format!("{addr} to lead to a master"), || {
            assert_eq!(front.process.exit_status(), None, "{command:?} exited while starting");
            Client::connect(addr).and_then(|mut client| client.try_call("SET probe 1")).is_ok_and(|it| !it.is_error())
        });
        front
    }
}

impl Drop for Front {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("==== front {}\n{}", self.addr, fs::read_to_string(&self.log).unwrap_or_default());
        }
    }
}

pub fn print_haproxy_version() {
    println!("- {}", run(haproxy().arg("-v")).split(" - ").next().unwrap());
}

fn free_addr() -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], free_port()))
}
