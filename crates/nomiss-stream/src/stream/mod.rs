//! The Hamming distance of a long pattern at every alignment, in one pass over the text.

mod exact;
mod frames;
mod plan;
mod profile;
mod saved;
mod signs;
mod sketched;
mod summary;

use std::io::{self, Read};

use nomiss_kernels::Kernels;
use nomiss_kernels::counting::SIGN_ROWS;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::Error;
use exact::Exact;
use plan::SketchPlan;
use signs::TileSigns;
use sketched::{GROUPS_AT_ONCE, Past, Sketched};
use summary::Summary;

const MAX_LENGTH: u64 = 1 << 40;
const MAX_STATE_BYTES: f64 = (64_u64 << 30) as f64;

fn unknown_method(name: &str) -> Error {
    Error::Option(format!("the method is exact or sketch, not {name:?}"))
}

/// How a [`Stream`] gets its distances.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase", parse_err_ty = Error, parse_err_fn = unknown_method)]
#[non_exhaustive]
pub enum Method {
    /// The stream keeps the pattern and the window. Each alignment takes time in proportion to the
    /// pattern's length.
    Exact,
    /// The stream keeps sketches, whose size grows as the square root of the pattern's length.
    Sketch,
}

/// Which alignments a [`Stream`] reports. The default is all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Thinning {
    /// Only offsets that are multiples of this number are reported. The others are not computed.
    pub every: Option<u64>,
    /// Only estimates of at most this distance are reported. To catch true distances of up to d,
    /// make it d·(1 + ε).
    pub radius: Option<f64>,
}

/// The options of a [`Stream`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamOptions {
    /// The relative error ε, above 0 and below 1.
    pub epsilon: f64,
    /// The chance that any one estimate is within ε. The default is 0.95.
    pub confidence: f64,
    /// The seed of the sketches' random signs. The confidence is over seeds, for a text that does
    /// not depend on the seed.
    pub seed: u64,
    /// The method to use. The default is the one that needs less memory.
    pub method: Option<Method>,
    /// Which alignments to report.
    pub thinning: Thinning,
    /// Any text of the caller's, which is saved with the state.
    pub note: String,
}

impl StreamOptions {
    /// The note of a state whose texts are in upper case, without headers and line breaks.
    #[doc(hidden)]
    pub const SEQUENCE_NOTE: &str = "sequence";

    /// Makes options with a confidence of 0.95, and the seed 0.
    pub fn new(epsilon: f64) -> Self {
        Self {
            epsilon,
            confidence: 0.95,
            seed: 0,
            method: None,
            thinning: Thinning::default(),
            note: String::new(),
        }
    }

    /// Checks that each option is within its range.
    ///
    /// # Errors
    ///
    /// [`Error::Option`] unless `epsilon` and `confidence` are above 0 and below 1, `every` is at
    /// least 1, and `radius` is finite and not negative.
    pub fn check(&self) -> Result<(), Error> {
        let (is_share, Thinning { every, radius }) =
            (|value: f64| value > 0.0 && value < 1.0, self.thinning);
        Err(Error::Option(match radius {
            _ if !is_share(self.epsilon) => {
                format!("epsilon must be above 0 and below 1, such as 0.25, not {}", self.epsilon)
            }
            _ if !is_share(self.confidence) => format!(
                "the confidence must be above 0 and below 1, such as 0.95, not {}",
                self.confidence
            ),
            _ if every == Some(0) => "every must be at least 1".into(),
            Some(radius) if !(radius >= 0.0 && radius.is_finite()) => {
                format!("the radius must be finite and at least 0, not {radius}")
            }
            _ => return Ok(()),
        }))
    }
}

/// The distance at one alignment.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The position of the window's first symbol, in all the text so far.
    pub offset: u64,
    /// The estimated Hamming distance, to three decimals.
    pub estimate: f64,
}

