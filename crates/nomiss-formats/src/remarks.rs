//! What a reader has to tell its user and its index, as it goes through a file.

use std::cell::RefCell;
use std::collections::HashSet;
use std::rc::Rc;

use nomiss::Conventions;

/// The most warnings from [`Remarks::warn_once`]. A file with ever new keys could otherwise warn
/// without end.
const MAX_WARNINGS: usize = 50;

/// A handle to the notes, warnings and conventions of one file. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Remarks(Rc<RefCell<RemarkLog>>);

#[derive(Default)]
struct RemarkLog {
    notes: Vec<String>,
    warnings: Vec<String>,
    /// The warnings that [`Remarks::warn_once`] has given.
    said: HashSet<String>,
    comments: u64,
    repeated_headers: u64,
    conventions: Conventions,
}

impl Remarks {
    /// Adds a note on how the file is read.
    pub(crate) fn note(&self, note: impl Into<String>) {
        self.0.borrow_mut().notes.push(note.into());
    }

    /// Warns of a guess that could change an answer, or of something that is left out.
    pub(crate) fn warn(&self, warning: impl Into<String>) {
        self.0.borrow_mut().warnings.push(warning.into());
    }

    /// Gives a warning that many rows may cause, but only the first time.
    pub(crate) fn warn_once(&self, warning: String) {
        let state = &mut *self.0.borrow_mut();
        if state.said.len() > MAX_WARNINGS || state.said.contains(&warning) {
            return;
        }
        state.said.insert(warning.clone());
        let is_last = state.said.len() > MAX_WARNINGS;
        state.warnings.push(if is_last { "there are more such warnings".into() } else { warning });
    }

    pub(crate) fn count_comments(&self, count: usize) {
        self.0.borrow_mut().comments += count as u64;
    }

    pub(crate) fn count_repeated_header(&self) {
        self.0.borrow_mut().repeated_headers += 1;
    }

    /// Notes the lines that were passed over, at the end of the file.
    pub(crate) fn finish(&self) {
        let state = &mut *self.0.borrow_mut();
        let counts =
            [(&mut state.comments, "comment"), (&mut state.repeated_headers, "repeated header")];
        for (count, what) in counts.map(|(count, what)| (std::mem::take(count), what)) {
            let plural = if count == 1 { "" } else { "s" };
            state.notes.extend((count > 0).then(|| format!("passed over {count} {what}{plural}")));
        }
    }

    /// Changes the conventions that an index should remember of the file.
    pub(crate) fn record(&self, change: impl FnOnce(&mut Conventions)) {
        change(&mut self.0.borrow_mut().conventions);
    }

    pub(crate) fn record_untyped(&self, field: &str) {
        self.0.borrow_mut().conventions.untyped_fields.insert(field.into());
    }

    pub(crate) fn conventions(&self) -> Conventions {
        self.0.borrow().conventions.clone()
    }

    pub(crate) fn take_notes(&self) -> Vec<String> {
        std::mem::take(&mut self.0.borrow_mut().notes)
    }

    pub(crate) fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.0.borrow_mut().warnings)
    }
}
