//! Files pass between this sentinel and a real stock one.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::*;
use crate::wire::Secret;

/// A master, a replica and a peer that accept stock's connections and say nothing.
struct Silent([TcpListener; 3]);

impl Silent {
    fn new() -> Self {
        Self(std::array::from_fn(|_| TcpListener::bind("127.0.0.1:0").unwrap()))
    }

    fn addr(&self, index: usize) -> Addr {
        self.0[index].local_addr().unwrap().into()
    }

    fn monitor_line(&self) -> String {
        format!("sentinel monitor m 127.0.0.1 {} 2\n", self.addr(0).port)
    }

    fn group_lines(&self) -> String {
        self.monitor_line() + "sentinel rename-command m CONFIG c\nsentinel parallel-syncs m 2\n"
    }

    fn included(&self) -> Site {
        let site = Site::new("include $DIR/group\n");
        site.write("group", self.group_lines());
        site.run(|state| self.learn(state));
        site
    }

    fn learn(&self, state: &mut State) {
        state.my_id = Some(id_of(1));
        state.groups[0].replicas = vec![self.addr(1)];
        state.groups[0].peers = vec![(id_of(2), self.addr(2))];
        set(state, "parallel-syncs 1");
        set(state, "auth-pass #x");
        // Stock writes passwords without quotes, so one with a space would not survive its rewrite.
        state.options.sentinel_pass = Some(Secret::new(b"a\\b\xff"));
    }
}

fn flush_config(site: &Site) -> io::Result<String> {
    let mut socket = UnixStream::connect(site.path("socket"))?;
    socket.write_all(b"AUTH default x\r\nSENTINEL FLUSHCONFIG\r\n")?;
    BufReader::new(socket).lines().nth(1).unwrap_or(Err(io::ErrorKind::UnexpectedEof.into()))
}

/// Lets stock load the main file and rewrite it. It listens on a Unix socket only.
fn pass_through_stock(site: &Site) {
    let mut stock = Command::new("redis-server")
        .arg(site.path(MAIN))
        .args(["--sentinel", "--port", "0", "--unixsocket", "socket"])
        .current_dir(site.folder.path())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("redis-server is installed");
    let deadline = Instant::now() + Duration::from_secs(30);
    let mut is_rewritten = false;
    while !is_rewritten && stock.try_wait().unwrap().is_none() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(5));
        is_rewritten = flush_config(site).is_ok_and(|reply| reply == "+OK");
    }
    stock.kill().unwrap();
    let output = stock.wait_with_output().unwrap();
    assert!(is_rewritten, "{output:?}\n{}", site.read(MAIN));
}

#[test]
fn stock_keeps_the_state_that_we_saved() {
    let servers = Silent::new();
    let site = Site::new(format!("\u{feff}requirepass x\n{}", servers.group_lines()));
    site.run(|state| servers.learn(state));
    site.run(fail_over);
    let ours = site.load().state;
    pass_through_stock(&site);
    assert_eq!(site.load().state, ours);
    assert!(!site.warnings().contains(&Cause::RequirepassOverridden));
}

#[test]
fn stock_sees_the_same_state_through_an_include() {
    let servers = Silent::new();
    let site = servers.included();
    let ours = site.load().state;
    pass_through_stock(&site);
    // Stock has copied all that it loaded into the main file.
    site.write("group", "");
    assert_eq!(site.load().state, ours);
}

#[test]
fn stock_is_not_misled_when_an_included_master_has_moved() {
    let servers = Silent::new();
    let site = servers.included();
    site.run(|state| {
        fail_over(state);
        set(state, "rename-command CONFIG d");
        set(state, "quorum 3");
    });
    pass_through_stock(&site);
    let text = site.read(MAIN);
    assert!(text.contains(&servers.monitor_line()) && text.contains("\nsentinel config-epoch m 0\n"), "{text}");
    assert!(!text.contains("\nsentinel known-replica"), "{text}");
}
