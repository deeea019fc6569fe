//! Every place where any of a batch of patterns lies within some mismatches.
//!
//! Records are gathered end to end, and cut into stretches for the threads. The kernel screens each
//! stretch, and what passes is counted again in full, within its own record.

mod patterns;
mod planes;

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::sliced::{LINE_BITS, Steps};
use rayon::prelude::*;
use strum::Display;

use crate::Error;
use patterns::Targets;

/// The number of kernel steps in a stretch of text, unless the stretch has too many hits.
const MAX_STRIDE: usize = 256;
/// The number of steps that stay in the first-level cache while every pattern passes over them.
const BLOCK_STEPS: usize = 32;
const STRETCHES_PER_THREAD: usize = 4;
/// A stretch with more hits than this is split, down to a single step.
const MAX_HITS: usize = 1 << 18;

/// What a text and its patterns are made of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Symbols {
    /// Bases in either case, with U for T. Patterns may hold IUPAC codes.
    #[default]
    Dna,
    /// Letters in either case. Each matches only itself.
    Protein,
    /// Any bytes.
    Bytes,
}

/// The options of a [`Locator`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocateOptions {
    /// The most mismatches that a hit may have.
    pub max_mismatches: usize,
    /// The alphabet of the text and the patterns. The default is DNA.
    pub symbols: Symbols,
    /// Whether DNA is searched for each pattern's reverse complement too, which is the default.
    pub both_strands: bool,
    /// Bases that must follow each pattern without a mismatch, such as `NGG`. A hit includes them.
    pub pam: Option<String>,
    /// Whether an N or another ambiguity code in the text matches the bases that it may stand for.
    /// By default it matches nothing, not even an N.
    pub n_matches: bool,
    /// The CPU kernels to use. The default is the fastest that the CPU has.
    pub kernels: Kernels,
}

impl LocateOptions {
    /// Makes the options for a search of DNA, on both strands.
    pub fn new(max_mismatches: usize) -> Self {
        Self {
            max_mismatches,
            symbols: Symbols::Dna,
            both_strands: true,
            pam: None,
            n_matches: false,
            kernels: Kernels::default(),
        }
    }
}

/// Which of a pattern and its reverse complement lies in the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Display)]
pub enum Strand {
    /// The pattern itself lies in the text.
    #[strum(to_string = "+")]
    Forward,
    /// The pattern's reverse complement lies in the text.
    #[strum(to_string = "-")]
    Reverse,
}

/// A place where a pattern matches. On either strand, positions count along the text as it was
/// given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site<'a> {
    /// The pattern's number, from 0.
    pub pattern: usize,
    /// The name of the record that holds the match.
    pub record: &'a str,
    /// The position of the first symbol within the record, from 0.
    pub start: u64,
    /// The position just past the last symbol.
    pub end: u64,
    /// The strand that matches. A palindrome is a hit on both.
    pub strand: Strand,
    /// The number of mismatches.
    pub distance: usize,
}

/// The name and the start of one record of the text, such as a chromosome.
struct RecordStart {
    name: String,
    /// The position of the record's first symbol, among all the symbols so far.
    start: u64,
}

/// Finds patterns in a text that comes in pieces, in memory that does not grow with it. It misses
/// nothing. Sites come in order of record, start, pattern and strand.
///
/// ```
/// use nomiss_stream::{Error, LocateOptions, Locator, Site, Strand};
///
/// let mut found = Vec::new();
/// let mut take = |site: Site| Ok::<_, Error>(found.push((site.start, site.strand)));
/// let mut locator = Locator::new(&["GACA"], &LocateOptions::new(0))?;
/// locator.start_record("chr1");
/// locator.push(b"ttGAcaTTGTC", &mut take)?;
/// locator.finish(&mut take)?;
/// assert_eq!(found, [(2, Strand::Forward), (7, Strand::Reverse)]);
/// # Ok::<(), nomiss_stream::Error>(())
/// ```
pub struct Locator {
    targets: Targets,
    kernels: Kernels,
    /// The buffered text, as symbol codes, in which hits may still start.
    codes: Vec<u8>,
    /// How many symbols came before `codes`.
    passed: u64,
    /// The records that reach into `codes`. There is always at least one.
    records: Vec<RecordStart>,
    /// The number of steps in the next stretch, which shrinks where hits are dense.
    stride: usize,
}

/// A match within the buffered text. The order of the fields is the order in which hits are
/// reported.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TargetHit {
    /// Where the match starts in [`Locator::codes`].
    place: usize,
    /// The number of the target that matches.
    target: usize,
    /// The number of mismatches.
    distance: usize,
}

impl Locator {
    /// Prepares a search for `patterns`, which may differ in length.
    ///
    /// # Errors
    ///
    /// [`Error::Pattern`] if a pattern is empty, or if a DNA pattern holds a symbol that is not a
    /// base or an IUPAC code. [`Error::Option`] if there are no patterns, if the PAM has one of
    /// those faults, or if `pam` or `n_matches` is set for symbols other than DNA.
    pub fn new(patterns: &[impl AsRef<[u8]>], options: &LocateOptions) -> Result<Self, Error> {
        let (targets, records) =
            (Targets::new(patterns, options)?, vec![RecordStart { name: String::new(), start: 0 }]);
        Ok(Self {
            targets,
            kernels: options.kernels,
            codes: Vec::new(),
            passed: 0,
            records,
            stride: MAX_STRIDE,
        })
    }

