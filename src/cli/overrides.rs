//! `--directive value …` on the command line, split into directives the way stock does it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use bstr::BString;

use crate::wire::split_words;

/// It does not quote the word, which may be a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("after the file come only directives, each written as --name value")]
pub struct StrayWord;

/// Gives each directive as its words.
pub fn parse(arguments: &[OsString]) -> Result<Vec<Vec<BString>>, StrayWord> {
    let mut directives: Vec<Vec<BString>> = Vec::new();
    for argument in arguments.iter().map(|argument| argument.as_bytes()) {
        // A first value may itself begin with dashes, as in `--requirepass --x`.
        let lacks_value = directives.last().is_some_and(|words| words.len() == 1 && !is_mode_flag(words));
        match argument.strip_prefix(b"--") {
            Some(start) if !lacks_value => directives.push(words_of(start)),
            _ => directives.last_mut().ok_or(StrayWord)?.push(argument.into()),
        }
    }
    directives.retain(|words| !words.is_empty() && !is_mode_flag(words));
    Ok(directives)
}

/// Container manifests often put a whole directive in one argument: `"--port 26380"`.
fn words_of(text: &[u8]) -> Vec<BString> {
    // With unbalanced quotes it stays one word, which is then refused as an unknown directive.
    split_words(text).unwrap_or_else(|_| vec![text.into()])
}

/// A bare `--sentinel` tells `redis-server` to be what this program always is.
fn is_mode_flag(words: &[BString]) -> bool {
    matches!(words, [only] if only.eq_ignore_ascii_case(b"sentinel"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(arguments: &[&str]) -> Result<Vec<String>, StrayWord> {
        let directives = parse(&arguments.iter().map(OsString::from).collect::<Vec<_>>())?;
        Ok(directives.iter().map(|words| BString::from(bstr::join("|", words)).to_string()).collect())
    }

    #[test]
    fn each_double_dash_starts_a_directive() {
        let arguments = ["--sentinel", "--bind", "127.0.0.1", "-::1", "--logfile", "", "--sentinel"];
        assert_eq!(lines(&arguments).unwrap(), ["bind|127.0.0.1|-::1", "logfile|"]);
    }

    #[test]
    fn sentinel_with_values_is_a_directive() {
        assert_eq!(lines(&["--sentinel", "announce-port", "1"]).unwrap(), ["sentinel|announce-port|1"]);
    }

    #[test]
    fn a_first_value_may_begin_with_dashes() {
        assert_eq!(lines(&["--requirepass", "--x y", "--port", "1"]).unwrap(), ["requirepass|--x y", "port|1"]);
    }

    #[test]
    fn one_argument_may_hold_a_whole_directive() {
        assert_eq!(lines(&["--port 1", "--dir", "/a b"]).unwrap(), ["port|1", "dir|/a b"]);
    }

    #[test]
    fn a_value_needs_a_directive() {
        assert_eq!(lines(&["26379"]), Err(StrayWord));
    }
}
