//! What is wrong with a configuration, and where.

use std::fmt;
use std::path::PathBuf;

use super::Expected;
use crate::wire::UnbalancedQuotes;

/// No variant holds a line's values: any of them may be a misplaced password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("cannot read {}: {reason}", path.display())]
    Unreadable { path: PathBuf, reason: String },
    #[error(transparent)]
    Quotes(#[from] UnbalancedQuotes),
    #[error("unknown directive{}", did_you_mean(suggestion.as_deref()))]
    Unknown { suggestion: Option<String> },
    #[error("wrong number of arguments; expected `{name} {usage}`, with quotes around a value that holds spaces")]
    Arity { name: String, usage: &'static str },
    #[error("invalid value; {0}")]
    Invalid(#[from] Expected),
    #[error("the value is out of range; {0} is used")]
    Clamped(u32),
    #[error("only the whole number is read, and what is joined to it is ignored")]
    LooseNumber,
    #[error("more than {limit} {what}")]
    TooMany { limit: usize, what: &'static str },
    #[error("the file includes itself")]
    IncludeCycle,
    #[error("this is already declared differently at {}:{line}", file.display())]
    Conflict { file: PathBuf, line: usize },
    #[error("no `sentinel monitor` line declares this group")]
    NoSuchGroup,
    #[error("no `sentinel monitor` line declares this group any more; what was saved about it is dropped")]
    GroupGone,
    #[error("the group's `sentinel monitor` line names another master now; its replicas and peers are forgotten")]
    MasterEdited,
    #[error("a host name needs `sentinel resolve-hostnames yes`")]
    HostName,
    #[error("the script does not exist or is not executable")]
    NotExecutable,
    #[error("a peer without an id is ignored; it will be discovered again")]
    PeerWithoutId,
    #[error("this sentinel cannot be its own peer; the line is dropped")]
    OwnId,
    #[error("this belongs in a state file only")]
    StateFileOnly,
    #[error("a state file holds no fixed settings; the line is ignored, and dropped at the next save")]
    NotState,
    #[error("the state file must be a file of its own, not the main file or an included one")]
    StateFileIsConfig,
    #[error("`user` lines cannot be combined with `aclfile`; move them into that file")]
    UsersAndAclFile,
    #[error(
        "this line overrides `requirepass`, whose password clients are therefore not asked for; remove one of them"
    )]
    RequirepassOverridden,
    #[error("`requirepass` has been edited since this line was saved, and the default user's password follows it")]
    RequirepassEdited,
    #[error("stock 7.0 {0}")]
    NotForStock(&'static str),
    #[error("nothing to listen on; set `port`, `tls-port` or `unixsocket`")]
    NoListener,
    #[error("this needs a port of its own, other than `port` and `tls-port`")]
    PortTaken,
    #[error("TLS is on, and needs {0}")]
    TlsNeeds(&'static str),
    #[error("this is ignored without {0}")]
    IgnoredWithout(&'static str),
    #[error("this is ignored, since a file gives the password")]
    PasswordFileWins,
    #[error("this is ignored; expected `rename-command <command> <new-name>`")]
    NoRenaming,
    #[error("ignoring directives meant for a Redis server: {}", .0.join(", "))]
    Ignored(Vec<String>),
}

fn did_you_mean(name: Option<&str>) -> String {
    name.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub file: PathBuf,
    /// The line's number and its text, passwords masked. `None` if the whole file is concerned.
    pub line: Option<(usize, String)>,
    pub cause: Cause,
}

/// One line: `file:number: 'text': cause`.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.line, &self.cause) {
            (Some((number, text)), cause) => write!(f, "{}:{number}: '{text}': {cause}", self.file.display()),
            (None, cause @ Cause::Unreadable { .. }) => cause.fmt(f),
            (None, cause) => write!(f, "{}: {cause}", self.file.display()),
        }
    }
}

/// Everything that was found in a configuration that cannot be used.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    /// How many more there were than anyone would read.
    pub omitted: usize,
    /// Reading ended early, for the number of errors.
    pub is_cut_short: bool,
}

/// One line for each finding, and no line end after the last.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let warnings = self.warnings.iter().map(|warning| format!("warning: {warning}"));
        let errors = self.errors.iter().map(|error| format!("error: {error}"));
        let omitted = (self.omitted > 0).then(|| format!("and {} more", self.omitted));
        let cut = self.is_cut_short.then(|| "the rest is not read; is this a sentinel's configuration?".to_owned());
        f.write_str(&warnings.chain(errors).chain(cut.or(omitted)).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Report {}
