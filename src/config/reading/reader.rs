//! Walks the files and the command line: applies the fixed settings, follows includes and collects the facts.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::{BString, ByteSlice};
use indexmap::IndexSet;

use super::sources::{Place, Sources, lines_of};
use crate::config::syntax::directive::Directive;
use crate::config::syntax::encoding::check_size;
use crate::config::syntax::line::{Line, is_meant_as_monitor};
use crate::config::syntax::state_line::Fact;
use crate::config::values::parse;
use crate::config::{Cause, Expected, Settings, read_text};
use crate::wire::quote;

/// Real layouts nest once or twice.
const MAX_INCLUDE_DEPTH: usize = 16;
/// Enough for a file per group, and an end to includes that multiply at every level.
const MAX_FILES: usize = 10_000;
/// A whole redis.conf has fewer.
const MAX_LISTED_AS_IGNORED: usize = 200;
/// Linux's limit. A pattern is expanded by recursion.
const MAX_PATH_BYTES: usize = 4096;
/// What messages call the source of `--directive value` flags.
pub const COMMAND_LINE: &str = "command line";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Main,
    /// Reached through the main file's nth `include` line, counting from 1.
    Included(usize),
    StateFile,
    Flags,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub fact: Fact,
    pub place: Place,
    pub layer: Layer,
    /// In a state file or a hidden line, where only the sentinel writes.
    pub is_ours: bool,
}

#[derive(Default)]
pub struct Reader {
    pub sources: Sources,
    pub settings: Settings,
    pub statements: Vec<Statement>,
    /// The line that last set each fixed setting.
    pub places: HashMap<String, Place>,
    /// What all lines of each have said.
    pub arguments: BTreeMap<String, Vec<BString>>,
    pub has_bad_monitor_line: bool,
    ignored: IndexSet<String>,
    state_file: Option<(PathBuf, Place)>,
    /// The files being read, outermost first.
    open: Vec<PathBuf>,
    includes_in_main: usize,
    include_patterns: Vec<glob::Pattern>,
}

impl Reader {
    pub fn read(&mut self, path: &Path, text: &[u8], layer: Layer) {
        let source = self.sources.add(path, Rc::from(text));
        self.open.push(path.into());
        for (place, line) in lines_of(source, text) {
            if self.sources.has_too_many_errors() {
                self.sources.report.is_cut_short = true;
                break;
            }
            if let Err(cause) = self.read_line(line, place, layer) {
                self.has_bad_monitor_line |= is_meant_as_monitor(line);
                self.sources.error(place, cause);
            }
        }
        self.open.pop();
    }

    pub fn read_flags(&mut self, flags: &[Vec<BString>]) {
        let mut text = Vec::new();
        for flag in flags {
            for (index, word) in flag.iter().enumerate() {
                quote(word.strip_prefix(b"--").filter(|_| index == 0).unwrap_or(word), &mut text);
                text.push(b' ');
            }
            text.push(b'\n');
        }
        self.read(Path::new(COMMAND_LINE), &text, Layer::Flags);
    }

    /// Returns the state file's path, if one is named. The file does not exist before the first start.
    pub fn read_state_file(&mut self) -> Option<PathBuf> {
        let (path, place) = self.state_file.take()?;
        let path = self.settings.resolve(&path);
        let is_included = self.include_patterns.iter().any(|pattern| pattern.matches_path_with(&path, GLOB_RULES));
        if is_included || self.sources.paths().any(|other| is_same_file(other, &path)) {
            self.sources.error(place, Cause::StateFileIsConfig);
            return None;
        }
        match read_text(&path) {
            Ok(text) => self.read(&path, &text, Layer::StateFile),
            Err(error) if error.kind() != ErrorKind::NotFound => self.sources.error(place, unreadable(&path, &error)),
            Err(_) if path.parent().is_some_and(Path::is_dir) => {}
            Err(_) => self.sources.error(place, Expected::new("a file in a folder that exists").into()),
        }
        Some(path)
    }

    pub fn list_ignored(&mut self) {
        if !self.ignored.is_empty() {
            self.sources.warn(None, Cause::Ignored(self.ignored.drain(..).collect()));
        }
    }

