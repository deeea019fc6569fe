//! The native parts of `nomiss.locate` and `nomiss.Stream`.

use std::fs::File;
use std::io::{BufReader, BufWriter, Cursor, Read};
use std::path::PathBuf;

use nomiss::Cancel;
use nomiss_formats::{LongText, Piece, Replacement, read_patterns};
use nomiss_stream::{LocateOptions, Locator, Site, Strand, StreamOptions, Symbols};
use numpy::PyArray1;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde_json::json;

use crate::error::{NativeError, Result, named};
use crate::found::NumpyVector;
use crate::source::{Notes, PythonItems, SourceFile};
use crate::work;

/// Ctrl-C is noticed between pieces of this many symbols.
const PIECE: usize = 1 << 18;
/// The exact method counts each alignment in full, so its pieces also end after this many
/// comparisons.
const PIECE_WORK: u64 = 1 << 27;

/// The patterns or the text of `locate`: a file, or names with their sequences.
#[derive(FromPyObject)]
pub enum NamedSequences<'py> {
    File(Bound<'py, PythonItems>),
    Memory(Vec<(String, PyBackedBytes)>),
}

/// The result of `locate` as the package unpacks it. First come the names of the patterns, and of
/// the records that have hits. Then there are six numbers for each hit: its pattern, record, start,
/// end, whether it is on the reverse strand, and its distance. Last are the notes on the patterns'
/// file.
type SitesTuple<'py> = (Vec<String>, Vec<String>, NumpyVector<'py, i64>, Notes);

#[pyfunction]
pub fn locate<'py>(
    py: Python<'py>,
    patterns: NamedSequences,
    text: NamedSequences,
    max_mismatches: usize,
    alphabet: &str,
    dna: (bool, Option<String>, bool),
) -> Result<SitesTuple<'py>> {
    let mut options = LocateOptions::new(max_mismatches);
    (options.both_strands, options.pam, options.n_matches) = dna;
    options.symbols = match alphabet {
        "dna" => Symbols::Dna,
        "protein" => Symbols::Protein,
        "bytes" => Symbols::Bytes,
        _ => {
            return Err(NativeError::input(format!(
                "the alphabet is dna, protein or bytes, not {alphabet:?}"
            )));
        }
    };
    let (are_bytes, [patterns, text]) = (
        options.symbols == Symbols::Bytes,
        [&patterns, &text].map(|it| match it {
            NamedSequences::File(source) => (source.get().as_file(), &[][..]),
            NamedSequences::Memory(all) => (None, &all[..]),
        }),
    );
    let mut notes = Notes::default();
    let (names, records, numbers) = work::long(py, |cancel| {
        let (names, all): (Vec<_>, Vec<_>) = match patterns {
            (Some(SourceFile { path, dialect }), _) => {
                let read = read_patterns(path, dialect, are_bytes)?;
                notes = (read.notes, read.warnings);
                read.patterns.into_iter().map(|it| (it.name.to_string(), it.symbols)).unzip()
            }
            (None, all) => {
                all.iter().map(|(name, symbols)| (name.clone(), symbols.to_vec())).unzip()
            }
        };
        let (mut locator, mut records, mut numbers) =
            (Locator::new(&all, &options)?, Vec::<String>::new(), Vec::new());
        let mut keep = |Site { pattern, record, start, end, strand, distance, .. }: Site| {
            records.extend(records.last().is_none_or(|last| last != record).then(|| record.into()));
            let is_reverse = i64::from(strand == Strand::Reverse);
            numbers.extend([
                pattern as i64,
                records.len() as i64 - 1,
                start as i64,
                end as i64,
                is_reverse,
                distance as i64,
            ]);
            work::go_on(cancel)
        };
        let mut take = |piece: Piece| match piece {
            Piece::Record(name) => {
                locator.start_record(name);
                Ok(())
            }
            Piece::Symbols(all) => all.chunks(PIECE).try_for_each(|some| {
                work::go_on(cancel).and_then(|()| locator.push(some, &mut keep))
            }),
        };
        match text {
            (Some(SourceFile { path, .. }), _) => {
                LongText::open(path)?.read(!are_bytes, |piece, _| take(piece))
            }
            (None, all) => all.iter().try_for_each(|(name, symbols)| {
                take(Piece::Record(name)).and_then(|()| take(Piece::Symbols(symbols)))
            }),
        }?;
        locator.finish(&mut keep)?;
        Ok((names, records, numbers))
    })?;
    Ok((names, records, PyArray1::from_vec(py, numbers), notes))
}

/// A stream's pattern: its bytes, or the path of a file of them.
#[derive(FromPyObject)]
enum Pattern {
    Memory(PyBackedBytes),
    File(PathBuf),
}

/// Reads a long pattern, and fails once the work is cancelled.
struct PatternReader<'a> {
    bytes: Box<dyn Read + 'a>,
    length: u64,
    cancel: &'a Cancel,
}

