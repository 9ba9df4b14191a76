//! A value for each member. Groups are many and have few members each, so this is a list.

use crate::monitor::watch::Roster;
use crate::wire::Addr;

#[derive(Default)]
pub struct ByAddress<T>(Vec<(Addr, T)>);

impl<T: Default> ByAddress<T> {
    pub fn get(&self, addr: &Addr) -> Option<&T> {
        self.0.iter().find(|(key, _)| key == addr).map(|(_, value)| value)
    }

    /// A new entry drops those of former members.
    pub fn entry(&mut self, roster: &Roster, addr: &Addr) -> &mut T {
        let index = self.0.iter().position(|(key, _)| key == addr).unwrap_or_else(|| {
            self.0.retain(|(key, _)| roster.servers().any(|member| member.addr() == key));
            self.0.reserve_exact(1);
            self.0.push((addr.clone(), T::default()));
            self.0.len() - 1
        });
        &mut self.0[index].1
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().map(|(_, value)| value)
    }
}
