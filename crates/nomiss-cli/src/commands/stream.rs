//! `nomiss stream`

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use clap::Args;
use nomiss_formats::{Cell, LongText, Piece};
use nomiss_stream::{Error, Estimate, Method, Stream, StreamOptions};
use serde_json::json;
use strum::VariantNames;

use super::locate::TextAlphabet;
use crate::args::Common;
use crate::choices::named;
use crate::destination::Destination;
use crate::item_args::tell_notes;
use crate::table::{ResultColumn, ResultTable};
use crate::{Usage, counted, is_closed_pipe, progress, tell};

const SEQUENCE: &str = StreamOptions::SEQUENCE_NOTE;

#[derive(Args)]
#[command(
    override_usage = "nomiss stream PATTERN [TEXT] --epsilon E [OPTIONS]\n       nomiss stream --resume FILE [TEXT] [OPTIONS]"
)]
pub struct StreamArgs {
    /// The pattern, then the text: any bytes, or FASTA. The text's default is standard input
    #[arg(value_name = "FILE", num_args = 0..=2)]
    files: Vec<PathBuf>,
    /// The relative error, such as 0.25
    #[arg(long, value_name = "E", required_unless_present = "resume", allow_hyphen_values = true)]
    epsilon: Option<f64>,
    /// The chance that any one estimate is within the relative error [default: 0.95]
    #[arg(long, value_name = "C", allow_hyphen_values = true)]
    confidence: Option<f64>,
    /// The seed of the sketches' random signs [default: 0]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Print only estimates of R or less
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    radius: Option<f64>,
    /// Print only offsets that are multiples of N
    #[arg(long, value_name = "N")]
    every: Option<u64>,
    /// A sketch is far faster from a few million symbols up [default: the one that needs less
    /// memory]
    #[arg(long, value_parser = named::<Method>(Method::VARIANTS))]
    method: Option<Method>,
    /// dna and protein leave out headers and line breaks, and ignore case [default: those for
    /// FASTA, else bytes]
    #[arg(long, conflicts_with = "resume")]
    alphabet: Option<TextAlphabet>,
    /// At the end of the text, save the state here
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Save a smaller state without the pattern, for a receiver who has it
    #[arg(long, requires = "save")]
    without_pattern: bool,
    /// Go on from a saved state; the only other file is then the text
    #[arg(long, value_name = "FILE")]
    resume: Option<PathBuf>,
    /// The pattern, for a state that was saved without it
    #[arg(long, value_name = "FILE", requires = "resume")]
    pattern: Option<PathBuf>,
}

/// Hands `take` a text's symbols, with how many of its bytes are read. Records are joined end to
/// end.
fn read_symbols(
    text: LongText,
    is_sequence: bool,
    mut take: impl FnMut(&[u8], u64) -> Result<()>,
) -> Result<()> {
    text.read(is_sequence, |piece, read| match piece {
        Piece::Symbols(symbols) if is_sequence => take(&symbols.to_ascii_uppercase(), read),
        Piece::Symbols(bytes) => take(bytes, read),
        Piece::Record(_) => Ok(()),
    })
}

/// A pattern's symbols in a temporary file, and their number.
struct SpooledPattern {
    symbols: BufReader<File>,
    length: u64,
}

/// A new or resumed stream, and the text to push into it.
struct StreamInput {
    stream: Stream,
    text: LongText,
}

/// Copies a pattern's symbols to a temporary file, since the sizes of a sketch follow from their
/// number.
fn spool(pattern: LongText, is_sequence: bool) -> Result<SpooledPattern> {
    let (name, mut file, mut end) =
        (pattern.name().to_owned(), BufWriter::new(tempfile::tempfile()?), [None; 2]);
    read_symbols(pattern, is_sequence, |symbols, _| {
        symbols.iter().rev().take(2).rev().for_each(|&symbol| end = [end[1], Some(symbol)]);
        Ok(file.write_all(symbols)?)
    })?;
    if matches!(end, [Some(b'A'..=b'z' | b'\r'), Some(b'\n')]) {
        tell_notes(&name, vec!["its last line break is a symbol too; --alphabet dna or protein leaves line breaks out".into()]);
    }
    let (length, mut file) = (file.stream_position()?, file.into_inner()?);
    file.rewind()?;
    Ok(SpooledPattern { symbols: BufReader::new(file), length })
}

impl StreamArgs {
    fn start(
        &self,
        pattern: &Path,
        text: &mut LongText,
        mut options: StreamOptions,
    ) -> Result<Stream> {
        let mut pattern = LongText::open(pattern)?;
        let is_sequence = match self.alphabet {
            Some(alphabet) => alphabet != TextAlphabet::Bytes,
            None => pattern.form(true)?.has_records || text.form(false)?.has_records,
        };
        options.note = if is_sequence { SEQUENCE.into() } else { String::new() };
        let SpooledPattern { symbols, length } = spool(pattern, is_sequence)?;
        Ok(Stream::new(symbols, length, options)?)
    }

    fn options(&self, epsilon: f64) -> Result<StreamOptions> {
        let mut options = StreamOptions::new(epsilon);
        (options.confidence, options.seed) =
            (self.confidence.unwrap_or(options.confidence), self.seed.unwrap_or(0));
        (options.method, options.thinning.every, options.thinning.radius) =
            (self.method, self.every, self.radius);
        Ok(options.check().map(|()| options)?)
    }

