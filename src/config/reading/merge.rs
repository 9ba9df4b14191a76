//! Decides which line counts where several state the same fact.

use indexmap::IndexMap;

use super::reader::{Layer, Statement};
use super::sources::Sources;
use crate::config::Cause;
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::{Key, Value};
use crate::wire::Epoch;

/// The statement that counts for each key, in the order in which the keys first appeared.
#[derive(Default)]
pub struct Merged<'a>(IndexMap<&'a Key, &'a Statement>);

impl<'a> Merged<'a> {
    /// A later line wins, with the exceptions below.
    pub fn add(&mut self, new: &'a Statement, sources: &mut Sources) {
        let key = &new.fact.key;
        if let Some(old) = self.0.get(key) {
            let is_same_file = old.place.source == new.place.source;
            match (key.kind, &old.fact.value, &new.fact.value) {
                // An epoch that went back could let us vote twice.
                (_, Some(Value::Epoch(old)), Some(Value::Epoch(new))) if is_same_file && new < old => return,
                // More likely a copied line with a forgotten name than a change of mind.
                (Kind::Monitor | Kind::User, Some(first), Some(second))
                    if first != second && !may_replace(old, new) =>
                {
                    let (file, line) = (sources.path_of(old.place).into(), old.place.number);
                    return sources.error(new.place, Cause::Conflict { file, line });
                }
                // A flag stays the same at every start, and must not undo a failover.
                (Kind::Monitor, Some(_), _) if new.layer == Layer::Flags && self.has_failed_over(key) => return,
                _ => {}
            }
        }
        self.0.insert(key, new);
    }

    fn has_failed_over(&self, monitor: &Key) -> bool {
        let epoch = self.value(&Key { kind: Kind::ConfigEpoch, ..monitor.clone() });
        epoch.is_some_and(|epoch| *epoch != Value::Epoch(Epoch::ZERO))
    }

    pub fn get(&self, key: &Key) -> Option<&'a Statement> {
        self.0.get(key).copied()
    }

    pub fn value(&self, key: &Key) -> Option<&'a Value> {
        self.get(key)?.fact.value.as_ref()
    }

    pub fn statements(&self) -> impl Iterator<Item = &'a Statement> {
        self.0.values().copied()
    }

    /// Every statement that gives its key a value.
    pub fn values(&self) -> impl Iterator<Item = (&'a Statement, &'a Value)> {
        self.statements().filter_map(|statement| Some((statement, statement.fact.value.as_ref()?)))
    }
}

/// Stock copies what is included to the end of the main file, and keeps that copy up to date.
fn may_replace(old: &Statement, new: &Statement) -> bool {
    old.layer != new.layer && !matches!(new.layer, Layer::Included(_))
}
