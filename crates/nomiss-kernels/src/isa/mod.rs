//! The instruction sets, and the choice among them.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use std::fmt;
use std::str::FromStr;

use crate::dot::{Panel, PanelTerms, ROW_STEP, Refine, Tile};
use crate::popcount::{Close, Groups, Queries};

/// A set of kernels that this CPU can run. All sets give the same exact hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernels(Isa);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Isa {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    Portable(portable::Portable),
}

/// What differs between instruction sets, apart from their code.
struct Traits {
    name: &'static str,
    instructions: &'static str,
    query_code_limit: i8,
    slice_cycles: f64,
}

macro_rules! dispatch {
    ($kernels:expr, $($call:tt)*) => {
        match $kernels.0 {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(isa) => isa.$($call)*,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(isa) => isa.$($call)*,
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
            avx2::Avx2::detect().map(Isa::Avx2),
            Some(Isa::Portable(portable::Portable)),
        ];
        found.into_iter().flatten().map(Self)
    }

    /// The name that [`FromStr`] takes: `avx512`, `avx2` or `portable`.
    pub fn name(self) -> &'static str {
        dispatch!(self, traits()).name
    }

    /// The instructions that do the work, in words.
    pub fn instructions(self) -> &'static str {
        dispatch!(self, traits()).instructions
    }

    /// The largest magnitude that a code in a [`Panel`] may have.
    pub fn query_code_limit(self) -> i8 {
        dispatch!(self, traits()).query_code_limit
    }

    /// Roughly the cycles that it takes to screen one slice of one row against 16 queries.
    pub fn slice_cycles(self) -> f64 {
        dispatch!(self, traits()).slice_cycles
    }

    /// Sets bit `q` of `passed[r]` exactly where `gain·dot + Σ row term·query term`, worked out in
    /// f32, is at least the query's `least`. `dot` is the exact product of the codes of row `r` of
    /// the tile and query `q` of the panel, and must fit an i32.
    pub fn screen(self, tile: &Tile, panel: &Panel, terms: &PanelTerms, passed: &mut [u64]) {
        assert!(tile.rows.len().is_multiple_of(ROW_STEP) && passed.len() == tile.rows.len());
        passed.fill(0);
        dispatch!(self, screen(tile, panel, terms, passed));
    }

    /// For each pair, the product of the row's stored bytes and the query's codes, modulo 2³².
    pub fn pair_dots(self, refine: &Refine, dots: &mut [i32]) {
        assert!(refine.pairs.len() == dots.len());
        dispatch!(self, pair_dots(refine, dots));
    }

    /// Appends every row that is within a query's allowance. Returns the share of all pairs that
    /// the screen left to be counted in full.
    pub fn find_close(self, groups: Groups, queries: Queries, found: &mut Vec<Close>) -> f64 {
        assert_eq!(queries.words.len(), queries.allowances.len() * groups.words);
        dispatch!(self, find_close(groups, queries, found))
    }

    /// Runs plain loops, vectorised for this instruction set. That reaches only what is inlined, so
    /// the closure and all that it calls should be `#[inline(always)]`.
    pub fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        dispatch!(self, vectorised(work))
    }

    /// `Σ term(a[i], b[i])`, with the same bits on every instruction set.
    pub fn sum<A: Copy, B: Copy>(self, a: &[A], b: &[B], term: impl Fn(A, B) -> f64) -> f64 {
        dispatch!(self, sum(a, b, term))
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
