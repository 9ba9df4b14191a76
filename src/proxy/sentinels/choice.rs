//! Which master to follow, given what the sentinels say.

use std::net::SocketAddr;

use crate::wire::Addr;

/// One sentinel's word on the master.
#[derive(Clone, Debug)]
pub struct Master {
    pub addr: Addr,
    /// What `addr` resolves to.
    pub sockets: Vec<SocketAddr>,
    pub epoch: u64,
    /// The sentinel has just heard it say that it is a master.
    pub confirmed: bool,
    /// How many sentinels that one knows, itself included.
    pub electorate: usize,
}

impl Master {
    /// One sentinel may give a name where another gives an address.
    pub fn is(&self, other: &Self) -> bool {
        self.addr == other.addr || self.sockets.iter().any(|socket| other.sockets.contains(socket))
    }
}

/// `claims` has one entry for each sentinel that answers. `None` keeps things as they are.
pub fn choose<'a>(current: Option<&Master>, claims: &[&'a Master]) -> Option<&'a Master> {
    let epoch = claims.iter().map(|claim| claim.epoch).max()?;
    let newest = || claims.iter().copied().filter(move |claim| claim.epoch == epoch);
    // A sentinel that has just restarted may know no peers yet, so the best informed speaks for the rest.
    let best = newest().max_by_key(|claim| (claim.electorate, !claim.sockets.is_empty()))?;
    let undisputed = newest().all(|claim| claim.is(best)).then_some(best);
    let Some(current) = current.filter(|current| current.epoch >= epoch) else { return undisputed };
    if epoch == current.epoch && undisputed.is_some_and(|best| best.is(current)) {
        return undisputed;
    }
    // No newer epoch: they lag, or the group has been set up afresh. Only all of them together can show the second.
    let all_agree = claims.iter().all(|claim| claim.is(best) && claim.confirmed);
    undisputed.filter(|_| all_agree && claims.len() >= current.electorate.max(best.electorate))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim((port, epoch): (u16, u64)) -> Master {
        let socket = SocketAddr::from(([127, 0, 0, 1], port));
        Master { addr: socket.into(), sockets: vec![socket], epoch, confirmed: true, electorate: 3 }
    }

    /// Masters are given as a port and an epoch.
    fn chosen(current: Option<(u16, u64)>, claims: &[(u16, u64)]) -> Option<(u16, u64)> {
        let claims: Vec<_> = claims.iter().copied().map(claim).collect();
        let chosen = choose(current.map(claim).as_ref(), &claims.iter().collect::<Vec<_>>());
        chosen.map(|master| (master.addr.port, master.epoch))
    }

    #[test]
    fn one_newer_epoch_beats_any_number_of_older_ones() {
        assert_eq!(chosen(Some((1, 0)), &[(1, 0), (2, 1), (1, 0)]), Some((2, 1)));
        assert_eq!(chosen(None, &[(1, 0), (2, 1), (1, 0)]), Some((2, 1)));
    }

    #[test]
    fn a_tie_changes_nothing() {
        assert_eq!(chosen(Some((2, 1)), &[(2, 1), (3, 1), (3, 1)]), None);
        assert_eq!(chosen(None, &[(2, 1), (3, 1)]), None);
    }

    #[test]
    fn only_all_sentinels_together_can_take_the_epoch_back() {
        assert_eq!(chosen(Some((2, 5)), &[]), None);
        assert_eq!(chosen(Some((2, 5)), &[(1, 0), (1, 0)]), None);
        assert_eq!(chosen(Some((2, 5)), &[(1, 0), (1, 0), (1, 0)]), Some((1, 0)));
        let template = Master { confirmed: false, ..claim((1, 0)) };
        assert!(choose(Some(&claim((2, 5))), &[&template; 3]).is_none());
    }
}
