//! What a deployment needs once it runs, as docs/running.md describes it.

mod address_map;
mod history;
mod passwords;
mod placement;
mod reload;
mod rotation;
mod webhook;

use std::fs;
use std::path::Path;

use crate::support::*;

const STATE_FILE: &str = "sentinel state-config-file state.conf";

fn ask(sentinel: &Node, words: &str) -> Shown {
    Shown::of(&mut subcommand(&format!("{words} -p {}", sentinel.port())))
}

fn check(sentinel: &Node) -> Shown {
    Shown::of(subcommand("check").arg(sentinel.config_path()).current_dir(sentinel.dir()))
}

/// In one step, as Kubernetes does.
fn replace(path: &Path, content: &str) {
    let new = path.with_extension("new");
    fs::write(&new, content).and_then(|()| fs::rename(&new, path)).unwrap();
}

#[track_caller]
fn edit(sentinel: &Node, old: &str, new: &str) {
    assert!(sentinel.config().contains(old));
    replace(&sentinel.config_path(), &sentinel.config().replace(old, new));
}

fn accepts(sentinel: &Node, login: &str) -> bool {
    Client::connect(sentinel.addr()).unwrap().call(&format!("AUTH {login}")) == Reply::ok()
}
