//! The texts that a configuration was read from, and the findings about their lines.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::ByteSlice;

use crate::config::syntax::line::shown;
use crate::config::{Cause, Diagnostic, Report};

/// A file with more is the wrong file altogether, and would give one for every line.
const MAX_ERRORS: usize = 100;
const MAX_WARNINGS: usize = 1000;

/// One line of one source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub source: usize,
    pub number: usize,
    pub offset: usize,
}

#[derive(Default)]
pub struct Sources {
    texts: Vec<(PathBuf, Rc<[u8]>)>,
    pub report: Report,
}

impl Sources {
    /// Returns the number by which places refer to the text.
    pub fn add(&mut self, path: &Path, text: Rc<[u8]>) -> usize {
        self.texts.push((path.into(), text));
        self.texts.len() - 1
    }

    pub fn paths(&self) -> impl ExactSizeIterator<Item = &Path> {
        self.texts.iter().map(|(path, _)| path.as_path())
    }

    pub fn path_of(&self, place: Place) -> &Path {
        &self.texts[place.source].0
    }

    /// Every line of every text.
    pub fn lines(&self) -> impl Iterator<Item = (Place, &[u8])> {
        self.texts.iter().enumerate().flat_map(|(source, (_, text))| lines_of(source, text))
    }

    pub fn total_bytes(&self) -> usize {
        self.texts.iter().map(|(_, text)| text.len()).sum()
    }

    /// Without a place, the finding is about the main file as a whole.
    pub fn error(&mut self, place: impl Into<Option<Place>>, cause: Cause) {
        self.record(place.into(), cause, MAX_ERRORS, |report| &mut report.errors);
    }

    pub fn warn(&mut self, place: impl Into<Option<Place>>, cause: Cause) {
        self.record(place.into(), cause, MAX_WARNINGS, |report| &mut report.warnings);
    }

    pub fn has_too_many_errors(&self) -> bool {
        self.report.errors.len() == MAX_ERRORS
    }

    fn record(
        &mut self,
        place: Option<Place>,
        cause: Cause,
        most: usize,
        list: fn(&mut Report) -> &mut Vec<Diagnostic>,
    ) {
        if list(&mut self.report).len() == most {
            self.report.omitted += 1;
            return;
        }
        let finding = self.diagnostic(place, cause);
        list(&mut self.report).push(finding);
    }

    pub fn diagnostic(&self, place: Option<Place>, cause: Cause) -> Diagnostic {
        let (file, text) = &self.texts[place.map_or(0, |place| place.source)];
        let line = place.map(|place| (place.number, shown(text[place.offset..].lines().next().unwrap_or_default())));
        Diagnostic { file: file.clone(), line, cause }
    }

    /// The findings in the order of the files and their lines.
    pub fn into_report(mut self) -> Report {
        for list in [&mut self.report.errors, &mut self.report.warnings] {
            list.sort_by_cached_key(|finding| {
                let source = self.texts.iter().position(|(path, _)| *path == finding.file);
                (source, finding.line.as_ref().map_or(usize::MAX, |&(number, _)| number))
            });
        }
        self.report
    }
}

/// The lines of a source's text, with their line ends.
pub fn lines_of(source: usize, text: &[u8]) -> impl Iterator<Item = (Place, &[u8])> {
    text.lines_with_terminator().zip(1..).scan(0, move |end, (line, number)| {
        let offset = std::mem::replace(end, *end + line.len());
        Some((Place { source, number, offset }, line))
    })
}
