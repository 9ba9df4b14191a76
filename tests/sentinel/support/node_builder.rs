//! Describes a node before it starts.

use std::ffi::{OsStr, OsString};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use super::{Node, Program, free_port};

/// No persistence, and replicas that sync at once.
const SERVER_DEFAULTS: &str = "save \"\"\nrepl-diskless-sync yes\nrepl-diskless-sync-delay 0\n";

#[derive(Clone)]
pub struct NodeBuilder {
    pub(super) is_sentinel: bool,
    pub(super) program: Program,
    pub(super) wrapper: Vec<OsString>,
    pub(super) args: Vec<OsString>,
    pub(super) env: Vec<(OsString, OsString)>,
    pub(super) login: Option<(String, String)>,
    ip: IpAddr,
    lines: String,
}

impl Node {
    /// A stock server.
    pub fn server() -> NodeBuilder {
        NodeBuilder::new(false, Program::Server, SERVER_DEFAULTS)
    }

    /// Our sentinel, watching nothing yet.
    pub fn sentinel() -> NodeBuilder {
        NodeBuilder::new(true, Program::Ours, "")
    }
}

impl NodeBuilder {
    fn new(is_sentinel: bool, program: Program, lines: &str) -> Self {
        let ip = Ipv4Addr::LOCALHOST.into();
        Self { is_sentinel, program, wrapper: vec![], args: vec![], env: vec![], login: None, ip, lines: lines.into() }
    }

    pub fn program(self, program: Program) -> Self {
        Self { program, ..self }
    }

    /// The address to bind instead of 127.0.0.1.
    pub fn ip(self, ip: impl Into<IpAddr>) -> Self {
        Self { ip: ip.into(), ..self }
    }

    /// Appends to the configuration file, which begins with `port` and `bind`.
    pub fn line(mut self, line: impl AsRef<str>) -> Self {
        self.lines.extend([line.as_ref(), "\n"]);
        self
    }

    pub fn replica_of(self, master: &Node) -> Self {
        self.line(format!("replicaof {} {}", master.ip(), master.port()))
    }

    pub fn monitor(self, group: &str, master: SocketAddr, quorum: usize) -> Self {
        self.line(format!("sentinel monitor {group} {} {} {quorum}", master.ip(), master.port()))
    }

    /// Sets `requirepass`, and has the test's own connections log in with it.
    pub fn password(self, password: &str) -> Self {
        self.line(format!("requirepass {password}")).login("default", password)
    }

    /// Has the test's own connections log in.
    pub fn login(self, user: &str, password: &str) -> Self {
        Self { login: Some((user.into(), password.into())), ..self }
    }

    /// A command to put before the program's, such as `unshare`. It should `exec`, so that signals reach the node.
    pub fn wrapper(self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        Self { wrapper: words.into_iter().map(|word| word.as_ref().into()).collect(), ..self }
    }

    /// Arguments to put after the file's name.
    pub fn args(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.args.extend(words.into_iter().map(|word| word.as_ref().into()));
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.env.push((name.into(), value.as_ref().into()));
        self
    }

    /// Makes the folder and the file but starts nothing, so that the test can change them first.
    pub fn prepare(self) -> Node {
        let addr = SocketAddr::new(self.ip, free_port());
        let config = format!("port {}\nbind {}\n{}", addr.port(), addr.ip(), self.lines);
        let node = Node::new(self, addr);
        std::fs::write(node.config_path(), config).unwrap();
        node
    }

    #[track_caller]
    pub fn start(self) -> Node {
        let mut node = self.prepare();
        node.start();
        node
    }
}
