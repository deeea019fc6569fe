//! The instruction sets, and the choice among them.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod prefetch;

use std::fmt;
use std::str::FromStr;

use crate::dot::{Coding, Refine, Refined, Screened, Screening, refine, screen};
use crate::lanes::{BitLanes, CountLanes, DotLanes, SumKind};
use crate::planes::{self, PlaneCount, PlaneHit};
use crate::popcount::{self, Close, QueryWords, RowGroups};
use crate::sum;
pub use prefetch::prefetch;

/// A set of kernels that this CPU can run. All sets give the same exact hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernels(Isa);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    AvxVnni(avx2::Ymm<true>),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Ymm<false>),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::Neon),
    Portable(portable::Portable),
}

/// What differs between instruction sets, apart from their code.
struct IsaInfo {
    name: &'static str,
    instructions: &'static str,
    slice_cycles: f64,
    word_cycles: f64,
    plane_cycles: f64,
}

/// The registers of an instruction set, and how the loops are fitted to them.
trait InstructionSet: DotLanes + BitLanes {
    fn info(self) -> IsaInfo;

    /// Runs `work` in a function that enables the instructions.
    fn enter<T>(self, work: impl FnOnce() -> T) -> T;

    fn screen(self, job: &Screening, outcome: &mut Screened);

    fn find_close(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64;

    fn bare_loop(self, rounds: usize) -> usize;

    fn coding(self) -> Coding {
        if Self::SUMS == SumKind::Halves { Coding::Narrow } else { Coding::Wide }
    }

    /// Screens `MANY` queries at a time, then `FEW`, and then one.
    fn screen_in_tiles<const MANY: usize, const FEW: usize>(
        self,
        job: &Screening,
        out: &mut Screened,
    ) {
        self.enter(
            #[inline(always)]
            || screen::screen::<_, MANY, FEW>(self, job, out),
        );
    }

    fn count(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64
    where
        Self: CountLanes,
    {
        self.enter(
            #[inline(always)]
            || popcount::find_close(self, groups, queries, found),
        )
    }

    fn count_misses(self, job: &PlaneCount, found: &mut Vec<PlaneHit>) {
        self.enter(
            #[inline(always)]
            || planes::count_misses(self, job, found),
        );
    }

    fn bare_loop_of<const QUERIES: usize>(self, rounds: usize) -> usize {
        self.enter(
            #[inline(always)]
            || screen::bare_loop::<_, QUERIES>(self, rounds),
        )
    }

    fn pair_dots(self, refine: &Refine, refined: &mut Refined) {
        self.enter(
            #[inline(always)]
            || refine::pair_dots(self, refine, refined),
        );
    }
}

macro_rules! dispatch {
    ($kernels:expr, $($call:tt)*) => {
        match $kernels.0 {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(isa) => isa.$($call)*,
            #[cfg(target_arch = "x86_64")]
            Isa::AvxVnni(isa) => isa.$($call)*,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => isa.$($call)*,
            #[cfg(target_arch = "aarch64")]
            Isa::Neon(isa) => isa.$($call)*,
            Isa::Portable(isa) => isa.$($call)*,
        }
    };
}

impl Kernels {
    /// Every set that this CPU can run, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let found = [
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Isa::Avx512),
            #[cfg(target_arch = "x86_64")]
            avx2::Ymm::detect().map(Isa::AvxVnni),
            #[cfg(target_arch = "x86_64")]
            avx2::Ymm::detect().map(Isa::Avx2),
            #[cfg(target_arch = "aarch64")]
            neon::Neon::detect().map(Isa::Neon),
            Some(Isa::Portable(portable::Portable)),
        ];
        found.into_iter().flatten().map(Self)
    }

    /// The name that [`FromStr`] takes: `avx512`, `avxvnni`, `avx2`, `neon` or `portable`.
    pub fn name(self) -> &'static str {
        dispatch!(self, info()).name
    }

    /// The instructions that do the work, in words.
    pub fn instructions(self) -> &'static str {
        dispatch!(self, info()).instructions
    }

    /// The range that the queries' codes must stay in, so that these kernels do not overflow.
    #[doc(hidden)]
    pub fn coding(self) -> Coding {
        dispatch!(self, coding())
    }

    /// Roughly the cycles that it takes to screen 32 coordinates of 16 pairs of a query and a row.
    #[doc(hidden)]
    pub fn slice_cycles(self) -> f64 {
        dispatch!(self, info()).slice_cycles
    }

    /// Roughly the cycles that it takes to count one word of one pair.
    #[doc(hidden)]
    pub fn word_cycles(self) -> f64 {
        dispatch!(self, info()).word_cycles
    }

    /// Roughly the cycles that it takes to add one plane of a block.
    #[doc(hidden)]
    pub fn plane_cycles(self) -> f64 {
        dispatch!(self, info()).plane_cycles
    }

    /// Appends every wanted row of a block that has no more misses than a query allows.
    #[doc(hidden)]
    pub fn count_misses(self, job: &PlaneCount, found: &mut Vec<PlaneHit>) {
        dispatch!(self, count_misses(job, found));
    }

    /// Lists every wanted row whose score passes all of its query's checks, and none that fails the
    /// last. One that fails only an earlier check may be listed. The product of the codes in each
    /// stage must fit an i32.
    #[doc(hidden)]
    pub fn screen(self, job: &Screening, outcome: &mut Screened) {
        assert!(job.panel.coding == self.coding());
        dispatch!(self, screen(job, outcome));
    }

    /// Runs the multiply-adds of [`Self::screen`] alone, as a yardstick. Returns how many it did.
    #[doc(hidden)]
    pub fn bare_loop(self, rounds: usize) -> usize {
        dispatch!(self, bare_loop(rounds))
    }

    /// For each pair, the product of the row's stored bytes and the query's codes, modulo 2³².
    #[doc(hidden)]
    pub fn pair_dots(self, refine: &Refine, refined: &mut Refined) {
        dispatch!(self, pair_dots(refine, refined));
    }

    /// Appends every row that differs in no more bits than a query allows. Returns the share of all
    /// pairs that the screen left to be counted in full.
    #[doc(hidden)]
    pub fn find_close(self, groups: RowGroups, queries: QueryWords, found: &mut Vec<Close>) -> f64 {
        assert_eq!(queries.words.len(), queries.allowances.len() * groups.words);
        dispatch!(self, find_close(groups, queries, found))
    }

    /// Runs plain loops, vectorised for this instruction set. That reaches only what is inlined, so
    /// the closure and all that it calls should be `#[inline(always)]`.
    #[doc(hidden)]
    pub fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(isa) => isa.enter(work),
            // Plain loops gain nothing from VNNI, so one copy serves both.
            #[cfg(target_arch = "x86_64")]
            Isa::AvxVnni(isa) => isa.plain().enter(work),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => isa.enter(work),
            _ => work(),
        }
    }

    /// `Σ term(a[i], b[i])`, with the same bits on every instruction set.
    #[doc(hidden)]
    pub fn sum<A: Copy, B: Copy>(self, a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
        self.vectorised(
            #[inline(always)]
            || sum::sum(a, b, term),
        )
    }
}

impl Default for Kernels {
    /// The fastest set.
    fn default() -> Self {
        Self::available().next().expect("the portable kernels run anywhere")
    }
}

impl fmt::Display for Kernels {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for Kernels {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::available().find(|kernels| kernels.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::available().map(Self::name).collect();
            format!("this CPU has no kernels named {name:?}; it runs {}", names.join(", "))
        })
    }
}
