//! Where lines go: standard output or a file, and syslog beside it.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use nix::libc;

use super::format::{Line, Printable};
use super::record::Record;
use crate::config::{LogFormat, LogLevel, LogSettings};

pub struct Output {
    file: Option<(PathBuf, File)>,
    syslog: Option<Syslog>,
    format: LogFormat,
    zone: TimeZone,
}

impl Output {
    pub fn open(settings: &LogSettings) -> io::Result<Self> {
        let file = match &settings.file {
            Some(path) => Some((path.clone(), append_to(path)?)),
            None => None,
        };
        let syslog = settings.syslog_enabled.then(|| Syslog::open(settings));
        Ok(Self { file, syslog, format: settings.format, zone: TimeZone::system() })
    }

    pub fn write(&mut self, records: &[Record]) {
        self.reopen();
        // A log that cannot be written has nowhere to say so.
        let _ = match &self.file {
            Some((_, file)) => self.write_lines(file, records),
            None => self.write_lines(io::stdout().lock(), records),
        };
        if let Some(syslog) = &self.syslog {
            records.iter().for_each(|record| syslog.send(record));
        }
    }

    /// Follows logrotate without a signal. If descriptors have run out, the file that is open will do.
    fn reopen(&mut self) {
        if let Some((path, file)) = &mut self.file
            && let Ok(reopened) = append_to(path)
        {
            *file = reopened;
        }
    }

    fn write_lines(&self, destination: impl Write, records: &[Record]) -> io::Result<()> {
        let mut buffered = BufWriter::new(destination);
        let pid = std::process::id();
        for record in records {
            // Each line is handed over whole, so that other writers to the file cannot get into the middle of it.
            let line = format!("{}\n", Line { record, format: self.format, pid, zone: &self.zone });
            buffered.write_all(line.as_bytes())?;
        }
        buffered.flush()
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

/// The C library's connection to syslog. It knows each system's socket and reconnects by itself.
struct Syslog;

impl Syslog {
    #[expect(unsafe_code, reason = "openlog(3)")]
    fn open(settings: &LogSettings) -> Self {
        let ident: &'static CStr = Box::leak(c_text(&settings.syslog_ident).into_boxed_c_str());
        // The three low bits of a priority are the severity.
        let facility = libc::c_int::from(settings.syslog_facility) << 3;
        // SAFETY: `openlog` keeps the pointer, and `ident` is never freed.
        unsafe { libc::openlog(ident.as_ptr(), libc::LOG_PID | libc::LOG_NDELAY, facility) };
        Self
    }

    #[expect(unsafe_code, reason = "syslog(3)")]
    fn send(&self, record: &Record) {
        let severity = match record.level {
            LogLevel::Debug => libc::LOG_DEBUG,
            LogLevel::Verbose => libc::LOG_INFO,
            LogLevel::Notice => libc::LOG_NOTICE,
            LogLevel::Warning | LogLevel::Nothing => libc::LOG_WARNING,
        };
        let message = c_text(&record.message);
        // SAFETY: the format takes one C string, and `message` is one.
        unsafe { libc::syslog(severity, c"%s".as_ptr(), message.as_ptr()) };
    }
}

fn c_text(text: &str) -> CString {
    // Printable text has no NUL, so this cannot fail.
    CString::new(Printable(text).to_string()).unwrap_or_default()
}
