//! One server or sentinel: a folder, a port, and a process that comes and goes.

use std::fs::{self, File};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

use tempfile::TempDir;

use super::{Client, Events, NodeBuilder, Process, Program, Reply, Signal, wait_for};

/// Enough of a log to hold a whole failover.
const LOG_LINES_ON_FAILURE: usize = 60;

pub struct Node {
    // Declared before the folder, so that it is killed before the folder is removed.
    process: Option<Process>,
    dir: TempDir,
    addr: SocketAddr,
    recipe: NodeBuilder,
}

impl Node {
    pub(super) fn new(recipe: NodeBuilder, addr: SocketAddr) -> Self {
        Self { process: None, dir: TempDir::with_prefix("sentinel-test-").unwrap(), addr, recipe }
    }

    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    pub fn ip(&self) -> IpAddr {
        self.addr.ip()
    }

    pub fn port(&self) -> u16 {
        self.addr.port()
    }

    /// `ip port`, as commands and events write an address.
    pub fn ip_port(&self) -> String {
        format!("{} {}", self.ip(), self.port())
    }

    /// The working directory.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn config_path(&self) -> PathBuf {
        self.dir().join(if self.recipe.is_sentinel { "sentinel.conf" } else { "redis.conf" })
    }

    pub fn config(&self) -> String {
        read_lossy(&self.config_path())
    }

    /// Takes effect at the next start.
    pub fn append_config(&self, line: &str) {
        fs::write(self.config_path(), format!("{}\n{line}\n", self.config())).unwrap();
    }

    /// Takes effect at the next start.
    pub fn clear_args(&mut self) {
        self.recipe.args.clear();
    }

    /// Deletes a stopped server's snapshot and append-only files.
    #[track_caller]
    pub fn erase_data(&self) {
        assert!(!self.is_running(), "{} is still running", self.addr);
        for removal in [fs::remove_file(self.snapshot_path()), fs::remove_dir_all(self.dir().join("appendonlydir"))] {
            assert!(removal.err().is_none_or(|error| error.kind() == io::ErrorKind::NotFound));
        }
    }

    pub fn snapshot_path(&self) -> PathBuf {
        self.dir().join("dump.rdb")
    }

    /// Standard output and error, across restarts. It lags behind replies and events.
    pub fn log(&self) -> String {
        read_lossy(&self.log_path())
    }

    /// Stops the process, so that the log is complete: the way to show that something is not in it.
    #[track_caller]
    pub fn final_log(&mut self) -> String {
        assert!(self.stop().success());
        self.log()
    }

    fn log_path(&self) -> PathBuf {
        self.dir().join("output.log")
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_for(&format!("{text:?} in the log of {}", self.addr), || self.log().contains(text));
    }

    /// Starts the process, from the file as it is now, and waits until its port takes connections.
    #[track_caller]
    pub fn start(&mut self) {
        self.spawn();
        let addr = self.addr;
        wait_for(&format!("{addr} to listen"), || {
            assert_eq!(self.process_mut().exit_status(), None, "{addr} exited while starting");
            Client::connect(addr).is_ok()
        });
    }

    /// Starts the process without waiting for it.
    #[track_caller]
    pub fn spawn(&mut self) {
        assert!(!self.is_running(), "{} is running already", self.addr);
        let log = File::options().create(true).append(true).open(self.log_path()).unwrap();
        self.process = Some(Process::spawn(self.command().stdout(log.try_clone().unwrap()).stderr(log)));
    }

    fn command(&self) -> Command {
        let mut words = self.recipe.wrapper.clone();
        words.extend([self.recipe.program.path().into(), self.config_path().into()]);
        words.extend(self.recipe.is_sentinel.then(|| "--sentinel".into()));
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).args(&self.recipe.args).envs(self.recipe.env.clone()).current_dir(self.dir());
        command
    }

    /// SIGKILL. The port stays reserved for [`Self::start`].
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// SIGTERM, and the wait for its effect.
    #[track_caller]
    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.wait_for_exit()
    }

    /// SIGKILL, then a new start.
    #[track_caller]
    pub fn restart(&mut self) {
        self.kill();
        self.start();
    }

    /// Stops the process and starts another program on the same file.
    #[track_caller]
    pub fn swap_to(&mut self, program: Program) {
        assert!(self.stop().success());
        self.recipe.program = program;
        self.start();
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        let status = self.process_mut().wait_for_exit();
        self.process = None;
        status
    }

    /// Whether it has been started, and not killed or seen to exit since.
    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    #[track_caller]
    pub fn has_exited(&mut self) -> bool {
        self.process_mut().exit_status().is_some()
    }

    /// Fails if the process has ended by itself.
    #[track_caller]
    pub fn assert_alive(&mut self) {
        let addr = self.addr;
        assert_eq!(self.process_mut().exit_status(), None, "{addr} exited unasked");
    }

    #[track_caller]
    pub fn pid(&self) -> u32 {
        self.process().pid()
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        self.process().signal(signal);
    }

    #[track_caller]
    fn process(&self) -> &Process {
        self.process.as_ref().expect("the node should be running")
    }

    #[track_caller]
    fn process_mut(&mut self) -> &mut Process {
        self.process.as_mut().expect("the node should be running")
    }

    /// A new connection, logged in if the builder was given a login.
    pub fn try_client(&self) -> io::Result<Client> {
        let mut client = Client::connect(self.addr)?;
        if let Some((user, password)) = &self.recipe.login {
            assert_eq!(client.try_call(&format!("AUTH {user} {password}"))?, Reply::ok());
        }
        Ok(client)
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        self.try_client().expect("the node should take a connection")
    }

    /// One command, split at spaces, on a connection of its own.
    #[track_caller]
    pub fn call(&self, command: &str) -> Reply {
        self.client().call(command)
    }

    pub fn try_call(&self, command: &str) -> io::Result<Reply> {
        self.try_client()?.try_call(command)
    }

    /// A command that must be answered with `+OK`.
    #[track_caller]
    pub fn ok(&self, command: &str) {
        self.client().ok(command);
    }

    pub fn events(&self) -> Events {
        Events::subscribe(self.client())
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(LOG_LINES_ON_FAILURE)..].join("\n");
            let role = if self.recipe.is_sentinel { "sentinel" } else { "server" };
            eprintln!("==== {role} {} ({:?})\n{tail}", self.addr, self.recipe.program);
        }
    }
}

fn read_lossy(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}
