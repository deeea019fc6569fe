//! Long texts, a piece at a time, and the patterns to look for in them.

use std::io::BufRead;
use std::path::Path;

use nomiss::{Fault, Id, Kind};

use crate::compressed::decompress;
use crate::error::malformed;
use crate::input::{Input, Progress, name_of};
use crate::options::Context;
use crate::records::{RawRecord, RecordParser};
use crate::text::lines::{self, Lines, MAX_LINE_BYTES, SNIFFED_BYTES};
use crate::text::sequences::{Flavour, SequenceEvent, Sequences};
use crate::{Dialect, Expected, Position, Problem, Purpose, ReadError, detect, foreign};

/// About how many bytes of a long text are handed on at once.
const PIECE_BYTES: usize = 1 << 20;

/// What the start of a long text looks like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextForm {
    /// Whether it is FASTA or FASTQ.
    pub has_records: bool,
    /// Whether its symbols are bases. Without records, nothing but line breaks may lie among them.
    pub is_dna: bool,
}

/// The next part of a long text.
#[derive(Debug)]
pub enum Piece<'a> {
    /// A record starts, with this name.
    Record(&'a str),
    /// The next symbols of the current record.
    Symbols(&'a [u8]),
}

/// A text of any length, which may be compressed.
pub struct LongText {
    name: String,
    input: Input<'static>,
    progress: Progress,
}

impl LongText {
    /// Opens a file, or standard input for `-`.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be opened or read, or if its compression needs the cargo feature
    /// `compression` and that is off.
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let (name, opened) = (name_of(path), Input::open(path).map_err(Problem::from));
        match opened.and_then(|input| Ok((input.progress.clone(), decompress(input)?))) {
            Ok((progress, input)) => Ok(Self { name, input, progress }),
            Err(problem) => Err(ReadError { name, problem }),
        }
    }

    /// The file's path, or a phrase such as "standard input".
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The size of the file, unless it is a pipe.
    pub fn size(&self) -> Option<u64> {
        self.progress.size()
    }

    /// Infers the text's form from its start. Unless it `may_wait`, it looks only at what a pipe
    /// holds already.
    ///
    /// # Errors
    ///
    /// Fails if the start of the text cannot be read or decompressed.
    pub fn form(&mut self, may_wait: bool) -> Result<TextForm, ReadError> {
        let start = self.input.peek(if may_wait { SNIFFED_BYTES } else { 1 });
        let start =
            start.map_err(|error| ReadError { name: self.name.clone(), problem: error.into() })?;
        let (context, mut symbols) = (Dialect::default(), Vec::new());
        let context = Context::new(Path::new(""), Expected::default(), &context);
        let Ok(SequenceText { mut sequences, has_records }) =
            open_sequences(Input::from_bytes(start), &context)
        else {
            return Ok(TextForm { has_records: false, is_dna: false });
        };
        while let Ok(Some(_)) = sequences.next_event(&mut symbols) {}
        let count = |all: &[u8]| {
            symbols.iter().filter(|symbol| all.contains(&symbol.to_ascii_uppercase())).count()
        };
        let (are_codes, are_bases) = (
            count(b"ACGTUNRYSWKMBDHV-") == symbols.len(),
            5 * count(b"ACGTUN") >= 4 * symbols.len(),
        );
        let has_records = has_records && !symbols.iter().any(|symbol| symbol.is_ascii_control());
        Ok(TextForm {
            has_records,
            is_dna: if has_records {
                are_codes || are_bases
            } else {
                are_codes && are_bases && !start.contains(&b' ')
            },
        })
    }

    /// Checks that the text is not in an unsupported sequence format, whose offsets would be wrong.
    /// Unless it `may_wait`, it looks only at what a pipe holds already.
    ///
    /// # Errors
    ///
    /// Fails if the start of the text cannot be read, or shows a format such as GenBank, SAM or
    /// 2bit.
    pub fn refuse_foreign(&mut self, may_wait: bool) -> Result<(), ReadError> {
        let wanted = if may_wait || self.size().is_some() { SNIFFED_BYTES } else { 1 };
        let start = self.input.peek(wanted).map_err(Problem::from);
        let refused = start.and_then(foreign::refuse_as_sequence);
        refused.map_err(|problem| ReadError { name: self.name.clone(), problem })
    }

    /// Hands `take` each piece as it arrives, with how many of the file's bytes have been read. If
    /// `is_sequence`, the text is FASTA, FASTQ or bare letters, and its line breaks are dropped.
    /// Otherwise it is one run of bytes. Where the text has no records, one is named after the
    /// file.
    ///
    /// # Errors
    ///
    /// Stops at the first error from `take` or from reading the file. If `is_sequence`, it also
    /// fails at an unsupported format, a malformed record, or a character that no sequence holds.
    pub fn read<E: From<ReadError>>(
        mut self,
        is_sequence: bool,
        mut take: impl FnMut(Piece, u64) -> Result<(), E>,
    ) -> Result<(), E> {
        if is_sequence {
            self.refuse_foreign(false)?;
        }
        let Self { name, mut input, progress } = self;
        let named = |problem| ReadError { name: name.clone(), problem };
        let mut take = |piece: Piece| take(piece, progress.bytes_read());
        take(Piece::Record(if name == name_of(Path::new("-")) { "-" } else { &name }))?;
        if !is_sequence {
            // A pipe is handed on as it comes, since more may be long in coming.
            let wanted = if progress.size().is_some() { PIECE_BYTES } else { 1 };
            loop {
                let bytes = input.peek(wanted).map_err(|error| named(error.into()))?;
                let (count @ 1.., ()) = (bytes.len(), take(Piece::Symbols(bytes))?) else {
                    return Ok(());
                };
                input.consume(count);
            }
        }
        let (dialect, mut symbols) = (Dialect::default(), Vec::new());
        let SequenceText { mut sequences, .. } =
            open_sequences(input, &Context::new(Path::new(""), Expected::default(), &dialect))
                .map_err(named)?;
        loop {
            let (line, checked) = (sequences.lines.number, symbols.len());
            let event = sequences.next_event(&mut symbols).map_err(named)?;
            let is_junk =
                |symbol: &u8| !symbol.is_ascii_alphabetic() & !matches!(symbol, b'*' | b'-' | b'.');
            if symbols[checked..].iter().fold(false, |any, symbol| any | is_junk(symbol)) {
                let junk =
                    symbols[checked..].iter().copied().find(is_junk).unwrap_or(0).escape_ascii();
                let message = format!(
                    "line {line} holds '{junk}', which no sequence does; --alphabet bytes reads \
                     any text"
                );
                return Err(named(malformed(message)).into());
            }
            let would_wait = progress.size().is_none() && sequences.lines.input.is_drained();
            if !matches!(event, Some(SequenceEvent::Symbols))
                || symbols.len() >= PIECE_BYTES
                || would_wait
            {
                take(Piece::Symbols(&symbols))?;
                symbols.clear();
            }
            match event {
                None => return Ok(()),
                Some(SequenceEvent::Start(record, _)) => take(Piece::Record(&record))?,
                Some(SequenceEvent::Bad(cause, line)) => {
                    return Err(named(Problem::Item(
                        Position::Line(line),
                        Fault::Unreadable(cause),
                    ))
                    .into());
                }
                Some(SequenceEvent::Symbols) => {}
            }
        }
    }
}