/// Estimates the Hamming distance from a pattern to each window of a text that comes in pieces.
///
/// It is **probabilistic**: each estimate is within a factor of 1 ± ε with the chosen confidence.
/// An exact copy is always estimated at 0. The estimates do not depend on how the text is cut.
///
/// ```
/// use nomiss_stream::{Stream, StreamOptions};
///
/// let mut stream = Stream::new(&b"abc"[..], 3, StreamOptions::new(0.25))?;
/// let found = stream.push(b"xabca");
/// assert!(found.iter().map(|it| (it.offset, it.estimate)).eq([(0, 3.0), (1, 0.0), (2, 3.0)]));
/// # Ok::<(), nomiss_stream::Error>(())
/// ```
pub struct Stream {
    header: StreamHeader,
    state: MethodState,
    kernels: Kernels,
}

/// A stream's settings and progress, with which a saved state starts.
#[derive(Serialize, Deserialize)]
struct StreamHeader {
    options: StreamOptions,
    /// The length of the pattern.
    length: u64,
    /// The CRC-32 of the pattern.
    pattern_sum: u32,
    /// The sizes of the sketches, which the exact method lacks.
    plan: Option<SketchPlan>,
    /// The number of symbols of the text so far.
    seen: u64,
}

impl StreamHeader {
    /// The offset of the first window that is not whole yet.
    fn next_offset(&self) -> u64 {
        (self.seen + 1).saturating_sub(self.length)
    }
}

/// What each method keeps of the pattern and the text.
enum MethodState {
    Exact(Exact),
    Sketched(Box<Sketched>),
}

impl MethodState {
    fn new(mut pattern: impl Read, header: &StreamHeader, kernels: Kernels) -> io::Result<Self> {
        let Some(plan) = header.plan else {
            let mut whole = Vec::new();
            whole.try_reserve_exact(header.length as usize)?;
            if (&mut pattern).take(header.length).read_to_end(&mut whole)? as u64 != header.length {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            return Ok(Self::Exact(Exact { pattern: whole, recent: Vec::new() }));
        };
        let signs = TileSigns::all(plan, header.options.seed);
        let summary = Summary::new(pattern, header.length, plan, &signs, kernels)?;
        Ok(Self::sketched(plan, signs, summary, header))
    }

    fn sketched(
        plan: SketchPlan,
        signs: Vec<TileSigns>,
        pattern: Summary,
        header: &StreamHeader,
    ) -> Self {
        let (past, epsilon) = (Past::new(plan), header.options.epsilon);
        Self::Sketched(Box::new(Sketched { plan, signs, pattern, past, epsilon, last_group: None }))
    }
}

impl Stream {
    /// Starts a stream, by reading the `length` symbols of a pattern once.
    ///
    /// # Errors
    ///
    /// [`Error::Option`] if the options fail [`StreamOptions::check`], if `length` is 0 or over
    /// 2⁴⁰, or if the state would take over 64 GiB. [`Error::Io`] if the pattern cannot be read or
    /// ends early, or if the exact method cannot allocate room for it.
    pub fn new(pattern: impl Read, length: u64, options: StreamOptions) -> Result<Self, Error> {
        options.check()?;
        if !(1..=MAX_LENGTH).contains(&length) {
            let fault = if length == 0 {
                "is empty".into()
            } else {
                format!("is over {MAX_LENGTH} symbols long")
            };
            return Err(Error::Option(format!("the pattern {fault}")));
        }
        let plan = SketchPlan::new(length, options.epsilon, options.confidence);
        let (sketch_bytes, exact_bytes) = (plan.bytes(options.epsilon), 2.0 * length as f64);
        let is_exact =
            options.method.map_or(exact_bytes <= sketch_bytes, |method| method == Method::Exact);
        let bytes = if is_exact { exact_bytes } else { sketch_bytes };
        if bytes > MAX_STATE_BYTES {
            return Err(Error::Option(format!(
                "the state would take {bytes:.1e} bytes; a larger epsilon makes a sketch smaller"
            )));
        }
        let mut header = StreamHeader {
            options,
            length,
            pattern_sum: 0,
            plan: (!is_exact).then_some(plan),
            seen: 0,
        };
        let (mut pattern, kernels) = (Summed::new(pattern), Kernels::default());
        let state = MethodState::new(&mut pattern, &header, kernels)?;
        header.pattern_sum = pattern.sum.finalize();
        Ok(Self { header, state, kernels })
    }

