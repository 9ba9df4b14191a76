//! From a file and flags to settings and state: `reader`, then `merge`, then `assemble`.

mod assemble;
mod fixed_lines;
mod merge;
mod passwords;
mod reader;
mod requirepass;
mod rollback;
mod sources;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use bstr::BString;

use self::assemble::assemble;
pub use self::assemble::is_executable;
pub use self::fixed_lines::FixedLines;
use self::merge::Merged;
use self::reader::{Layer, Reader, Statement, unreadable};
pub use self::rollback::refused_by_stock;
use self::sources::{Place, Sources};
use crate::config::saving::{Baseline, Flag, Inherited, Target};
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::Key;
use crate::config::{Cause, Diagnostic, PasswordFiles, Report, Settings, State, Store, UserLine, read_text};

/// What a command line names, in a form that still holds once `dir` has taken effect.
#[derive(Clone)]
pub struct Invocation {
    /// The main file, as an absolute path.
    pub path: PathBuf,
    overrides: Vec<Vec<BString>>,
    started_in: PathBuf,
}

/// Shows no flags, which hold passwords.
impl std::fmt::Debug for Invocation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.path.fmt(f)
    }
}

impl Invocation {
    pub fn load(&self) -> Result<Loaded, Report> {
        load_invocation(self.clone())
    }
}

#[derive(Debug)]
pub struct Loaded {
    pub invocation: Invocation,
    pub settings: Settings,
    pub state: State,
    pub passwords: PasswordFiles,
    pub warnings: Vec<Diagnostic>,
    pub fixed_lines: FixedLines,
    pub store: Store,
}

/// Reads the file at `path`, then `overrides`, each of which is the words of one `--directive value…` flag.
///
/// It writes nothing, looks up no name and leaves the working directory alone.
pub fn load(path: &Path, overrides: &[Vec<BString>]) -> Result<Loaded, Report> {
    let [path, started_in] = [path, Path::new(".")].map(|it| std::path::absolute(it).unwrap_or_else(|_| it.into()));
    load_invocation(Invocation { path, overrides: overrides.to_vec(), started_in })
}

fn load_invocation(invocation: Invocation) -> Result<Loaded, Report> {
    let path = invocation.path.clone();
    let text = read_text(&path).map_err(|error| {
        let errors = vec![Diagnostic { file: path.clone(), line: None, cause: unreadable(&path, &error) }];
        Report { errors, ..Report::default() }
    })?;
    let mut reader = Reader::default();
    reader.settings.started_in.clone_from(&invocation.started_in);
    reader.read(&path, &text, Layer::Main);
    reader.read_flags(&invocation.overrides);
    let state_file = reader.read_state_file();
    reader.list_ignored();

    let Reader { mut sources, mut settings, statements, places, arguments, has_bad_monitor_line, .. } = reader;
    let (facts, mut baseline) = merge(&statements, state_file.is_some(), &mut sources);
    let state = assemble(&facts, has_bad_monitor_line, &mut settings, &mut sources);
    check_settings(&settings, &state, &places, &mut sources);
    check_users(&facts, &settings, &mut sources);
    let passwords = passwords::read(&mut settings, &state, &facts, &places, &mut sources);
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
    let fixed_lines = FixedLines { origins, arguments };
    Ok(Loaded { invocation, settings, state, passwords, warnings: report.warnings, fixed_lines, store })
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

fn check_settings(settings: &Settings, state: &State, places: &HashMap<String, Place>, sources: &mut Sources) {
    let tls = &settings.tls;
    let has_port = (settings.port != 0 || tls.port != 0) && !settings.bind.is_empty();
    if !has_port && settings.unix_socket.is_none() {
        let culprit = if settings.bind.is_empty() { "bind" } else { "port" };
        sources.error(places.get(culprit).copied(), Cause::NoListener);
    }
    if settings.mapped_port != 0 && [settings.port, tls.port].contains(&settings.mapped_port) {
        sources.error(places.get("sentinel mapped-port").copied(), Cause::PortTaken);
    }
    let idle = [
        (
            "tls-expected-peer-name",
            "`tls-replication yes`",
            !tls.expected_peer_names.is_empty() && !tls.replication && !state.has_tls_group(),
        ),
        ("http-tls", "`http-listen`", tls.http && settings.http_listen.is_none()),
        (
            "sentinel address-map",
            "`sentinel mapped-port`",
            !settings.address_map.is_empty() && settings.mapped_port == 0,
        ),
    ];
    for (directive, needed, _) in idle.into_iter().filter(|&(.., is_idle)| is_idle) {
        sources.warn(places.get(directive).copied(), Cause::IgnoredWithout(needed));
    }
    if !tls.needs_certificate() && !state.has_tls_group() {
        return;
    }
    let needs = [
        ("`tls-cert-file`", tls.needs_certificate() && tls.server.cert_file.is_none()),
        ("`tls-key-file`", tls.needs_certificate() && tls.server.key_file.is_none()),
        ("`tls-client-key-file`", tls.client.cert_file.is_some() && tls.client.key_file.is_none()),
        (
            "`tls-ca-cert-file` or `tls-ca-cert-dir`",
            (tls.needs_authority() || state.has_tls_group()) && !tls.has_authority(),
        ),
    ];
    let uses = [("tls-port", tls.port != 0), ("tls-replication", tls.replication), ("http-tls", tls.http)];
    let place = uses.into_iter().find(|&(_, is_on)| is_on).and_then(|(directive, _)| places.get(directive)).copied();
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
