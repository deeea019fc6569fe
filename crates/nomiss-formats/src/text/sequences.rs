//! FASTA and FASTQ, wrapped or not, a piece at a time, so that a record may have any length.
//!
//! The usual crates hold a whole record, and refuse wrapped FASTQ or comment lines.

use std::io::BufRead;

use super::lines::{Lines, MAX_LINE_BYTES, NumberedLine, filled_lines};
use crate::error::{excerpt, malformed};
use crate::records::{RawRecord, RecordParser};
use crate::{Position, Problem};

/// Whether a file of sequences is FASTA or FASTQ.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flavour {
    Fasta,
    Fastq,
}

impl Flavour {
    /// Detects the flavour from a file's start. A title may stand above FASTA. A table's first cell
    /// may start with `@`, so FASTQ needs its `+` line, or bases where that has not arrived.
    pub(crate) fn of(start: &[u8]) -> Option<Self> {
        let (mut lines, is_bases) =
            (filled_lines(start), |line: &[u8]| line.iter().all(u8::is_ascii_alphabetic));
        match lines.next()? {
            [b'>', ..] => Some(Self::Fasta),
            [b'@', title @ ..]
                if lines
                    .clone()
                    .any(|line| line == b"+" || line.strip_prefix(b"+") == Some(title))
                    || lines.clone().next().is_some_and(is_bases) =>
            {
                Some(Self::Fastq)
            }
            _ => (lines.next()?.starts_with(b">") && lines.next().is_some_and(is_bases))
                .then_some(Self::Fasta),
        }
    }
}

/// What [`Sequences::next_event`] found next in the file.
pub(crate) enum SequenceEvent {
    /// A record starts. This holds the first word of its header, and the header's line number.
    Start(String, u64),
    /// Symbols were appended to the caller's buffer.
    Symbols,
    /// A fault and its line number. The fault is of the current record, which ends here, or of text
    /// between records.
    Bad(String, u64),
}

/// Reads FASTA or FASTQ, as a stream of events or as whole records.
pub(crate) struct Sequences<'a> {
    pub(crate) lines: Lines<'a>,
    flavour: Flavour,
    /// The header of the record that is being read, and its count of symbols so far.
    header: Option<(NumberedLine, usize)>,
    is_within_line: bool,
    /// The name and line number of the record that [`RecordParser::next`] returns next.
    started: Option<(String, u64)>,
    /// A fault and its line number, which [`RecordParser::next`] found after the record that it
    /// last returned.
    stray: Option<(String, u64)>,
}

impl<'a> Sequences<'a> {
    pub(crate) fn new(lines: Lines<'a>, flavour: Flavour) -> Self {
        Self { lines, flavour, header: None, is_within_line: false, started: None, stray: None }
    }

    /// Reads symbols that no header comes before.
    pub(crate) fn without_header(lines: Lines<'a>) -> Self {
        Self {
            header: Some((NumberedLine { number: 1, text: String::new() }, 0)),
            ..Self::new(lines, Flavour::Fasta)
        }
    }

    pub(crate) fn next_event(
        &mut self,
        symbols: &mut Vec<u8>,
    ) -> Result<Option<SequenceEvent>, Problem> {
        let mark = if self.flavour == Flavour::Fasta { b'>' } else { b'@' };
        loop {
            let (Some(first), is_fasta) = (self.lines.peek()?, self.flavour == Flavour::Fasta)
            else {
                let unfinished = self.header.take().filter(|_| self.flavour == Flavour::Fastq);
                return Ok(unfinished.map(|(header, _)| {
                    SequenceEvent::Bad("it is truncated before its qualities".into(), header.number)
                }));
            };
            match first {
                _ if self.is_within_line => {}
                b' ' | b'\t' => {
                    self.lines.input.consume(1);
                    continue;
                }
                b'+' if !is_fasta && self.header.is_some() => match self.qualities()? {
                    None => continue,
                    bad => return Ok(bad),
                },
                b'@' if !is_fasta && self.header.is_some() => {
                    return Ok(self.header.take().map(|(header, _)| {
                        SequenceEvent::Bad("it has no qualities".into(), header.number)
                    }));
                }
                _ if first == mark
                    || self.header.is_none()
                    || is_fasta && b";#!\xef\x1a".contains(&first) =>
                {
                    match self.header_line(mark)? {
                        None => continue,
                        event => return Ok(event),
                    }
                }
                _ => {}
            }
            let before = symbols.len();
            let append =
                |piece: &[u8]| match is_fasta && memchr::memchr2(b' ', b'\t', piece).is_some() {
                    true => symbols.extend(piece.iter().filter(|byte| !byte.is_ascii_whitespace())),
                    false => symbols.extend_from_slice(piece),
                };
            self.is_within_line = !self.lines.piece(append)?;
            while !self.is_within_line
                && symbols.len() > before
                && symbols.pop_if(|last| last.is_ascii_whitespace()).is_some()
            {}
            self.header.iter_mut().for_each(|(_, count)| *count += symbols.len() - before);
            return Ok(Some(SequenceEvent::Symbols));
        }
    }

