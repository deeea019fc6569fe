//! Encodes symbols, and prepares each pattern for the kernel's screen and for verification.
//!
//! A nucleotide's code is its set of bases, a bit for each, and two match if they share one. Any
//! other symbol is its own code.

use nomiss_kernels::sliced::Probe;

use super::{LocateOptions, Strand, Symbols};
use crate::Error;

/// The IUPAC letter of each nucleotide code.
const NUCLEOTIDES: &[u8; 16] = b"-ACMGRSVTWYHKDBN";
/// The screen looks at no more than this many of a pattern's first positions.
const MAX_SPAN: usize = 1024;

/// The set of bases that an IUPAC letter stands for, or 0 for any other symbol.
fn bases(symbol: u8) -> u8 {
    let symbol = match symbol.to_ascii_uppercase() {
        b'U' => b'T',
        other => other,
    };
    NUCLEOTIDES.iter().position(|&known| known == symbol).unwrap_or(0) as u8
}

/// A pattern on one strand, as it would lie in the text.
pub(super) struct Target {
    pub(super) pattern: usize,
    pub(super) strand: Strand,
    pub(super) codes: Vec<u8>,
    /// The positions of the PAM, which allow no mismatch.
    exact: std::ops::Range<usize>,
    pub(super) probe: Probe,
}

/// All the patterns on all their strands, with what they share.
pub(super) struct Targets {
    pub(super) all: Vec<Target>,
    /// Whether codes are sets of bases, as they are for DNA.
    pub(super) are_sets: bool,
    /// The most mismatches that a hit may have.
    pub(super) most: usize,
    /// The code of each byte of a text.
    pub(super) text_codes: [u8; 256],
    /// The distinct codes in the patterns. A step has a line for each, and then one that never
    /// mismatches.
    pub(super) classes: Vec<u8>,
    /// The length of the longest target.
    pub(super) longest: usize,
    /// How many steps a probe reads.
    pub(super) span: usize,
}

impl Targets {
    pub(super) fn new(
        patterns: &[impl AsRef<[u8]>],
        options: &LocateOptions,
    ) -> Result<Self, Error> {
        let are_sets = options.symbols == Symbols::Dna;
        if !are_sets && (options.pam.is_some() || options.n_matches) {
            return Err(Error::Option(format!(
                "a PAM and a matching N are for dna, not for {}",
                options.symbols
            )));
        }
        if patterns.is_empty() {
            return Err(Error::Option("there are no patterns".into()));
        }
        let pam =
            options.pam.as_ref().map(|pam| encode(pam.as_bytes(), options.symbols)).transpose();
        let pam =
            pam.map_err(|fault| Error::Option(format!("the PAM {fault}")))?.unwrap_or_default();
        let mut all = Vec::new();
        for (number, pattern) in patterns.iter().enumerate() {
            let own = encode(pattern.as_ref(), options.symbols)
                .map_err(|fault| Error::Pattern { number, fault })?;
            let (codes, probe) = ([&own[..], &pam].concat(), Probe::default);
            // Reversing a set's four bits swaps A with T, and C with G.
            let opposite = codes.iter().rev().map(|code| code.reverse_bits() >> 4).collect();
            all.push(Target {
                pattern: number,
                strand: Strand::Forward,
                exact: own.len()..codes.len(),
                codes,
                probe: probe(),
            });
            if are_sets && options.both_strands {
                all.push(Target {
                    pattern: number,
                    strand: Strand::Reverse,
                    exact: 0..pam.len(),
                    codes: opposite,
                    probe: probe(),
                });
            }
        }

        let text_codes = std::array::from_fn(|byte| match options.symbols {
            Symbols::Dna => Some(bases(byte as u8))
                .filter(|set| options.n_matches || set.is_power_of_two())
                .unwrap_or(0),
            Symbols::Protein => (byte as u8).to_ascii_uppercase(),
            Symbols::Bytes => byte as u8,
        });
        let mut is_used = [false; 256];
        all.iter()
            .flat_map(|target| &target.codes)
            .for_each(|&code| is_used[usize::from(code)] = true);
        let classes: Vec<u8> = (0..=u8::MAX).filter(|&code| is_used[usize::from(code)]).collect();
        let spans = all
            .iter_mut()
            .map(|target| target.make_probe(&classes, are_sets, options.max_mismatches));
        let (span, longest) = (
            spans.max().unwrap_or(1),
            all.iter().map(|target| target.codes.len()).max().unwrap_or(1),
        );
        Ok(Self { all, are_sets, most: options.max_mismatches, text_codes, classes, longest, span })
    }

    /// Counts the mismatches between a target and the start of `text`, if the target is a hit
    /// there.
    pub(super) fn verify(
        &self,
        Target { codes, exact, .. }: &Target,
        text: &[u8],
    ) -> Option<usize> {
        let count = |codes: &[u8], text: &[u8]| {
            let differs = |&(&code, &symbol): &(&u8, &u8)| {
                if self.are_sets { code & symbol == 0 } else { code != symbol }
            };
            codes.iter().zip(text).filter(differs).count()
        };
        if count(&codes[exact.clone()], &text[exact.clone()]) > 0 {
            return None;
        }
        let mut pieces = codes.chunks(256).zip(text.chunks(256));
        pieces.try_fold(0, |sum, (codes, text)| {
            Some(sum + count(codes, text)).filter(|&sum| sum <= self.most)
        })
    }
}

impl Target {
    /// Chooses the positions that the screen compares, and returns how many steps it reads.
    ///
    /// The mismatches at some positions are no more than those at all of them, so the screen loses
    /// no hit. It takes enough positions to leave next to nothing of random DNA, and no N, which
    /// tells little.
    fn make_probe(&mut self, classes: &[u8], are_sets: bool, most: usize) -> usize {
        let width = classes.len() + 1;
        let line = |place: usize| {
            (place * width + classes.partition_point(|&class| class < self.codes[place])) as u32
        };
        let telling = (0..self.codes.len().min(MAX_SPAN))
            .filter(|&place| !(are_sets && self.codes[place] == 15));
        let (exact, mut counted): (Vec<_>, Vec<_>) =
            telling.partition(|place| self.exact.contains(place));
        counted.truncate(u8::try_from(most).map_or(0, |_| 16 + 3 * most));
        let four = |places: &[usize]| {
            std::array::from_fn(|at| places.get(at).map_or(width as u32 - 1, |&place| line(place)))
        };
        self.probe = Probe {
            counted: counted.chunks(4).map(four).collect(),
            exact: exact.iter().map(|&place| line(place)).collect(),
        };
        counted.into_iter().chain(exact).max().map_or(1, |last| last + 1)
    }
}

fn encode(pattern: &[u8], symbols: Symbols) -> Result<Vec<u8>, String> {
    let code = |(place, &symbol): (usize, &u8)| match symbols {
        Symbols::Dna if bases(symbol) == 0 => Err(format!(
            "holds '{}' at position {place}, which is not a base or an IUPAC code",
            symbol.escape_ascii()
        )),
        Symbols::Dna => Ok(bases(symbol)),
        Symbols::Protein => Ok(symbol.to_ascii_uppercase()),
        Symbols::Bytes => Ok(symbol),
    };
    if pattern.is_empty() {
        Err("is empty".into())
    } else {
        pattern.iter().enumerate().map(code).collect()
    }
}