    /// Takes in more text, and returns the alignments that end in it. Pieces of a megabyte or so
    /// are the fastest.
    pub fn push(&mut self, text: &[u8]) -> Vec<Estimate> {
        let Self { header, state, kernels } = self;
        let (Thinning { every, radius }, mut found) = (header.options.thinning, Vec::new());
        let every = every.unwrap_or(1);
        for piece in
            text.chunks(header.plan.map_or(Exact::STEP, |plan| GROUPS_AT_ONCE * plan.block))
        {
            let first = header.next_offset();
            header.seen += piece.len() as u64;
            let multiples = first.div_ceil(every)..header.next_offset().div_ceil(every);
            let offsets: Vec<_> = multiples.map(|multiple| multiple * every).collect();
            let estimates = match state {
                MethodState::Exact(exact) => {
                    exact.append(piece);
                    exact.measure(&offsets, header.seen, *kernels)
                }
                MethodState::Sketched(sketched) => {
                    sketched.append(piece, header.seen, first, *kernels);
                    sketched.estimate(&offsets, header.seen, *kernels)
                }
            };
            let rounded = estimates
                .into_iter()
                .map(|estimate| (1e3 * estimate.min(header.length as f64)).round() / 1e3);
            let all = offsets
                .into_iter()
                .zip(rounded)
                .map(|(offset, estimate)| Estimate { offset, estimate });
            found.extend(all.filter(|it| radius.is_none_or(|radius| it.estimate <= radius)));
        }
        found
    }

    /// Changes which of the alignments to come are reported.
    ///
    /// # Errors
    ///
    /// [`Error::Option`] if `every` is 0, or if `radius` is negative or not finite.
    pub fn set_thinning(&mut self, thinning: Thinning) -> Result<(), Error> {
        let options = StreamOptions { thinning, ..self.header.options.clone() };
        options.check().map(|()| self.header.options = options)
    }

    /// Forces a set of kernels. All give the same estimates.
    pub fn set_kernels(&mut self, kernels: Kernels) {
        self.kernels = kernels;
    }

    /// The stream's options.
    pub fn options(&self) -> &StreamOptions {
        &self.header.options
    }

    /// The method that the stream uses.
    pub fn method(&self) -> Method {
        if self.header.plan.is_some() { Method::Sketch } else { Method::Exact }
    }

    /// The number of rows in the sketches, or 0 for the exact method.
    pub fn rows(&self) -> usize {
        self.header.plan.map_or(0, |plan| plan.tiles * SIGN_ROWS)
    }

    /// The length of the pattern, in symbols.
    pub fn pattern_length(&self) -> u64 {
        self.header.length
    }

    /// The number of symbols of text so far, including those before the stream was resumed.
    pub fn text_length(&self) -> u64 {
        self.header.seen
    }

    /// The memory that the stream holds between pieces, which stops growing once a window is full.
    pub fn state_bytes(&self) -> usize {
        match &self.state {
            MethodState::Exact(Exact { pattern, recent }) => pattern.len() + recent.len(),
            MethodState::Sketched(sketched) => sketched.bytes(),
        }
    }
}

/// A reader that computes the CRC-32 of what passes through it.
struct Summed<R> {
    bytes: R,
    sum: crc32fast::Hasher,
}

impl<R> Summed<R> {
    fn new(bytes: R) -> Self {
        Self { bytes, sum: crc32fast::Hasher::new() }
    }
}

impl<R: Read> Read for Summed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer).inspect(|&count| self.sum.update(&buffer[..count]))
    }
}