    fn resume(&self, path: &Path) -> Result<Stream> {
        let spooled = |pattern: &Path, note: &str| {
            Ok(spool(LongText::open(pattern)?, note == SEQUENCE)?.symbols)
        };
        let resumed =
            File::open(path).map_err(Error::from).map(BufReader::new).and_then(|saved| match &self
                .pattern
            {
                Some(pattern) => Stream::resume_with_pattern(saved, |note| {
                    spooled(pattern, note).map_err(|error: anyhow::Error| io::Error::other(error))
                }),
                None => Stream::resume(saved),
            });
        let mut stream = resumed.with_context(|| path.display().to_string())?;
        fn agrees<T: PartialEq + Display>(
            flag: &str,
            given: Option<T>,
            saved: T,
        ) -> Result<(), Usage> {
            given.filter(|given| *given != saved).map_or(Ok(()), |given| {
                Err(Usage(format!("the state was made with {flag} {saved}, not {given}")))
            })
        }
        let StreamOptions { epsilon, confidence, seed, mut thinning, .. } = *stream.options();
        agrees("--epsilon", self.epsilon, epsilon).and(agrees(
            "--confidence",
            self.confidence,
            confidence,
        ))?;
        agrees("--seed", self.seed, seed).and(agrees("--method", self.method, stream.method()))?;
        (thinning.every, thinning.radius) =
            (self.every.or(thinning.every), self.radius.or(thinning.radius));
        stream.set_thinning(thinning)?;
        Ok(stream)
    }

    fn open(&self) -> Result<StreamInput> {
        let text =
            |path: Option<&PathBuf>| LongText::open(path.map_or(Path::new("-"), |path| path));
        let usage = |message: &str| Err(Usage(message.into()).into());
        let pattern =
            self.pattern.as_ref().or(self.files.first().filter(|_| self.resume.is_none()));
        let is_stdin = |path: &PathBuf| path == Path::new("-");
        match (&self.resume, &self.files[..]) {
            (_, files)
                if pattern.is_some_and(is_stdin)
                    && files.get(usize::from(self.resume.is_none())).is_none_or(is_stdin) =>
            {
                usage("the pattern and the text cannot both be standard input")
            }
            (Some(_), [_, _]) => usage(
                "with --resume the only file is the text; --pattern gives a pattern that the state lacks",
            ),
            (Some(saved), files) => {
                Ok(StreamInput { stream: self.resume(saved)?, text: text(files.first())? })
            }
            (None, []) => usage("give the pattern's file, and then the text's"),
            (None, [pattern, rest @ ..]) => {
                let (options, mut text) =
                    (self.options(self.epsilon.unwrap_or_default())?, text(rest.first())?);
                Ok(StreamInput { stream: self.start(pattern, &mut text, options)?, text })
            }
        }
    }
}

pub fn run(args: &StreamArgs, common: &Common) -> Result<()> {
    if args.save.as_deref() == Some(Path::new("-")) {
        return Err(
            Usage("--save needs a file, since standard output has the estimates".into()).into()
        );
    }
    // The state's file is opened first, so that a wrong path does not cost a whole pass.
    let (started, saved) =
        (Instant::now(), args.save.as_deref().map(Destination::open).transpose()?);
    let StreamInput { mut stream, text } = args.open()?;
    stream.set_kernels(common.kernel);
    let (ready, before) = (started.elapsed().as_secs_f64(), stream.text_length());

    let bar = progress::beside_results(|| progress::bytes("streaming", text.size()));
    let open_table = || {
        ResultTable::new(
            common,
            &[ResultColumn::count("offset", 12), ResultColumn::number("estimate", 0)],
        )
    };
    // A state is still to be saved once the reader of the estimates has left.
    let unless_unread = |printed: Result<()>| match printed {
        Err(error) if saved.is_some() && is_closed_pipe(&error) => Ok(()),
        printed => printed,
    };
    let (mut table, mut state_bytes) = (None, stream.state_bytes());
    let mut print = |found: &[Estimate]| -> Result<()> {
        let table = if let Some(table) = &mut table { table } else { table.insert(open_table()?) };
        found
            .iter()
            .try_for_each(|it| table.row(&[Cell::Count(it.offset), Cell::Number(it.estimate)]))?;
        Ok(table.flush()?)
    };
    read_symbols(text, stream.options().note == SEQUENCE, |symbols, read| {
        for piece in symbols.chunks(1 << 18) {
            let found = stream.push(piece);
            if stream.text_length() >= stream.pattern_length() {
                unless_unread(print(&found))?;
            }
        }
        state_bytes = if common.stats { state_bytes.max(stream.state_bytes()) } else { 0 };
        bar.set_position(read);
        Ok(())
    })?;
    drop(bar);
    if stream.text_length() < stream.pattern_length() && saved.is_none() {
        let (pattern, text) =
            (counted(stream.pattern_length(), "symbol"), counted(stream.text_length(), "symbol"));
        return Err(Usage(format!("the pattern is longer than the text, so there is no alignment: {pattern} against {text}")).into());
    }
    unless_unread(table.map_or_else(open_table, Ok).and_then(ResultTable::finish))?;
    if let Some(mut saved) = saved {
        if args.without_pattern {
            stream.save_without_pattern(&mut saved)
        } else {
            stream.save(&mut saved)
        }?;
        saved.finish()?;
    }
    if common.stats {
        tell(json!({
            "backend": "cpu", "kernel": common.kernel.name(), "method": stream.method().to_string(), "rows": stream.rows(),
            "state_bytes": state_bytes, "pattern_length": stream.pattern_length(), "symbols": stream.text_length() - before,
            "pattern_seconds": ready, "seconds": started.elapsed().as_secs_f64(),
        }));
    }
    Ok(())
}
