//! A record as one line of text. Whatever the record holds, the line has no control character in it.

use std::fmt::{self, Write};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::Value;

use super::record::Record;
use crate::config::{LogFormat, LogLevel};

pub struct Line<'a> {
    pub record: &'a Record,
    pub format: LogFormat,
    pub pid: u32,
    pub zone: &'a TimeZone,
}

impl fmt::Display for Line<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { record, pid, .. } = *self;
        let time = Timestamp::try_from(record.time).unwrap_or_default().to_zoned_datetime(self.zone.clone());
        let iso_time = time.strftime("%Y-%m-%dT%H:%M:%S%.3f%:z");
        let (mark, level) = names_of(record.level);
        let message = &record.message;
        match self.format {
            LogFormat::Legacy => {
                write!(f, "{pid}:X {} {mark} {}", time.strftime("%d %b %Y %H:%M:%S%.3f"), Printable(message))
            }
            LogFormat::Logfmt => {
                write!(f, "pid={pid} role=sentinel timestamp={iso_time} level={level} message={}", Quoted(message))?;
                record.fields.iter().try_for_each(|(name, value)| match value {
                    Value::String(text) if is_bare_word(text) => write!(f, " {name}={text}"),
                    Value::String(text) => write!(f, " {name}={}", Quoted(text)),
                    other => write!(f, " {name}={other}"),
                })
            }
            LogFormat::Json => {
                write!(f, r#"{{"pid":{pid},"role":"sentinel","timestamp":"{iso_time}","level":"{level}""#)?;
                write!(f, r#","message":{}"#, Quoted(message))?;
                record.fields.iter().try_for_each(|(name, value)| match value {
                    Value::String(text) => write!(f, r#","{name}":{}"#, Quoted(text)),
                    other => write!(f, r#","{name}":{other}"#),
                })?;
                f.write_char('}')
            }
        }
    }
}

fn names_of(level: LogLevel) -> (char, &'static str) {
    match level {
        LogLevel::Debug => ('.', "debug"),
        LogLevel::Verbose => ('-', "verbose"),
        LogLevel::Notice => ('*', "notice"),
        LogLevel::Warning | LogLevel::Nothing => ('#', "warning"),
    }
}

/// Could end a line or drive a terminal.
fn is_unprintable(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}' | '\u{2029}')
}

fn is_bare_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && !br#""=\"#.contains(&byte))
}

/// Text as it is, but for what is unprintable.
pub struct Printable<'a>(pub &'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| write_escaped(f, character))
    }
}

/// A string of JSON, which readers of logfmt understand too.
struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        self.0.chars().try_for_each(|character| match character {
            '"' | '\\' => write!(f, "\\{character}"),
            _ => write_escaped(f, character),
        })?;
        f.write_char('"')
    }
}

fn write_escaped(f: &mut fmt::Formatter<'_>, character: char) -> fmt::Result {
    match character {
        '\n' => f.write_str("\\n"),
        '\r' => f.write_str("\\r"),
        '\t' => f.write_str("\\t"),
        _ if is_unprintable(character) => write!(f, "\\u{:04x}", u32::from(character)),
        _ => f.write_char(character),
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    use super::*;

    fn line(format: LogFormat, text: &str) -> String {
        let record = Record {
            time: UNIX_EPOCH + Duration::from_millis(1_796_095_846_070),
            level: LogLevel::Warning,
            message: text.into(),
            fields: vec![("group", text.into()), ("epoch", 7.into())],
        };
        Line { record: &record, format, pid: 42, zone: &TimeZone::UTC }.to_string()
    }

    #[test]
    fn the_legacy_format_is_stocks() {
        assert_eq!(line(LogFormat::Legacy, "+sdown master m"), "42:X 01 Dec 2026 03:30:46.070 # +sdown master m");
    }

    #[test]
    fn logfmt_quotes_only_what_needs_it() {
        let start = "pid=42 role=sentinel timestamp=2026-12-01T03:30:46.070+00:00 level=warning";
        assert_eq!(line(LogFormat::Logfmt, "m"), format!(r#"{start} message="m" group=m epoch=7"#));
        assert_eq!(line(LogFormat::Logfmt, "a=\""), format!(r#"{start} message="a=\"" group="a=\"" epoch=7"#));
    }

    #[test]
    fn text_cannot_forge_a_line() {
        let text = "a\r\n1:X \x1b[2J\0\u{85}\u{2028}\"\\é";
        for format in [LogFormat::Legacy, LogFormat::Logfmt, LogFormat::Json] {
            assert!(!line(format, text).contains(is_unprintable), "{format:?}");
        }
        let parsed: Value = serde_json::from_str(&line(LogFormat::Json, text)).unwrap();
        assert_eq!((&parsed["message"], &parsed["group"], &parsed["epoch"]), (&text.into(), &text.into(), &7.into()));
    }
}
