//! From a file and flags to settings and state: `reader`, then `merge`, then `assemble`.

mod assemble;
mod merge;
mod reader;
mod requirepass;
mod rollback;
mod sources;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use bstr::BString;

use self::assemble::assemble;
pub use self::assemble::is_executable;
use self::merge::Merged;
use self::reader::{Layer, Reader, Statement, unreadable};
pub use self::rollback::refused_by_stock;
use self::sources::Sources;
use crate::config::saving::{Baseline, Flag, Inherited, Target};
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::Key;
use crate::config::{Cause, ClientAuth, Diagnostic, Report, Settings, State, Store, UserLine, read_text};

#[derive(Debug)]
pub struct Loaded {
    /// The main file, as an absolute path.
    pub path: PathBuf,
    pub settings: Settings,
    pub state: State,
    pub warnings: Vec<Diagnostic>,
    /// The file and line that gave each fixed setting its value, by directive.
    pub origins: HashMap<String, (PathBuf, usize)>,
    pub store: Store,
}

/// Reads the file at `path`, then `overrides`, each of which is the words of one `--directive value…` flag.
///
/// It writes nothing, looks up no name and leaves the working directory alone.
pub fn load(path: &Path, overrides: &[Vec<BString>]) -> Result<Loaded, Report> {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let text = read_text(&path).map_err(|error| {
        let errors = vec![Diagnostic { file: path.clone(), line: None, cause: unreadable(&path, &error) }];
        Report { errors, ..Report::default() }
    })?;
    let mut reader = Reader::default();
    reader.read(&path, &text, Layer::Main);
    reader.read_flags(overrides);
    let state_file = reader.read_state_file();
    reader.list_ignored();
    check_settings(&mut reader);

    let Reader { mut sources, mut settings, statements, places, has_bad_monitor_line, .. } = reader;
    let (facts, mut baseline) = merge(&statements, state_file.is_some(), &mut sources);
    let state = assemble(&facts, has_bad_monitor_line, &mut settings, &mut sources);
    check_users(&facts, &settings, &mut sources);
    let written = if state_file.is_some() { Layer::StateFile } else { Layer::Main };
    requirepass::reconcile(&facts, written, &mut settings.access, &mut baseline, &mut sources);

    let origins =
        places.into_iter().map(|(name, place)| (name, (sources.path_of(place).into(), place.number))).collect();
    let report = sources.into_report();
    if !report.errors.is_empty() {
        return Err(report);
    }
    let store = match state_file {
        Some(path) => Store::new(path, Target::StateFile, Vec::new(), baseline),
        None => Store::new(path.clone(), Target::MainFile, text, baseline),
    };
    Ok(Loaded { path, settings, state, warnings: report.warnings, origins, store })
}

/// Lays the state file over the other files and the flags over both, noting what saving has to know of each layer.
fn merge<'a>(statements: &'a [Statement], has_state_file: bool, sources: &mut Sources) -> (Merged<'a>, Baseline) {
    let (mut facts, mut baseline) = (Merged::default(), Baseline::default());
    for statement in statements.iter().filter(|statement| statement.layer != Layer::Flags) {
        facts.add(statement, sources);
        let include = match statement.layer {
            Layer::Included(include) => include,
            Layer::Main if has_state_file => 0,
            _ => continue,
        };
        let inherited = Inherited { value: facts.value(&statement.fact.key).cloned(), include };
        baseline.inherited.insert(statement.fact.key.clone(), inherited);
    }
    let users = facts.values().filter(|(statement, _)| statement.fact.key.kind == Kind::User);
    baseline.users = users.map(|(statement, value)| (statement.fact.key.clone(), value.clone())).collect();
    for statement @ Statement { fact, .. } in statements.iter().filter(|statement| statement.layer == Layer::Flags) {
        let saved = facts.value(&fact.key).cloned();
        let flag = baseline.flags.entry(fact.key.clone()).or_insert(Flag { given: None, saved });
        flag.given.clone_from(&fact.value);
        facts.add(statement, sources);
    }
    (facts, baseline)
}

fn check_settings(Reader { settings, sources, places, .. }: &mut Reader) {
    let tls = &settings.tls;
    let has_port = (settings.port != 0 || tls.port != 0) && !settings.bind.is_empty();
    if !has_port && settings.unix_socket.is_none() {
        let culprit = if settings.bind.is_empty() { "bind" } else { "port" };
        sources.error(places.get(culprit).copied(), Cause::NoListener);
    }
    if !tls.replication && !tls.expected_peer_names.is_empty() {
        sources.warn(places.get("tls-expected-peer-name").copied(), Cause::NeedsTlsLinks);
    }
    if tls.port == 0 && !tls.replication {
        return;
    }
    let verifies = tls.replication || tls.auth_clients != ClientAuth::No;
    let needs = [
        ("`tls-cert-file`", tls.server.cert_file.is_none()),
        ("`tls-key-file`", tls.server.key_file.is_none()),
        ("`tls-client-key-file`", tls.client.cert_file.is_some() && tls.client.key_file.is_none()),
        (
            "`tls-ca-cert-file` or `tls-ca-cert-dir`",
            verifies && tls.ca_cert_file.is_none() && tls.ca_cert_dir.is_none(),
        ),
    ];
    let place = places.get(if tls.port == 0 { "tls-replication" } else { "tls-port" }).copied();
    for (what, _) in needs.into_iter().filter(|&(_, is_missing)| is_missing) {
        sources.error(place, Cause::TlsNeeds(what));
    }
}

fn check_users(facts: &Merged<'_>, settings: &Settings, sources: &mut Sources) {
    let access = &settings.access;
    let place = |user: &UserLine| facts.get(&Key::user(&user.name)).map(|statement| statement.place);
    if let (Some(_), Some(user)) = (&access.aclfile, access.users.first()) {
        sources.error(place(user), Cause::UsersAndAclFile);
    }
}