impl Read for PatternReader<'_> {
    fn read(&mut self, into: &mut [u8]) -> std::io::Result<usize> {
        if self.cancel.is_cancelled() {
            Err(std::io::Error::other("cancelled"))
        } else {
            self.bytes.read(into)
        }
    }
}

impl Pattern {
    fn open<'a>(&'a self, cancel: &'a Cancel) -> std::io::Result<PatternReader<'a>> {
        Ok(match self {
            Self::Memory(bytes) => {
                let length = bytes.len() as u64;
                PatternReader { bytes: Box::new(Cursor::new(bytes)), length, cancel }
            }
            Self::File(path) => {
                let bytes = Box::new(open(path)?);
                PatternReader { bytes, length: path.metadata()?.len(), cancel }
            }
        })
    }
}

/// Drops whitespace and converts to upper case, as the command line did with the text so far.
fn bare_symbols(text: &[u8]) -> Result<Vec<u8>> {
    if text.contains(&b'>') {
        return Err(NativeError::input(
            "this state is of a sequence, so push it without its headers",
        ));
    }
    Ok(text.iter().filter(|it| !it.is_ascii_whitespace()).map(u8::to_ascii_uppercase).collect())
}

fn open(path: &PathBuf) -> std::io::Result<BufReader<File>> {
    let named = |error: std::io::Error| {
        std::io::Error::new(error.kind(), format!("{}: {error}", path.display()))
    };
    File::open(path).map(BufReader::new).map_err(named)
}

/// The native part of `nomiss.Stream`. The mutex is locked only without the GIL, which the mutex's
/// holder may be waiting for.
#[pyclass(name = "Stream", frozen, module = "nomiss._native")]
pub struct NativeStream(Mutex<nomiss_stream::Stream>);

#[pymethods]
impl NativeStream {
    #[new]
    fn new(
        py: Python,
        pattern: Pattern,
        epsilon: f64,
        confidence: f64,
        seed: u64,
        method: Option<&str>,
        thinning: (Option<u64>, Option<f64>),
    ) -> Result<Self> {
        let mut options = StreamOptions::new(epsilon);
        (options.confidence, options.seed) = (confidence, seed);
        options.method = method.map(|name| named("method", name)).transpose()?;
        (options.thinning.every, options.thinning.radius) = thinning;
        work::long(py, |cancel| {
            let symbols = pattern.open(cancel)?;
            let length = symbols.length;
            Ok(Self(nomiss_stream::Stream::new(symbols, length, options)?.into()))
        })
    }

    #[staticmethod]
    fn resume(py: Python, path: PathBuf, pattern: Option<Pattern>) -> Result<Self> {
        work::long(py, |cancel| {
            let resumed = match &pattern {
                Some(pattern) => nomiss_stream::Stream::resume_with_pattern(open(&path)?, |_| {
                    pattern.open(cancel)
                }),
                None => nomiss_stream::Stream::resume(open(&path)?),
            };
            Ok(Self(resumed?.into()))
        })
    }

    fn push<'py>(
        &self,
        py: Python<'py>,
        text: PyBackedBytes,
    ) -> Result<(NumpyVector<'py, i64>, NumpyVector<'py, f64>)> {
        let (offsets, estimates) = work::long(py, |cancel| {
            let (mut stream, mut found) = (self.0.lock(), (Vec::new(), Vec::new()));
            let is_sequence = stream.options().note == StreamOptions::SEQUENCE_NOTE;
            let text = if is_sequence { &bare_symbols(&text)? } else { &*text };
            let most = if stream.rows() == 0 {
                PIECE_WORK.div_ceil(stream.pattern_length()) as usize
            } else {
                PIECE
            };
            for piece in text.chunks(most.min(PIECE)) {
                work::go_on(cancel)?;
                found.extend(stream.push(piece).iter().map(|it| (it.offset as i64, it.estimate)));
            }
            Ok(found)
        })?;
        Ok((PyArray1::from_vec(py, offsets), PyArray1::from_vec(py, estimates)))
    }

    /// Saves the state. The file is replaced only once the new one is whole.
    fn save(&self, py: Python, path: PathBuf, with_pattern: bool) -> Result<()> {
        work::brief(py, || {
            let mut file = Replacement::create(&path)?;
            let (stream, out) = (self.0.lock(), BufWriter::new(&mut file));
            if with_pattern { stream.save(out) } else { stream.save_without_pattern(out) }?;
            Ok(file.finish()?)
        })
    }

    fn info(&self, py: Python) -> Result<String> {
        work::brief(py, || {
            let it = self.0.lock();
            Ok(json!({
                "method": it.method().to_string(), "rows": it.rows(), "state_bytes": it.state_bytes(),
                "pattern_length": it.pattern_length(), "text_length": it.text_length(),
            }).to_string())
        })
    }
}