/// A long text that is read as sequences.
struct SequenceText<'a> {
    sequences: Sequences<'a>,
    /// Whether the text starts with a record, and not with bare letters.
    has_records: bool,
}

/// Opens a text as FASTA, FASTQ or bare letters.
fn open_sequences<'a>(input: Input<'a>, context: &Context) -> Result<SequenceText<'a>, Problem> {
    let mut input = lines::decode(input, context)?;
    let wanted = if input.starts_with(b"@")? { SNIFFED_BYTES } else { 1 };
    let start = input.peek(wanted)?;
    // The rest of a record, which a resumed stream starts with, may be followed by another.
    let is_bare = start
        .split(|byte| b"\r\n".contains(byte))
        .next()
        .is_some_and(|line| !line.is_empty() && line.iter().all(u8::is_ascii_alphabetic));
    let flavour = Flavour::of(start).filter(|_| !is_bare);
    let lines = Lines::new(input, context);
    let sequences = match flavour {
        Some(flavour) => Sequences::new(lines, flavour),
        None => Sequences::without_header(lines),
    };
    Ok(SequenceText { sequences, has_records: flavour.is_some() })
}

/// One of a file's patterns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pattern {
    /// The pattern's id, or else its number from 0.
    pub name: Id,
    /// Where the pattern is in its file.
    pub position: Position,
    /// The pattern's symbols, as they were written.
    pub symbols: Vec<u8>,
}

