//! One entry of the log, before it has a format.

use std::fmt;
use std::time::SystemTime;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata};

use crate::config::LogLevel;

pub struct Record {
    pub time: SystemTime,
    pub level: LogLevel,
    pub message: String,
    pub fields: Vec<(&'static str, Value)>,
}

impl Record {
    pub fn new(level: LogLevel, message: String) -> Self {
        Self { time: SystemTime::now(), level, message, fields: Vec::new() }
    }

    pub fn from_event(event: &Event<'_>, keeps_fields: bool) -> Self {
        let mut visitor = Visitor { record: Self::new(level_of(event.metadata()), String::new()), keeps_fields };
        event.record(&mut visitor);
        visitor.record
    }

    /// Roughly the memory that it holds.
    pub fn size(&self) -> usize {
        let fields = self.fields.iter().map(|field| size_of_val(field) + field.1.as_str().map_or(0, str::len));
        size_of::<Self>() + self.message.len() + fields.sum::<usize>()
    }
}

fn level_of(metadata: &Metadata<'_>) -> LogLevel {
    match *metadata.level() {
        Level::TRACE => LogLevel::Debug,
        Level::DEBUG => LogLevel::Verbose,
        Level::INFO => LogLevel::Notice,
        Level::WARN | Level::ERROR => LogLevel::Warning,
    }
}

struct Visitor {
    record: Record,
    keeps_fields: bool,
}

impl Visitor {
    fn keep<T: Into<Value>>(&mut self, field: &Field, value: impl FnOnce() -> T) {
        if self.keeps_fields {
            self.record.fields.push((field.name(), value().into()));
        }
    }
}

impl Visit for Visitor {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => self.record.message = format!("{value:?}"),
            _ => self.keep(field, || format!("{value:?}")),
        }
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.keep(field, || value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.keep(field, || value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.keep(field, || value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.keep(field, || value);
    }
}
