//! `nomiss locate`

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use clap::{Args, ValueEnum};
use nomiss_formats::{Cell, LongText, Pattern, Patterns, Piece, TextForm, read_patterns};
use nomiss_stream::{Error, LocateOptions, Locator, Site, Strand, Symbols};
use serde_json::json;

use crate::args::{Common, Format};
use crate::item_args::{TableArgs, tell_notes, tell_warnings};
use crate::table::{ResultColumn, ResultTable};
use crate::{Usage, progress, tell};

const COLUMNS: [ResultColumn; 6] = [
    ResultColumn::text("pattern", 12),
    ResultColumn::text("record", 16),
    ResultColumn::count("start", 11),
    ResultColumn::count("end", 11),
    ResultColumn::text("strand", 6),
    ResultColumn::count("distance", 0),
];

#[derive(Args)]
pub struct LocateArgs {
    /// FASTA, FASTQ, a table, or a pattern on each line; they may hold IUPAC codes
    patterns: PathBuf,
    /// FASTA, FASTQ or any bytes, compressed or not; - is standard input
    #[arg(required = true, value_name = "TEXT")]
    texts: Vec<PathBuf>,
    /// The most mismatches in a hit
    #[arg(long, short = 'k', value_name = "K")]
    max_mismatches: usize,
    /// Whether to find reverse complements too [default: both for DNA]
    #[arg(long)]
    strand: Option<Strands>,
    /// Bases that must follow each pattern without a mismatch, such as NGG
    #[arg(long, value_name = "BASES")]
    pam: Option<String>,
    /// Let an N or another code in the text match the bases that it may stand for
    #[arg(long)]
    n_matches: bool,
    /// What the text is made of [default: what the start of the first text looks like]
    #[arg(long)]
    alphabet: Option<TextAlphabet>,
    #[command(flatten)]
    table: TableArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Strands {
    Both,
    Forward,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum TextAlphabet {
    #[value(aliases = ["rna", "iupac"])]
    Dna,
    Protein,
    Bytes,
}

impl LocateArgs {
    /// Refuses a text in a format that nomiss does not read, unless `--alphabet bytes` asks for it.
    fn refuse_foreign(&self, text: &mut LongText) -> Result<()> {
        if self.alphabet != Some(TextAlphabet::Bytes) {
            text.refuse_foreign(true)?;
        }
        Ok(())
    }

    /// Chooses the alphabet. The text decides, so that a mistyped pattern is an error and does not
    /// change the search.
    fn symbols(&self, first: &mut LongText) -> Result<Symbols> {
        self.refuse_foreign(first)?;
        let is_for_dna = self.pam.is_some() || self.n_matches || self.strand == Some(Strands::Both);
        let (symbols, how) = match (self.alphabet, first.form(true)?) {
            (Some(TextAlphabet::Protein | TextAlphabet::Bytes), _)
                if self.strand == Some(Strands::Both) =>
            {
                return Err(Usage("only dna has two strands".into()).into());
            }
            (Some(TextAlphabet::Dna), _) | (None, TextForm { has_records: true, is_dna: true }) => {
                return Ok(Symbols::Dna);
            }
            (Some(TextAlphabet::Protein), _) => return Ok(Symbols::Protein),
            (Some(TextAlphabet::Bytes), _) => return Ok(Symbols::Bytes),
            (None, form) if is_for_dna && form.has_records => return Ok(Symbols::Dna),
            (None, form) if is_for_dna || form.is_dna => {
                (Symbols::Dna, "one DNA sequence, without its line breaks")
            }
            (None, form) if form.has_records => {
                (Symbols::Protein, "protein, in which each letter matches only itself")
            }
            (None, _) => (Symbols::Bytes, "plain bytes"),
        };
        tell_notes(first.name(), vec![format!("read as {how}; --alphabet says otherwise")]);
        Ok(symbols)
    }

    /// Reads the patterns, and prints the reader's notes and warnings.
    fn read_patterns(&self, symbols: Symbols) -> Result<Vec<Pattern>> {
        let Patterns { patterns, notes, warnings, .. } =
            read_patterns(&self.patterns, &self.table.dialect(), symbols == Symbols::Bytes)?;
        let file = self.patterns.display();
        tell_notes(&file.to_string(), notes);
        tell_warnings(&file.to_string(), warnings);
        Ok(patterns)
    }

    fn locator(&self, patterns: &[Pattern], symbols: Symbols, common: &Common) -> Result<Locator> {
        let file = self.patterns.display();
        let mut options = LocateOptions::new(self.max_mismatches);
        (options.symbols, options.both_strands) = (symbols, self.strand != Some(Strands::Forward));
        (options.pam, options.n_matches, options.kernels) =
            (self.pam.clone(), self.n_matches, common.kernel);
        match Locator::new(
            &Vec::from_iter(patterns.iter().map(|pattern| &pattern.symbols)),
            &options,
        ) {
            Err(Error::Pattern { number, fault }) => {
                Err(Usage(format!("{file}: the pattern at {} {fault}", patterns[number].position))
                    .into())
            }
            Err(_) if patterns.is_empty() => {
                Err(Usage(format!("{file}: it is empty, so there are no patterns")).into())
            }
            locator => Ok(locator?),
        }
    }
}

pub fn run(args: &LocateArgs, common: &Common) -> Result<()> {
    if args.texts.iter().chain([&args.patterns]).filter(|&path| path == Path::new("-")).count() > 1
    {
        return Err(Usage("only one of the files can be standard input".into()).into());
    }
    let (started, mut first) = (Instant::now(), LongText::open(&args.texts[0])?);
    let symbols = args.symbols(&mut first)?;
    let patterns = args.read_patterns(symbols)?;
    let mut locator = args.locator(&patterns, symbols, common)?;
    let names: Vec<_> = patterns.iter().map(|pattern| pattern.name.to_string()).collect();

    let (mut table, mut hits, mut length) = (ResultTable::new(common, &COLUMNS)?, 0_u64, 0);
    let mut print = |site: Site| {
        let (pattern, record) = (Cell::Text(&names[site.pattern]), Cell::Text(site.record));
        let [start, end, distance] = [site.start, site.end, site.distance as u64].map(Cell::Count);
        let strand = Cell::Word(if site.strand == Strand::Forward { "+" } else { "-" });
        hits += 1;
        let is_bed = table.is(Format::Bed);
        anyhow::Ok(table.row(&if is_bed {
            [record, start, end, pattern, distance, strand]
        } else {
            [pattern, record, start, end, strand, distance]
        })?)
    };
    for text in
        [Ok(first)].into_iter().chain(args.texts[1..].iter().map(|path| LongText::open(path)))
    {
        let mut text = text?;
        args.refuse_foreign(&mut text)?;
        let bar = progress::beside_results(|| {
            progress::bytes(&format!("searching {}", text.name()), text.size())
        });
        text.read(symbols != Symbols::Bytes, |piece, read| {
            match piece {
                Piece::Record(name) => locator.start_record(name),
                Piece::Symbols(symbols) => {
                    length += symbols.len();
                    bar.set_position(read);
                    locator.push(symbols, &mut print)?;
                }
            }
            anyhow::Ok(())
        })?;
    }
    locator.finish(&mut print)?;
    table.finish()?;
    if common.stats {
        let (kernel, seconds) = (common.kernel.name(), started.elapsed().as_secs_f64());
        tell(json!({
            "backend": "cpu", "kernel": kernel, "items": length, "queries": names.len(), "candidates": hits,
            "verified": 0, "symbols": length, "hits": hits, "seconds": seconds,
        }));
    }
    Ok(())
}
