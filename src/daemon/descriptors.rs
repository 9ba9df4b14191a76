//! The budget of file descriptors, shared between clients and our own links.

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};

/// Listeners, the log, the file being saved, the runtime, and look-ups.
const HOUSEKEEPING: usize = 32;
/// What is asked for on top of `maxclients`. Groups can be added at any time; this serves 10,000 with three servers.
const ROOM_FOR_LINKS: usize = 1 << 16;
/// Kept free for links yet to be discovered, however few there are now.
const MIN_HEADROOM: usize = 16;
/// Peers are clients too. However short descriptors are, they and an operator must get in.
const MIN_CLIENTS: usize = 16;
/// 128 kB in the kernel, and enough for the default `maxclients`.
const PREPARED_TABLE: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub struct Descriptors {
    limit: usize,
    max_clients: usize,
}

impl Descriptors {
    /// Raises the process's limit as far as is useful and allowed. Call it before any thread starts.
    pub fn raise_limit(max_clients: usize) -> Self {
        let limit = raise_to(max_clients.saturating_add(HOUSEKEEPING + ROOM_FOR_LINKS));
        prepare_table(limit.min(PREPARED_TABLE));
        let descriptors = Self { limit, max_clients };
        let room = descriptors.client_capacity(0);
        if room < max_clients {
            tracing::warn!(
                "The limit of {limit} open files leaves room for at most {room} clients, not for maxclients \
                 {max_clients}. Raise it with 'ulimit -n' or LimitNOFILE"
            );
        }
        descriptors
    }

    /// Keeps `count` descriptors from the clients, for another use.
    pub fn set_aside(self, count: usize) -> Self {
        Self { limit: self.limit.saturating_sub(count), ..self }
    }

    /// How many clients may be connected while we keep `links` connections to servers and peers.
    pub fn client_capacity(self, links: usize) -> usize {
        let kept = HOUSEKEEPING + links + (links / 8).max(MIN_HEADROOM);
        self.limit.saturating_sub(kept).max(MIN_CLIENTS).min(self.max_clients)
    }
}

/// Gives the limit that is in force afterwards.
pub fn raise_to(wanted: usize) -> usize {
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return wanted };
    // Going beyond the hard limit takes privilege.
    let better = [wanted as rlim_t, hard.min(wanted as rlim_t)].into_iter().filter(|&limit| limit > soft);
    let mut granted = better.filter(|&limit| setrlimit(Resource::RLIMIT_NOFILE, limit, hard.max(limit)).is_ok());
    granted.next().unwrap_or(soft).try_into().unwrap_or(usize::MAX)
}

/// Once there are threads, Linux stalls the caller for milliseconds each time the descriptor table doubles.
/// Opening one high descriptor beforehand grows it for good.
fn prepare_table(size: usize) {
    if let Ok(highest) = fcntl(std::io::stderr(), FcntlArg::F_DUPFD_CLOEXEC(size as i32 - 1)) {
        let _ = nix::unistd::close(highest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_come_before_clients_but_never_shut_all_out() {
        let descriptors = Descriptors { limit: 20_000, max_clients: 10_000 };
        assert_eq!(descriptors.client_capacity(8), 10_000);
        assert_eq!(descriptors.client_capacity(16_000), 1_968);
        assert_eq!(descriptors.client_capacity(30_000), MIN_CLIENTS);
        assert_eq!(Descriptors { limit: 20_000, max_clients: 2 }.client_capacity(30_000), 2);
    }
}
