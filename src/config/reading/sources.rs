//! The texts that a configuration was read from, and the findings about their lines.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use bstr::ByteSlice;

use crate::config::syntax::line::shown;
use crate::config::{Cause, Diagnostic, Report};

/// Of errors and of warnings each. A wrong file altogether would otherwise give one for every line.
const MAX_FINDINGS: usize = 1000;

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

    pub fn total_bytes(&self) -> usize {
        self.texts.iter().map(|(_, text)| text.len()).sum()
    }

    /// Without a place, the finding is about the main file as a whole.
    pub fn error(&mut self, place: impl Into<Option<Place>>, cause: Cause) {
        self.record(place.into(), cause, |report| &mut report.errors);
    }

    pub fn warn(&mut self, place: impl Into<Option<Place>>, cause: Cause) {
        self.record(place.into(), cause, |report| &mut report.warnings);
    }

    fn record(&mut self, place: Option<Place>, cause: Cause, list: fn(&mut Report) -> &mut Vec<Diagnostic>) {
        if list(&mut self.report).len() == MAX_FINDINGS {
            self.report.omitted += 1;
            return;
        }
        let (file, text) = &self.texts[place.map_or(0, |place| place.source)];
        let line = place.map(|place| (place.number, shown(text[place.offset..].lines().next().unwrap_or_default())));
        list(&mut self.report).push(Diagnostic { file: file.clone(), line, cause });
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
