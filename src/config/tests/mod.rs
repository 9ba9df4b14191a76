//! Loading and saving, through real files.

mod loading;
mod properties;
mod released;
mod saving;
mod state_file;
mod stock;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use bstr::{BString, ByteSlice};
use tempfile::TempDir;

use super::*;
use crate::wire::{Addr, Epoch, GroupName, Id, split_words};

const MAIN: &str = "sentinel.conf";
const MONITOR: &str = "sentinel monitor m 127.0.0.1 7000 2\n";

/// A folder of files, in whose text `$DIR` stands for the folder.
struct Site {
    folder: TempDir,
    flags: Vec<&'static str>,
}

impl Site {
    fn new(main: impl AsRef<[u8]>) -> Self {
        let site = Self { folder: TempDir::new().unwrap(), flags: Vec::new() };
        site.write(MAIN, main);
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        let text = text.as_ref().replace("$DIR", self.folder.path().to_str().unwrap());
        fs::write(self.path(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        self.shorten(&String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()))
    }

    fn shorten(&self, text: &str) -> String {
        text.replace(self.folder.path().to_str().unwrap(), "$DIR")
    }

    fn try_load(&self) -> Result<Loaded, Report> {
        let flags: Vec<_> = self.flags.iter().map(|flag| split_words(flag.as_bytes()).unwrap()).collect();
        load(&self.path(MAIN), &flags)
    }

    fn load(&self) -> Loaded {
        self.try_load().unwrap_or_else(|report| panic!("{report}"))
    }

    fn report(&self) -> String {
        self.shorten(&self.try_load().unwrap_err().to_string())
    }

    fn warnings(&self) -> Vec<Cause> {
        self.load().warnings.into_iter().map(|warning| warning.cause).collect()
    }

    /// One run of a sentinel.
    fn run(&self, change: impl FnOnce(&mut State)) {
        let Loaded { mut state, mut store, .. } = self.load();
        change(&mut state);
        self.save(&mut store, &state);
    }

    /// Checks that the next run would start from the same state and save the same lines.
    fn save(&self, store: &mut Store, state: &State) {
        let content = store.render(state).unwrap();
        fs::write(store.path(), &content).unwrap();

        let mut next = self.load();
        let lines = |text: &[u8]| text.lines().map(BString::from).collect::<BTreeSet<_>>();
        assert_eq!(lines(&next.store.render(&next.state).unwrap()), lines(&content));
        if state.users.is_some() {
            let users = next.settings.access.users.into_iter();
            next.state.users = Some(users.map(|user| [vec![user.name], user.rules].concat()).collect());
        }
        assert_eq!(sorted(next.state), sorted(state.clone()), "\n{}", String::from_utf8_lossy(&content));
    }
}

/// The order of lists means nothing, and follows the file's.
fn sorted(mut state: State) -> State {
    state.groups.sort_by_key(|group| group.name.clone());
    state.users.iter_mut().for_each(|users| users.sort());
    for group in &mut state.groups {
        group.replicas.sort();
        group.peers.sort();
        group.seeds.sort();
        group.census.outdated.sort();
        group.census.former.sort();
        group.census.former_masters.sort();
        Arc::make_mut(&mut group.data).copies.sort();
        Arc::make_mut(&mut group.options).renamed_commands.sort();
    }
    state
}

fn local(port: u16) -> Addr {
    std::net::SocketAddr::from(([127, 0, 0, 1], port)).into()
}

fn id_of(digit: u8) -> Id {
    Id::generate(|| digit)
}

fn set(state: &mut State, option: &str) {
    let words = split_words(option.as_bytes()).unwrap();
    let option = GroupOption::from_name(&words[0]).unwrap();
    Arc::make_mut(&mut state.groups[0].options).set(option, &words[1..]).unwrap();
}

fn discover(state: &mut State) {
    state.my_id = Some(id_of(1));
    state.groups[0].replicas = vec![local(7001)];
    state.groups[0].peers = vec![(id_of(2), local(27001))];
}

fn fail_over(state: &mut State) {
    state.current_epoch = state.current_epoch.next().unwrap();
    let group = &mut state.groups[0];
    std::mem::swap(&mut group.master, &mut group.replicas[0]);
    (group.config_epoch, group.leader_epoch) = (state.current_epoch, state.current_epoch);
}
