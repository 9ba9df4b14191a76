//! Why a rule, a user or a request is refused.

use std::path::PathBuf;

use bstr::ByteSlice;

use super::MAX_USERS;
use super::user::{MAX_RULE_BYTES, MAX_RULES};
use crate::api::arguments::shown;
use crate::wire::PatternTooLong;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial<'a> {
    Command,
    Channel(&'a [u8]),
}

/// The texts are stock's wherever stock has the error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RuleError {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")]
    BadHash,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. \
         Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. \
         Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The provided database ID is out of range")]
    DatabaseOutOfRange,
    #[error("Unmatched parenthesis in acl selector")]
    UnmatchedParenthesis,
    #[error(transparent)]
    Pattern(#[from] PatternTooLong),
    #[error("A rule can be at most {MAX_RULE_BYTES} bytes long")]
    TooLong,
    #[error("A user can have at most {MAX_RULES} rules")]
    TooManyRules,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("bad rule '{rule}': {cause}")]
pub struct BadRule {
    /// With any password masked.
    pub rule: String,
    pub cause: RuleError,
}

impl BadRule {
    pub fn new(rule: &[u8], cause: RuleError) -> Self {
        // What follows `#` or `!` in a bad rule may well be a password that was meant to follow `>`.
        let rule = match rule.find_byteset("<>#!") {
            Some(mark) => format!("{}******", shown(&rule[..=mark])),
            None => shown(rule).to_string(),
        };
        Self { rule, cause }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum UserError {
    #[error("Usernames can't contain spaces or null characters")]
    BadName,
    #[error("A user name must have 1 to {MAX_RULE_BYTES} bytes")]
    NameLength,
    #[error("There can be at most {MAX_USERS} users")]
    TooMany,
    #[error("the user '{0}' is defined twice")]
    Duplicate(String),
    #[error("a line must have the form 'user <name> <rule> ...'")]
    NotAUserLine,
    #[error("users come either from `user` lines or from the aclfile; remove one or the other")]
    BesideAclFile,
    #[error(transparent)]
    Rule(#[from] BadRule),
}

/// Why the users of a configuration cannot be loaded.
#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error("{}:{line}: {cause}", file.display())]
    Line { file: PathBuf, line: usize, cause: UserError },
    #[error("cannot read the aclfile {}: {cause}", file.display())]
    Unreadable { file: PathBuf, cause: std::io::Error },
}
