//! Starting, killing and reaping child processes.
//!
//! One helper thread does all three, in order. So a slow `exec` never stalls the event loop, a start is always reported
//! before its exit, and no signal can reach a pid that has been reused.

use std::collections::HashMap;
use std::ffi::CString;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io, iter};

use bstr::BString;
use nix::libc;
use nix::spawn::{PosixSpawnAttr, PosixSpawnFileActions, PosixSpawnFlags, posix_spawn};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::Pid;
use tokio::signal::unix::{self, SignalKind};
use tokio::sync::mpsc;

use super::threads;
use crate::monitor::ScriptExit;

/// Several times what the scripts that may run at once can ask for and report.
const QUEUE_LENGTH: usize = 256;
/// With these a script could pass for the daemon in systemd's eyes.
const PRIVATE_VARIABLES: [&str; 3] = ["NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC"];

/// News of the child that the caller knows as `job`.
#[derive(Debug)]
pub enum ChildEvent<J> {
    Started { job: J, pid: u32 },
    NotStarted { job: J, error: io::Error },
    Exited { job: J, exit: ScriptExit },
}

enum Request<J> {
    Spawn { job: J, path: PathBuf, args: Vec<BString> },
    Kill(u32),
    Reap,
}

pub struct Children<J> {
    sigchld: unix::Signal,
    /// `None` until the helper thread is first needed.
    requests: Option<mpsc::Sender<Request<J>>>,
    report: mpsc::Sender<ChildEvent<J>>,
    events: mpsc::Receiver<ChildEvent<J>>,
}

impl<J: Copy + Send + 'static> Children<J> {
    pub fn new() -> io::Result<Self> {
        let (report, events) = mpsc::channel(QUEUE_LENGTH);
        let mut children = Self { sigchld: unix::signal(SignalKind::child())?, requests: None, report, events };
        if std::process::id() == 1 {
            // Orphans may have died before there was a handler.
            children.request(Request::Reap)?;
        }
        Ok(children)
    }

    /// Runs the file with no shell and no search of `PATH`. `next` tells how it went.
    pub fn spawn(&mut self, job: J, path: PathBuf, args: Vec<BString>) {
        if let Err(error) = self.request(Request::Spawn { job, path, args }) {
            let _ = self.report.try_send(ChildEvent::NotStarted { job, error });
        }
    }

    /// Sends SIGKILL, if `pid` is still one of our children.
    pub fn kill(&mut self, pid: u32) {
        if let Err(error) = self.request(Request::Kill(pid)) {
            tracing::warn!("Cannot kill the script with pid {pid}: {error}");
        }
    }

    /// The next event. Waiting here is also what gets orphans reaped. Cancelling it loses nothing.
    pub async fn next(&mut self) -> ChildEvent<J> {
        loop {
            tokio::select! {
                Some(event) = self.events.recv() => return event,
                // A full queue is no loss: the helper reaps after every request.
                _ = self.sigchld.recv() => drop(self.request(Request::Reap)),
            }
        }
    }

    fn request(&mut self, request: Request<J>) -> io::Result<()> {
        let requests = match &mut self.requests {
            Some(requests) => requests,
            unstarted => {
                let (requests, queued) = mpsc::channel(QUEUE_LENGTH);
                let helper = Helper { running: HashMap::new(), report: self.report.clone() };
                threads::spawn("scripts", move || helper.serve(queued))?;
                unstarted.insert(requests)
            }
        };
        requests.try_send(request).map_err(|_| io::Error::other("starting an earlier script has stalled"))
    }
}

struct Helper<J> {
    running: HashMap<u32, J>,
    report: mpsc::Sender<ChildEvent<J>>,
}

impl<J: Copy> Helper<J> {
    fn serve(mut self, mut requests: mpsc::Receiver<Request<J>>) {
        hide_inherited_descriptors();
        while let Some(request) = requests.blocking_recv() {
            match request {
                Request::Spawn { job, path, args } => self.start(job, &path, &args),
                Request::Kill(pid) if self.running.contains_key(&pid) => {
                    let _ = kill(Pid::from_raw(pid.cast_signed()), Signal::SIGKILL);
                }
                Request::Kill(_) | Request::Reap => {}
            }
            self.reap();
        }
    }

    fn start(&mut self, job: J, path: &Path, args: &[BString]) {
        let event = match execute(path, args) {
            Ok(pid) => {
                self.running.insert(pid, job);
                ChildEvent::Started { job, pid }
            }
            Err(error) => ChildEvent::NotStarted { job, error },
        };
        let _ = self.report.blocking_send(event);
    }

    /// Collects every dead child, also the orphans that fall to PID 1.
    fn reap(&mut self) {
        while let Some((pid, exit)) = next_dead_child() {
            if let Some(job) = self.running.remove(&pid) {
                let _ = self.report.blocking_send(ChildEvent::Exited { job, exit });
            }
        }
    }
}

/// Not through nix, which loses a child that died of a signal it has no name for.
#[expect(unsafe_code, reason = "waitpid(2)")]
fn next_dead_child() -> Option<(u32, ScriptExit)> {
    let mut status = 0;
    // SAFETY: `status` is valid for the write.
    let pid = unsafe { libc::waitpid(-1, &raw mut status, libc::WNOHANG) };
    let signalled = libc::WIFSIGNALED(status);
    let exit = if signalled {
        ScriptExit::Signal(libc::WTERMSIG(status))
    } else {
        ScriptExit::Code(libc::WEXITSTATUS(status))
    };
    (pid > 0).then_some((pid.cast_unsigned(), exit))
}

/// `std::process::Command` would search `PATH`, and pass on signals that our own parent had us ignore.
fn execute(path: &Path, args: &[BString]) -> io::Result<u32> {
    let words = iter::once(path.as_os_str().as_bytes()).chain(args.iter().map(|arg| arg.as_slice()));
    let argv = words.map(CString::new).collect::<Result<Vec<_>, _>>()?;
    let environment = env::vars_os()
        .filter(|(name, _)| !PRIVATE_VARIABLES.iter().any(|private| name == private))
        .map(|(name, value)| CString::new([name.as_bytes(), b"=", value.as_bytes()].concat()))
        .collect::<Result<Vec<_>, _>>()?;
    let mut attributes = PosixSpawnAttr::init()?;
    attributes.set_sigdefault(&SigSet::all())?;
    attributes.set_sigmask(&SigSet::empty())?;
    attributes.set_flags(PosixSpawnFlags::POSIX_SPAWN_SETSIGDEF | PosixSpawnFlags::POSIX_SPAWN_SETSIGMASK)?;
    let pid = posix_spawn(path, &PosixSpawnFileActions::init()?, &attributes, &argv, &environment)?;
    Ok(pid.as_raw().cast_unsigned())
}

/// What we open is closed on `exec` already. What our own parent left open is not.
#[expect(unsafe_code, reason = "fcntl(2) on descriptors that nothing here owns")]
fn hide_inherited_descriptors() {
    let entries = fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    let open = entries.filter_map(|entry| entry.file_name().to_str()?.parse::<RawFd>().ok());
    for fd in open.filter(|&fd| fd > libc::STDERR_FILENO) {
        // SAFETY: no memory is passed, and a descriptor that was closed meanwhile only gives EBADF.
        unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
}