    /// Starts a new record. No hit spans two records. Text before the first record has an empty
    /// name.
    pub fn start_record(&mut self, name: &str) {
        let start = self.passed + self.codes.len() as u64;
        self.records.pop_if(|last| last.start == start);
        self.records.push(RecordStart { name: name.into(), start });
    }

    /// Appends text to the current record, and gives `take` some of the sites so far.
    ///
    /// # Errors
    ///
    /// The first error that `take` returns.
    pub fn push<E>(
        &mut self,
        text: &[u8],
        mut take: impl FnMut(Site) -> Result<(), E>,
    ) -> Result<(), E> {
        let enough = LINE_BITS * MAX_STRIDE * STRETCHES_PER_THREAD * rayon::current_num_threads();
        for piece in text.chunks(LINE_BITS * MAX_STRIDE) {
            self.codes.extend(piece.iter().map(|&byte| self.targets.text_codes[usize::from(byte)]));
            if self.codes.len() >= enough + self.targets.longest {
                self.search(enough, &mut take)?;
            }
        }
        Ok(())
    }

    /// Ends the text, and gives `take` the sites that are left.
    ///
    /// # Errors
    ///
    /// The first error that `take` returns.
    pub fn finish<E>(mut self, mut take: impl FnMut(Site) -> Result<(), E>) -> Result<(), E> {
        self.search(self.codes.len(), &mut take)
    }

    /// Reports the hits that start before `end`, and forgets that much of the text.
    fn search<E>(
        &mut self,
        end: usize,
        take: &mut impl FnMut(Site) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut done = 0;
        while done < end {
            let size = LINE_BITS * self.stride;
            let firsts: Vec<_> = (done..end)
                .step_by(size)
                .take(STRETCHES_PER_THREAD * rayon::current_num_threads())
                .collect();
            let found: Vec<_> = firsts
                .par_iter()
                .map(|&first| self.search_stretch(first..end.min(first + size)))
                .collect();
            let are_sparse = found
                .iter()
                .all(|hits| hits.as_ref().is_some_and(|hits| hits.len() < MAX_HITS / 4));
            for hits in found {
                let Some(hits) = hits else {
                    self.stride = self.stride.div_ceil(4);
                    break;
                };
                hits.into_iter().try_for_each(|hit| take(self.site(hit)))?;
                done += size;
            }
            if are_sparse {
                self.stride = MAX_STRIDE.min(2 * self.stride);
            }
        }
        self.records.drain(..self.record_at(end));
        self.codes.drain(..end);
        self.passed += end as u64;
        Ok(())
    }

    fn record_at(&self, place: usize) -> usize {
        self.records.partition_point(|record| record.start <= self.passed + place as u64) - 1
    }

    fn site(&self, TargetHit { place, target, distance }: TargetHit) -> Site<'_> {
        let (record, target) = (&self.records[self.record_at(place)], &self.targets.all[target]);
        let start = self.passed + place as u64 - record.start;
        let end = start + target.codes.len() as u64;
        Site {
            pattern: target.pattern,
            record: &record.name,
            start,
            end,
            strand: target.strand,
            distance,
        }
    }

    /// Finds the hits that start within `starts`, in order. Returns `None` if there are too many.
    fn search_stretch(&self, starts: Range<usize>) -> Option<Vec<TargetHit>> {
        let (targets, stride) = (&self.targets, starts.len().div_ceil(LINE_BITS));
        let lines = planes::mismatch_lines(
            targets,
            &self.codes[starts.start..],
            stride,
            stride + targets.span - 1,
            self.kernels,
        );
        let (mut hits, mut passed) = (Vec::new(), Vec::new());
        for first in (0..stride).step_by(BLOCK_STEPS) {
            let steps = Steps {
                lines: &lines,
                width: targets.classes.len() + 1,
                range: first..stride.min(first + BLOCK_STEPS),
            };
            for (number, target) in targets.all.iter().enumerate() {
                self.kernels.find_within(
                    &steps,
                    &target.probe,
                    targets.most.min(255) as u8,
                    &mut passed,
                );
                for (step, line) in passed.drain(..) {
                    let places = set_bits(line.0).map(|run| starts.start + run * stride + step);
                    for place in places.take_while(|&place| place < starts.end) {
                        let next = self.records.get(self.record_at(place) + 1);
                        let end = next
                            .map_or(self.codes.len(), |next| (next.start - self.passed) as usize);
                        let text = self.codes[place..end].get(..target.codes.len());
                        hits.extend(
                            text.and_then(|text| targets.verify(target, text))
                                .map(|distance| TargetHit { place, target: number, distance }),
                        );
                    }
                }
                if hits.len() > MAX_HITS && stride > 1 {
                    return None;
                }
            }
        }
        hits.sort_unstable();
        Some(hits)
    }
}

fn set_bits<const WORDS: usize>(words: [u32; WORDS]) -> impl Iterator<Item = usize> {
    words.into_iter().enumerate().flat_map(|(number, word)| {
        let left = std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1)));
        left.take_while(|&word| word != 0)
            .map(move |word| 32 * number + word.trailing_zeros() as usize)
    })
}
