//! The budget of file descriptors. The file, peers and an operator come first, then our links, then other clients.

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};

use crate::api::Capacity;

/// One for commands, and one for hellos.
pub const LINKS_PER_SERVER: usize = 2;
/// Listeners, the log, the file being saved, the runtime, and look-ups.
const HOUSEKEEPING: usize = 32;
/// What is asked for on top of `maxclients`. Groups can be added at any time; this serves 20,000 with three servers.
const WANTED_FOR_LINKS: usize = 1 << 17;
/// Kept free for links yet to be discovered, however few there are now.
const MIN_KEPT_FREE: usize = 16;
/// Links leave this many to ordinary clients.
const MIN_CLIENTS: usize = 16;
/// Connections beyond `maxclients`, besides one for each known peer.
const RESERVE: usize = 16;
/// 128 kB in the kernel, and enough for the default `maxclients`.
const PREPARED_TABLE: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
pub struct Descriptors {
    limit: usize,
    set_aside: usize,
    max_clients: usize,
}

/// Who gets how many, until the groups or their members change.
#[derive(Clone, Copy, Debug)]
pub struct Shares {
    /// This many groups, from the first on, get all their links, and the rest none. A group with some of its links
    /// could not fail over either.
    pub groups: usize,
    /// The most links that may be open, counting those to members that are found meanwhile.
    pub links: usize,
    /// How many dials may use a second socket at once.
    pub second_attempts: usize,
    pub capacity: Capacity,
}

impl Descriptors {
    /// Raises the process's limit as far as is useful and allowed. Call it before any thread starts.
    pub fn raise_limit(max_clients: usize) -> Self {
        let limit = raise_to(max_clients.saturating_add(HOUSEKEEPING + WANTED_FOR_LINKS));
        prepare_table(limit.min(PREPARED_TABLE));
        let descriptors = Self { limit, set_aside: 0, max_clients };
        let clients = descriptors.divide(0, []).capacity.clients;
        if clients < max_clients {
            tracing::warn!(
                "The limit of {limit} open files allows at most {clients} clients, though maxclients is \
                 {max_clients}. Raise it with 'ulimit -n' or LimitNOFILE"
            );
        }
        descriptors
    }

    /// Keeps `count` descriptors for another use.
    pub fn set_aside(self, count: usize) -> Self {
        Self { set_aside: self.set_aside + count, ..self }
    }

    pub fn divide(self, peers: usize, links_by_group: impl IntoIterator<Item = usize>) -> Shares {
        let reserve = RESERVE + peers;
        let shared = self.limit.saturating_sub(HOUSEKEEPING + self.set_aside + reserve);
        // Under a tiny limit the reserves would leave nothing to watch with.
        let most_links = shared.saturating_sub(MIN_CLIENTS).max(self.limit / 4);

        let (mut groups, mut links, mut all_fit) = (0, peers, true);
        for wanted in links_by_group {
            all_fit &= links + wanted <= most_links - most_links / 9;
            if all_fit {
                (groups, links) = (groups + 1, links + wanted);
            }
        }

        let kept_free = |links: usize| (links / 8).max(MIN_KEPT_FREE);
        let clients = shared.saturating_sub(links + kept_free(links)).max(MIN_CLIENTS).min(self.max_clients);
        let spare = shared.saturating_sub(links + clients);
        // A new master's replicas are not known yet, so some descriptors must stay free for them.
        let for_new_groups = most_links.saturating_sub(links + 2 * kept_free(most_links));
        let new_groups = if all_fit { for_new_groups / LINKS_PER_SERVER } else { 0 };
        let capacity = Capacity { clients, reserve, new_groups, open_files: self.limit };
        Shares { groups, links: most_links, second_attempts: spare / 2, capacity }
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

    fn divide(max_clients: usize, groups: usize) -> Shares {
        Descriptors { limit: 20_000, set_aside: 0, max_clients }.divide(2, vec![8; groups])
    }

    #[test]
    fn links_come_before_clients_but_never_shut_all_out() {
        assert_eq!(divide(10_000, 1).capacity.clients, 10_000);
        assert_eq!(divide(10_000, 2000).capacity.clients, 1_948);
        assert!(divide(10_000, 4000).capacity.clients >= MIN_CLIENTS);
        assert_eq!(divide(2, 4000).capacity.clients, 2);
    }

    #[test]
    fn the_shares_never_add_up_to_more_than_the_limit() {
        for wanted in (0..4000).step_by(37) {
            let Shares { groups, second_attempts, capacity, .. } = divide(10_000, wanted);
            assert!(HOUSEKEEPING + 2 + 8 * groups + second_attempts + capacity.clients + capacity.reserve <= 20_000);
            assert!(groups == wanted || capacity.new_groups == 0);
        }
    }
}
