//! Life as a service: the background, the pid file and the supervisor.

use std::fs::{self, File};
use std::io::{self, PipeWriter, Read, Write};
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, process};

use nix::sys::signal::{Signal, raise};
use nix::unistd::{self, ForkResult};
use sd_notify::NotifyState;

use crate::config::{Settings, Supervised};

/// Where stock puts it when it goes to the background and `pidfile` is not set.
const DEFAULT_PIDFILE: &str = "/var/run/redis.pid";
/// systemd's queue can be full for a moment during boot, and READY must not be lost.
const READY_LIMIT: Duration = Duration::from_secs(1);

/// Removes the pid file when dropped.
pub struct Service {
    supervisor: Option<Supervisor>,
    /// The process that the user started waits at the other end until we are ready.
    launcher: Option<PipeWriter>,
    pidfile: Option<PathBuf>,
}

enum Supervisor {
    Systemd(Systemd),
    Upstart,
}

impl Service {
    /// Goes to the background if asked to, and writes the pid file. Call it before any thread starts.
    pub fn start(settings: &Settings) -> io::Result<Self> {
        let supervisor = Supervisor::find(settings.supervised);
        let background = settings.daemonize && supervisor.is_none();
        let launcher = background.then(daemonize).transpose()?;
        let pidfile = settings.pidfile.clone().or_else(|| background.then(|| DEFAULT_PIDFILE.into()));
        Ok(Self { supervisor, launcher, pidfile: pidfile.filter(|path| write_pidfile(path)) })
    }

    pub fn supervisor_name(&self) -> Option<&'static str> {
        self.supervisor.as_ref().map(|supervisor| match supervisor {
            Supervisor::Systemd(_) => "systemd",
            Supervisor::Upstart => "upstart",
        })
    }

    /// Tells whoever started us that clients are being served.
    pub fn ready(&mut self) {
        if let Some(mut launcher) = self.launcher.take() {
            let _ = launcher.write_all(b"\n");
        }
        let told = match &self.supervisor {
            Some(Supervisor::Systemd(systemd)) => systemd.ready(),
            // Upstart's `expect stop`: it answers with SIGCONT.
            Some(Supervisor::Upstart) => raise(Signal::SIGSTOP).map_err(io::Error::from),
            None => Ok(()),
        };
        if let Err(error) = told {
            tracing::warn!("Cannot tell the supervisor that we are ready: {error}");
        }
    }

    pub fn is_watched(&self) -> bool {
        matches!(&self.supervisor, Some(Supervisor::Systemd(systemd)) if systemd.watchdog_timeout.is_some())
    }

    /// Call it on every tick: it feeds systemd's watchdog when that is due.
    pub fn tick(&mut self, now: Instant) {
        if let Some(Supervisor::Systemd(systemd)) = &mut self.supervisor {
            systemd.feed_watchdog(now);
        }
    }

    pub fn stopping(&self) {
        if let Some(Supervisor::Systemd(systemd)) = &self.supervisor {
            let _ = systemd.notify(&NotifyState::Stopping);
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if let Some(path) = &self.pidfile {
            let _ = fs::remove_file(path);
        }
    }
}

/// As in stock, a pid file that cannot be written is no reason to leave the servers unwatched.
fn write_pidfile(path: &Path) -> bool {
    let written = fs::write(path, format!("{}\n", process::id()));
    written.inspect_err(|error| tracing::warn!("Failed to write PID file {}: {error}", path.display())).is_ok()
}

/// Returns only in the background process. The other exits with 0 once a byte comes through the pipe, else with 1.
#[expect(unsafe_code, reason = "fork(2)")]
fn daemonize() -> io::Result<PipeWriter> {
    let (mut from_daemon, to_launcher) = io::pipe()?;
    // SAFETY: no other thread exists yet, so the child inherits no lock that is held.
    if let ForkResult::Parent { .. } = unsafe { unistd::fork() }? {
        drop(to_launcher);
        if from_daemon.read_exact(&mut [0]).is_err() {
            eprintln!("The sentinel stopped while starting in the background. Its log says why.");
            process::exit(1);
        }
        process::exit(0);
    }
    unistd::setsid()?;
    let null = File::options().read(true).write(true).open("/dev/null")?;
    unistd::dup2_stdin(&null)?;
    unistd::dup2_stdout(&null)?;
    unistd::dup2_stderr(&null)?;
    Ok(to_launcher)
}

impl Supervisor {
    fn find(wanted: Supervised) -> Option<Self> {
        let upstart = || env::var_os("UPSTART_JOB").map(|_| Self::Upstart).ok_or("UPSTART_JOB is not set".to_owned());
        let systemd = || Systemd::from_environment().map(Self::Systemd).map_err(|error| error.to_string());
        let found = match wanted {
            Supervised::No => return None,
            Supervised::Auto => return upstart().or_else(|_| systemd()).ok(),
            Supervised::Systemd => systemd(),
            Supervised::Upstart => upstart(),
        };
        found.inspect_err(|cause| tracing::warn!("'supervised' is ignored: {cause}")).ok()
    }
}

/// One socket, opened once: `sd_notify::notify` needs a free descriptor each time, and can block.
struct Systemd {
    socket: UnixDatagram,
    address: SocketAddr,
    watchdog_timeout: Option<Duration>,
    last_fed: Instant,
}

impl Systemd {
    fn from_environment() -> io::Result<Self> {
        let name = env::var_os("NOTIFY_SOCKET").ok_or_else(|| io::Error::other("NOTIFY_SOCKET is not set"))?;
        let address = match name.as_encoded_bytes() {
            #[cfg(target_os = "linux")]
            [b'@', name @ ..] => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?,
            _ => SocketAddr::from_pathname(&name)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(READY_LIMIT))?;
        Ok(Self { socket, address, watchdog_timeout: sd_notify::watchdog_enabled(), last_fed: Instant::now() })
    }

    fn ready(&self) -> io::Result<()> {
        let sent = self.notify(&NotifyState::Ready);
        self.socket.set_nonblocking(true).and(sent)
    }

    /// At a third of the timeout, so that one lost message does no harm.
    fn feed_watchdog(&mut self, now: Instant) {
        let due = self.watchdog_timeout.is_some_and(|timeout| now.duration_since(self.last_fed) >= timeout / 3);
        if due && self.notify(&NotifyState::Watchdog).is_ok() {
            self.last_fed = now;
        }
    }

    fn notify(&self, state: &NotifyState) -> io::Result<()> {
        self.socket.send_to_addr(format!("{state}\n").as_bytes(), &self.address).map(drop)
    }
}
