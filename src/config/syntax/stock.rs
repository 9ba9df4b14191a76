//! The words that stock Sentinel 7.0 knows. Tests hold these lists against its binary.

use super::directive::Directive;
use super::line::Line;
use super::state_directive::Kind;
use crate::config::GroupOption;

/// The directives meant for a server that it loads.
const SERVER_DIRECTIVES: &str = include_str!("stock_server_directives.txt");
const ADDED_SETTINGS: &str = "http-listen http-tls log-format tls-groups tls-expected-peer-name requirepass-file \
    tls-key-file-pass-file tls-client-key-file-pass-file sentinel-pass-file mapped-port history-file webhook webhook-file";
/// Without their subcommands.
pub const COMMANDS: &str = "acl auth client command hello info ping psubscribe publish punsubscribe role sentinel shutdown subscribe unsubscribe";
const ADDED_COMMANDS: &str = "quit reset client|setinfo sentinel|explain sentinel|history sentinel|snapshot \
    sentinel|forget sentinel|pause sentinel|resume sentinel|get-primary-addr-by-name sentinel|primaries \
    sentinel|primary sentinel|is-primary-down-by-addr sentinel|meet sentinel|accept sentinel|proxy \
    sentinel|reload sentinel|drain sentinel|undrain";

pub fn knows_directive(Line { name, directive, .. }: &Line<'_>) -> bool {
    use GroupOption::*;
    match directive {
        Directive::Fact(Kind::Option(RebootDownAfter)) => name.starts_with("sentinel master-"),
        Directive::Fact(Kind::Option(option)) => {
            option.is_script()
                || matches!(option, DownAfter | FailoverTimeout | ParallelSyncs | AuthUser | AuthPass | RenameCommand)
        }
        Directive::Fact(kind) => *kind != Kind::Seed && !kind.is_foreign_to_stock(),
        Directive::Fixed(_) => !ADDED_SETTINGS.split(' ').any(|added| added == name.trim_start_matches("sentinel ")),
        Directive::Include | Directive::RenameCommand => true,
        Directive::StateFile | Directive::Listed(_) => false,
        // A module's options have a dot, and pass unread.
        Directive::ForServers => name.contains('.') || SERVER_DIRECTIVES.split_whitespace().any(|known| known == name),
    }
}

/// For one word of a `user` line that we accept.
pub fn knows_rule(word: &[u8]) -> bool {
    let word = String::from_utf8_lossy(word).to_ascii_lowercase();
    let is_known = |rule: &str| match rule.strip_prefix(['+', '-']) {
        Some(command) => !ADDED_COMMANDS
            .split(' ')
            .any(|added| command.strip_prefix(added).is_some_and(|rest| rest.is_empty() || rest.starts_with('|'))),
        None => !["alldbs", "resetdbs"].contains(&rule) && !rule.starts_with("db="),
    };
    // A selector in quotes is one word with several rules. A password may hold anything.
    word.starts_with(['>', '<']) || word.split(' ').all(|rule| is_known(rule.trim_matches(['(', ')'])))
}
