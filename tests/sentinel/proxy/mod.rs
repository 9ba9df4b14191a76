//! `redis-sentinel proxy`.

mod connections;
mod failovers;
mod groups;
mod moves;
mod packaging;
mod planned;
mod reads;
mod sentinels;
mod tls;

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::NamedTempFile;

use crate::support::*;

struct Proxy {
    process: Process,
    addr: SocketAddr,
    http: Http,
    log: NamedTempFile,
}

impl Proxy {
    /// Returns once it knows the master, and hears the events of all sentinels.
    #[track_caller]
    fn before(group: &Group, flags: &str) -> Self {
        let proxy = Self::start(&list(&group.sentinels), flags);
        proxy.wait_until_following(group.sentinels.len());
        proxy
    }

    #[track_caller]
    fn start(sentinels: &str, flags: &str) -> Self {
        let addr = free_addr();
        Self::spawn(addr, &format!("{GROUP} --listen {addr} --sentinels {sentinels} {flags}"))
    }

    #[track_caller]
    fn spawn(addr: SocketAddr, arguments: &str) -> Self {
        let http = Http::reserve();
        let words = format!("proxy --http-listen {} {arguments}", http.0);
        let log = NamedTempFile::new().unwrap();
        let output = || File::options().append(true).open(log.path()).unwrap();
        let process = Process::spawn(subcommand(&words).stdout(output()).stderr(output()));
        let proxy = Self { process, addr, http, log };
        proxy.wait_for_log("Proxy for");
        proxy
    }

    #[track_caller]
    fn wait_until_following(&self, sentinels: usize) {
        wait_for("the proxy to be ready", || self.http.get("/readyz").status == 200);
        self.wait_for_metric("sentinels", sentinels);
        self.wait_for_metric("subscriptions", sentinels);
    }

    fn client(&self) -> Client {
        Client::connect(self.addr).unwrap()
    }

    /// A connection that has reached the master.
    #[track_caller]
    fn served_client(&self) -> Client {
        let mut client = self.client();
        assert_eq!(client.call("PING").text(), "PONG");
        client
    }

    /// The port of the server that a new connection reaches.
    #[track_caller]
    fn destination(&self) -> u16 {
        port_behind(&mut self.client())
    }

    fn metric(&self, name: &str) -> usize {
        self.http.metric(&format!("sentinel_proxy_{name}")).unwrap() as usize
    }

    #[track_caller]
    fn wait_for_metric(&self, name: &str, value: usize) {
        wait_for(&format!("{name} to be {value}"), || self.metric(name) == value);
    }

    fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    #[track_caller]
    fn wait_for_log(&self, text: &str) {
        wait_for(&format!("{text:?} in the proxy's log"), || self.log().contains(text));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("==== proxy {}\n{}", self.addr, self.log());
        }
    }
}

fn calm() -> GroupBuilder {
    Group::builder().down_after(NEVER)
}

fn free_addr() -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], free_port()))
}

#[track_caller]
fn port_behind<S: Read + Write>(client: &mut Client<S>) -> u16 {
    let info = client.call("INFO server");
    info.text().lines().find_map(|line| line.strip_prefix("tcp_port:")).unwrap().parse().unwrap()
}

/// Leads one planned failover to its end, and returns the new master.
#[track_caller]
fn switch<'a>(group: &'a Group, proxy: &Proxy) -> &'a Node {
    let (old, switches) = (group.wait_until_settled().port(), proxy.metric("switches_total"));
    let (leader, request) = (&group.sentinels[switches % group.sentinels.len()], format!("SENTINEL FAILOVER {GROUP}"));
    wait_for("the request to be taken", || leader.call(&request) == Reply::ok());
    proxy.wait_for_metric("switches_total", switches + 1);
    group.wait_for_failover_from(old)
}

fn list(sentinels: &[Node]) -> String {
    sentinels.iter().map(|sentinel| sentinel.addr().to_string()).collect::<Vec<_>>().join(",")
}

/// Clients that know nothing of sentinels, reconnect when they are closed, and take any error reply as a failure.
struct Writers {
    workers: Vec<Worker<Vec<u64>>>,
    progress: Arc<AtomicU64>,
}

impl Writers {
    fn start<S: Read + Write + Send + 'static>(
        connect: impl Fn() -> Option<Client<S>> + Clone + Send + 'static,
    ) -> Self {
        let (numbers, progress) = (Arc::new(AtomicU64::new(0)), Arc::new(AtomicU64::new(0)));
        let workers = (0..4).map(|_| {
            let (numbers, progress, connect, mut connection) =
                (numbers.clone(), progress.clone(), connect.clone(), None);
            Worker::repeat(Vec::new(), move |acknowledged| {
                let Some(mut client) = connection.take().or_else(&connect) else { return };
                let number = numbers.fetch_add(1, Ordering::Relaxed);
                if let Ok(reply) = client.try_call(&format!("SADD writes {number}")) {
                    assert_eq!(reply, Reply::Integer(1));
                    acknowledged.push(number);
                    progress.fetch_add(1, Ordering::Relaxed);
                    connection = Some(client);
                }
                // Not all blocked by the pause at once: some write must arrive after the master has stepped down.
                std::thread::sleep(std::time::Duration::from_micros(number % 8 * 700));
            })
        });
        let writers = Self { workers: workers.collect(), progress };
        writers.wait_for_writes();
        writers
    }

    #[track_caller]
    fn wait_for_writes(&self) {
        let before = self.progress.load(Ordering::Relaxed);
        wait_for("more writes", || self.progress.load(Ordering::Relaxed) > before + 20);
    }

    #[track_caller]
    fn assert_nothing_lost(self, ask_master: impl FnOnce(&str) -> Reply) {
        self.wait_for_writes();
        let acknowledged: Vec<u64> = self.workers.into_iter().flat_map(Worker::stop).collect();
        let members = ask_master("SMEMBERS writes");
        let kept: HashSet<u64> = members.texts().iter().map(|number| number.parse().unwrap()).collect();
        assert_eq!(acknowledged.iter().filter(|number| !kept.contains(number)).count(), 0, "writes were lost");
    }
}