/// The patterns of a file, and what its user should be told.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Patterns {
    /// The patterns, in the file's order.
    pub patterns: Vec<Pattern>,
    /// Notes on how the file was read, as from [`Reader::take_notes`](crate::Reader::take_notes).
    pub notes: Vec<String>,
    /// Warnings, as from [`Reader::take_warnings`](crate::Reader::take_warnings).
    pub warnings: Vec<String>,
}

/// Reads sequences of any lengths, from any format that holds text. With `as_bytes`, each line that
/// is not empty is a pattern, unless the dialect names a column or the file is FASTA.
///
/// # Errors
///
/// Fails if the file cannot be read or is malformed, if it lacks a column that the `dialect` names,
/// or if any row is not a sequence.
pub fn read_patterns(
    path: &Path,
    dialect: &Dialect,
    as_bytes: bool,
) -> Result<Patterns, ReadError> {
    let expected = Expected { kind: Some(Kind::Sequence), ..Expected::default() };
    let purpose = Purpose::Query(Default::default());
    let mut context = Context::new(path, expected, dialect).with_purpose(&purpose);
    let mut read = || {
        let mut input = decompress(Input::open(path)?)?;
        let has_records = input.starts_with(b">")?
            && input
                .peek(SNIFFED_BYTES)?
                .split(|&byte| byte == b'\n')
                .nth(1)
                .is_some_and(|line| !line.is_empty() && !line.starts_with(b">"));
        if as_bytes && dialect.value_columns.is_empty() && !has_records {
            return byte_patterns(input);
        }
        let mut parser: Box<dyn RecordParser> = detect::records(input, &mut context)?;
        let pattern = |(number, record): (usize, Result<RawRecord, Problem>)| {
            let record = record?;
            let (symbols, position) = (record.text().map(Vec::from), record.position);
            let item = record.item.map_err(Fault::Unreadable).and_then(|item| {
                Ok((item.label.id, symbols.ok_or(Fault::WrongForm("a sequence"))?))
            });
            let (id, symbols) = item.map_err(|fault| Problem::Item(position.clone(), fault))?;
            Ok(Pattern {
                name: id
                    .filter(|_| !dialect.ignores_ids())
                    .unwrap_or_else(|| number.to_string().into()),
                position,
                symbols,
            })
        };
        std::iter::from_fn(|| parser.next().transpose()).enumerate().map(pattern).collect()
    };
    let patterns = read().map_err(|problem| ReadError { name: name_of(path), problem })?;
    context.remarks.finish();
    Ok(Patterns {
        patterns,
        notes: context.remarks.take_notes(),
        warnings: context.remarks.take_warnings(),
    })
}

fn byte_patterns(mut input: Input) -> Result<Vec<Pattern>, Problem> {
    let (mut patterns, mut symbols) = (Vec::new(), Vec::new());
    for line in 1.. {
        match std::io::Read::take(&mut input, MAX_LINE_BYTES as u64)
            .read_until(b'\n', &mut symbols)?
        {
            0 => break,
            MAX_LINE_BYTES => {
                return Err(malformed(format!(
                    "line {line} is over {MAX_LINE_BYTES} bytes long; `nomiss stream` takes a \
                     long pattern"
                )));
            }
            _ => drop(
                symbols
                    .pop_if(|end| *end == b'\n')
                    .and_then(|_| symbols.pop_if(|end| *end == b'\r')),
            ),
        }
        if !symbols.is_empty() {
            patterns.push(Pattern {
                name: patterns.len().to_string().into(),
                position: Position::Line(line),
                symbols: std::mem::take(&mut symbols),
            });
        }
    }
    Ok(patterns)
}
