//! Which lines of a configuration that we load would stop stock Sentinel 7.0.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use bstr::{BString, ByteSlice};

use super::reader::{COMMAND_LINE, Layer, Reader, Statement};
use crate::config::syntax::directive::Directive;
use crate::config::syntax::line::{Line, shown};
use crate::config::syntax::state_directive::Kind;
use crate::config::syntax::state_line::{Fact, Key, Value};
use crate::config::syntax::stock;
use crate::config::{Cause, Diagnostic, GlobalOption, GroupOption, LogLevel, read_text};
use crate::wire::{number, split_words};

/// Completes the sentence "stock 7.0 …".
type Reason = &'static str;

const UNKNOWN_RULE: Reason = "lacks a rule or a command that this line names";
const COUNTS: [&str; 7] =
    ["port", "tls-port", "tcp-backlog", "tcp-keepalive", "timeout", "maxclients", "acllog-max-len"];

/// Takes what [`load`](super::load) has accepted. The values of directives meant for a server are not checked.
pub fn refused_by_stock(path: &Path, overrides: &[Vec<BString>]) -> Vec<Diagnostic> {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let mut reader = Reader::default();
    reader.read(&path, &read_text(&path).unwrap_or_default(), Layer::Main);
    reader.read_flags(overrides);
    let Reader { sources, settings, statements, .. } = reader;

    let files = sources.paths().filter(|&file| file != Path::new(COMMAND_LINE));
    let mut findings: Vec<_> = files.filter_map(check_encoding).collect();
    let mut stock = Stock::new(&statements);
    for (place, text) in sources.lines() {
        let reason = stock.check_line(text).err();
        findings.extend(reason.map(|reason| sources.diagnostic(Some(place), Cause::NotForStock(reason))));
    }
    findings.extend(settings.access.aclfile.iter().flat_map(|file| check_aclfile(&settings.resolve(file))));
    findings
}

fn check_encoding(file: &Path) -> Option<Diagnostic> {
    let cause = Cause::NotForStock("reads no byte-order mark, UTF-16 or lines that end in CR alone");
    (fs::read(file).ok()? != read_text(file).ok()?).then(|| Diagnostic { file: file.into(), line: None, cause })
}

fn check_aclfile(file: &Path) -> Vec<Diagnostic> {
    let check = |(line, number): (&[u8], usize)| {
        let mut words = line.trim_ascii().split_str(" ").filter(|word| !word.is_empty());
        let reason = match words.next()? {
            first if first != b"user" => "takes only lines that start with `user` in an aclfile",
            _ if !words.skip(1).all(stock::knows_rule) => UNKNOWN_RULE,
            _ => return None,
        };
        // A comment may be a user that was put aside, with its password.
        let text = if line.trim_ascii().starts_with(b"#") { "# ...".to_owned() } else { shown(line) };
        Some(Diagnostic { file: file.into(), line: Some((number, text)), cause: Cause::NotForStock(reason) })
    };
    fs::read(file).unwrap_or_default().lines().zip(1..).filter_map(check).collect()
}

/// What stock would know at a line.
struct Stock {
    /// The keys that have a value once all is read, since the order of `sentinel` lines is free.
    in_force: HashSet<Key>,
    seen: HashSet<Key>,
    commands: HashSet<Vec<u8>>,
}

impl Stock {
    fn new(statements: &[Statement]) -> Self {
        let mut in_force = HashSet::new();
        for Statement { fact, .. } in statements.iter().filter(|statement| !statement.is_ours) {
            match fact.value {
                Some(_) => in_force.insert(fact.key.clone()),
                None => in_force.remove(&fact.key),
            };
        }
        Self { in_force, seen: HashSet::new(), commands: stock::COMMANDS.split(' ').map(Into::into).collect() }
    }

    fn check_line(&mut self, text: &[u8]) -> Result<(), Reason> {
        let text = text.trim_ascii();
        if text.is_empty() || text.starts_with(b"#") || text.eq_ignore_ascii_case(b"sentinel") {
            return Ok(());
        }
        let line = Line::parse(text).ok().flatten();
        require(line.as_ref().is_none_or(stock::knows_directive), "lacks this directive")?;
        let splits_alike = |line: &Line<'_>| {
            split_words(text).is_ok_and(|words| {
                let (name, arguments) = words.split_at(words.len().saturating_sub(line.arguments.len()));
                arguments == line.arguments && bstr::join(" ", name).eq_ignore_ascii_case(line.name.as_bytes())
            })
        };
        let line = line.filter(splits_alike).ok_or("reads no comment after a directive, and no unusual spaces")?;
        match line.directive {
            Directive::Fact(kind) => self.check_fact(kind, &line),
            Directive::RenameCommand => self.rename(&line.arguments),
            Directive::Fixed(_) if COUNTS.contains(&line.name.as_str()) => {
                let word = &line.arguments[0];
                let is_plain = number::<u64>(word).is_some_and(|count| *word == count.to_string());
                require(is_plain, "reads no plus sign or leading zero here")
            }
            _ => Ok(()),
        }
    }

    fn check_fact(&mut self, kind: Kind, line: &Line<'_>) -> Result<(), Reason> {
        let mut is_clamped = false;
        let fact = Fact::parse(kind, line, |cause| is_clamped |= matches!(cause, Cause::Clamped(_)));
        let Ok(Some(Fact { key, value })) = fact else { return Ok(()) };
        let has_group = key.group.as_ref().is_none_or(|group| self.in_force.contains(&Key::of(group, Kind::Monitor)));
        require(has_group, "finds no `sentinel monitor` line for this group")?;
        require(!kind.is_unique() || self.seen.insert(key), "takes no second line about the same thing")?;
        let has_name = value.as_ref().and_then(Value::addr).is_some_and(|addr| addr.host.is_name());
        let resolves = self.in_force.contains(&Key::global(Kind::Global(GlobalOption::ResolveHostnames)));
        require(!has_name || resolves, "needs `sentinel resolve-hostnames yes` for a host name")?;
        match kind {
            Kind::User => require(line.arguments[1..].iter().all(|rule| stock::knows_rule(rule)), UNKNOWN_RULE),
            Kind::Global(GlobalOption::LogLevel) => {
                let is_nothing = line.arguments[0].eq_ignore_ascii_case(LogLevel::Nothing.name().as_bytes());
                require(!is_nothing, "lacks this level")
            }
            Kind::Option(option) if option.is_script() => require(value.is_some(), "takes no empty script"),
            Kind::Option(GroupOption::ParallelSyncs) => Ok(()),
            _ => require(!is_clamped, "refuses or misreads so large a number"),
        }
    }

    fn rename(&mut self, names: &[BString]) -> Result<(), Reason> {
        let [name, new_name] = names else { return Err("needs a command and its new name") };
        require(self.commands.remove(&name.to_ascii_lowercase()), "has no such command to rename")?;
        require(
            new_name.is_empty() || self.commands.insert(new_name.to_ascii_lowercase()),
            "has a command of that name",
        )
    }
}

fn require(holds: bool, reason: Reason) -> Result<(), Reason> {
    if holds { Ok(()) } else { Err(reason) }
}