    /// Reads a line that holds no symbols. Only a comment or a title may take a header's place.
    fn header_line(&mut self, mark: u8) -> Result<Option<SequenceEvent>, Problem> {
        let Some(line @ NumberedLine { number, .. }) = self.lines.next()? else { return Ok(None) };
        if let Some(rest) = line.text.strip_prefix(char::from(mark)) {
            let name = rest.split_whitespace().next().unwrap_or_default().into();
            self.header = Some((line, 0));
            return Ok(Some(SequenceEvent::Start(name, number)));
        }
        let text = line.text.trim();
        let is_title = self.flavour == Flavour::Fasta
            && self.header.is_none()
            && !text.bytes().all(|byte| byte.is_ascii_uppercase() || b"acgtn".contains(&byte));
        if text.is_empty() || text.starts_with([';', '#', '!', '%']) || is_title {
            self.lines.remarks.count_comments(usize::from(!text.is_empty()));
            return Ok(None);
        }
        while self.lines.peek()?.is_some_and(|first| first != mark) {
            while !self.lines.piece(|_| ())? {}
        }
        self.header = None;
        Ok(Some(SequenceEvent::Bad(
            format!(
                "it has {}, where a header must start with {}",
                excerpt(text),
                char::from(mark)
            ),
            number,
        )))
    }

    /// Reads the `+` line, and as many qualities as there were symbols.
    fn qualities(&mut self) -> Result<Option<SequenceEvent>, Problem> {
        let (Some((header, expected)), Some(plus)) = (self.header.take(), self.lines.next()?)
        else {
            return Ok(None);
        };
        let (mut found, mut are_visible) = (0, true);
        while found < expected && self.lines.peek()?.is_some() {
            let mut count = |piece: &[u8]| {
                found += piece.iter().filter(|byte| !byte.is_ascii_whitespace()).count();
                are_visible &=
                    piece.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
            };
            while !self.lines.piece(&mut count)? {}
        }
        let fault = match plus.text[1..].trim() {
            again if !again.is_empty() && again != header.text[1..].trim() => {
                "its + line names another record".into()
            }
            _ if found != expected => {
                format!("its qualities do not match its {expected} symbols in number")
            }
            _ if !are_visible => "its qualities are not visible ASCII".into(),
            _ => return Ok(None),
        };
        Ok(Some(SequenceEvent::Bad(fault, header.number)))
    }
}

impl RecordParser for Sequences<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        let mut symbols = Vec::new();
        let bad =
            |cause, line| Ok(Some(RawRecord { position: Position::Line(line), item: Err(cause) }));
        if let Some((cause, line)) = self.stray.take() {
            return bad(cause, line);
        }
        let next = loop {
            match self.next_event(&mut symbols)? {
                Some(SequenceEvent::Symbols) if symbols.len() > MAX_LINE_BYTES => {
                    let line = self.started.as_ref().map_or(1, |started| started.1);
                    return Err(malformed(format!(
                        "the record at line {line} has over {MAX_LINE_BYTES} symbols, so it is \
                         not an item; `nomiss locate` searches long texts"
                    )));
                }
                Some(SequenceEvent::Start(name, line)) if self.started.is_none() => {
                    self.started = Some((name, line))
                }
                Some(SequenceEvent::Start(name, line)) => break Some((name, line)),
                Some(SequenceEvent::Bad(cause, line))
                    if self.started.as_ref().is_none_or(|started| started.1 == line) =>
                {
                    self.started = None;
                    return bad(cause, line);
                }
                // The record before it is whole, and comes first.
                Some(SequenceEvent::Bad(cause, line)) => {
                    self.stray = Some((cause, line));
                    break None;
                }
                Some(SequenceEvent::Symbols) => {}
                None => break None,
            }
        };
        let Some((name, line)) = std::mem::replace(&mut self.started, next) else {
            return Ok(None);
        };
        Ok(Some(RawRecord::of_text(
            line,
            Some(name).filter(|name| !name.is_empty()).map(Into::into),
            self.lines.decoding.text(&symbols, line).into(),
        )))
    }
}