    fn read_line(&mut self, text: &[u8], place: Place, layer: Layer) -> Result<(), Cause> {
        let Some(line) = Line::parse(text)? else { return Ok(()) };
        let is_ours = line.hidden || layer == Layer::StateFile;
        match line.directive {
            Directive::Fact(kind) if !is_ours && (line.unset || kind.is_foreign_to_stock()) => {
                return Err(Cause::StateFileOnly);
            }
            Directive::Fact(kind) => {
                let fact = Fact::parse(kind, &line, |cause| self.sources.warn(place, cause))?;
                self.statements.extend(fact.map(|fact| Statement { fact, place, layer, is_ours }));
            }
            _ if layer == Layer::StateFile => self.sources.warn(place, Cause::NotState),
            _ if line.unset => return Err(Cause::StateFileOnly),
            Directive::Fixed(set) => {
                set(&mut self.settings, &bstr::join(" ", &line.arguments))?;
                self.arguments.remove(&line.name);
                self.note_setting(&line, place);
            }
            Directive::Listed(directive) => {
                (directive.add)(&mut self.settings, &line.arguments)?;
                self.note_setting(&line, place);
            }
            Directive::Include => self.include(&line.arguments[0], place, layer)?,
            Directive::StateFile => self.state_file = parse::path(&line.arguments[0]).map(|path| (path, place)),
            Directive::RenameCommand => match &line.arguments[..] {
                [name, new_name] => {
                    self.settings.renamed_commands.push((name.clone(), parse::secret(new_name)));
                    self.note_setting(&line, place);
                }
                _ => self.sources.warn(place, Cause::NoRenaming),
            },
            Directive::ForServers if is_stocks_own(&line) || self.ignored.len() == MAX_LISTED_AS_IGNORED => {}
            Directive::ForServers => drop(self.ignored.insert(line.name)),
        }
        Ok(())
    }

    fn note_setting(&mut self, line: &Line<'_>, place: Place) {
        self.places.insert(line.name.clone(), place);
        self.arguments.entry(line.name.clone()).or_default().extend_from_slice(&line.arguments);
    }

    fn include(&mut self, word: &[u8], place: Place, mut layer: Layer) -> Result<(), Cause> {
        if layer == Layer::Main {
            self.includes_in_main += 1;
            layer = Layer::Included(self.includes_in_main);
        }
        if self.open.len() > MAX_INCLUDE_DEPTH {
            return Err(Cause::TooMany { limit: MAX_INCLUDE_DEPTH, what: "levels of includes" });
        }
        for path in self.expand(word)? {
            if self.sources.paths().len() >= MAX_FILES {
                return Err(Cause::TooMany { limit: MAX_FILES, what: "included files" });
            }
            if self.open.iter().any(|open| is_same_file(open, &path)) {
                return Err(Cause::IncludeCycle);
            }
            match check_size(self.sources.total_bytes()).and_then(|()| read_text(&path)) {
                Ok(text) => self.read(&path, &text, layer),
                Err(error) => self.sources.error(place, unreadable(&path, &error)),
            }
        }
        Ok(())
    }

    /// A plain path must exist, while a pattern may match nothing. Matches come in alphabetical order.
    fn expand(&mut self, word: &[u8]) -> Result<Vec<PathBuf>, Cause> {
        let path = parse::path(word).filter(|_| word.len() <= MAX_PATH_BYTES).ok_or_else(|| Expected::new("a path"))?;
        if word.find_byteset(b"*?[").is_none() {
            return Ok(vec![self.settings.resolve(&path)]);
        }
        let dir = glob::Pattern::escape(&self.settings.resolve(Path::new(".")).to_string_lossy());
        let pattern: PathBuf = Path::new(&dir).join(parse::text(word)?).components().collect();
        let pattern = pattern.to_string_lossy();
        let invalid = |error: glob::PatternError| Expected(format!("a file pattern ({})", error.msg));
        self.include_patterns.push(glob::Pattern::new(&pattern).map_err(invalid)?);
        let matches = glob::glob_with(&pattern, GLOB_RULES).map_err(invalid)?.take(MAX_FILES);
        matches.map(|found| found.map_err(|error| unreadable(error.path(), error.error()))).collect()
    }
}

/// Stock adds this default to every file that it saves. Nobody asked for it, so nobody needs to hear that it is ignored.
fn is_stocks_own(line: &Line<'_>) -> bool {
    line.name == "latency-tracking-info-percentiles" && line.arguments == ["50", "99", "99.9"]
}

/// As in a shell, so that `*` leaves out an editor's hidden files.
const GLOB_RULES: glob::MatchOptions =
    glob::MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };

pub fn unreadable(path: &Path, error: &io::Error) -> Cause {
    Cause::Unreadable { path: path.into(), reason: error.to_string() }
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}
