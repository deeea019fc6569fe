//! What a scan compares the rows with: the caller's queries, or items of the index itself.

use std::borrow::Cow;
use std::ops::Range;

use itertools::Itertools;
use nomiss_signatures::{Items, Scan};

use super::SearchJob;
use crate::segment::Place;
use crate::view::View;
use crate::{Error, Mode};

/// The items that a stored item can find.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finds {
    /// Those that were inserted after it. Such queries come in order of insertion.
    Later,
    /// All but itself.
    Others,
}

pub(super) enum Queries<'a> {
    /// The caller's queries, which conform to the schema.
    Given(Items<'a>),
    /// Stored items. Without their originals, their signatures stand in.
    Stored { places: Cow<'a, [Place]>, originals: Option<Items<'a>>, finds: Finds },
}

impl<'a> Queries<'a> {
    pub(super) fn stored(
        view: &View,
        places: &'a [Place],
        mode: Mode,
        finds: Finds,
    ) -> Result<Self, Error> {
        let originals = (mode == Mode::Exact).then(|| view.originals(places)).transpose()?;
        Ok(Self::Stored { places: places.into(), originals, finds })
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Given(items) => items.len(),
            Self::Stored { places, .. } => places.len(),
        }
    }

    pub(super) fn items(&self) -> Option<&Items<'_>> {
        match self {
            Self::Given(items) => Some(items),
            Self::Stored { originals, .. } => originals.as_ref(),
        }
    }

    pub(super) fn slice(&self, range: Range<usize>) -> Queries<'_> {
        match self {
            Self::Given(items) => Queries::Given(items.slice(range)),
            Self::Stored { places, originals, finds } => Queries::Stored {
                places: places[range.clone()].into(),
                originals: originals.as_ref().map(|items| items.slice(range)),
                finds: *finds,
            },
        }
    }

    pub(super) fn select(&self, numbers: &[usize]) -> Queries<'static> {
        match self {
            Self::Given(items) => Queries::Given(items.select(numbers)),
            Self::Stored { places, originals, finds } => Queries::Stored {
                places: numbers.iter().map(|&number| places[number]).collect(),
                originals: originals.as_ref().map(|items| items.select(numbers)),
                finds: *finds,
            },
        }
    }

    /// Signatures are prepared one segment at a time. If these lie in several, the numbers of those
    /// in each.
    pub(super) fn by_segment(&self) -> Option<Vec<Vec<usize>>> {
        let Self::Stored { places, originals: None, .. } = self else { return None };
        let runs = (0..places.len()).into_group_map_by(|&number| places[number].segment);
        (runs.len() > 1).then(|| runs.into_values().sorted().collect())
    }

    pub(super) fn prepare<'b>(&self, job: &'b SearchJob) -> Box<dyn Scan + 'b> {
        let (scheme, kernels) = (job.view.scheme(), job.search.kernels);
        match self {
            Self::Given(items) | Self::Stored { originals: Some(items), .. } => {
                scheme.prepare(items, kernels)
            }
            Self::Stored { places, .. } => {
                let rows = Vec::from_iter(places.iter().map(|place| place.row as usize));
                scheme.prepare_stored(
                    job.selection[places[0].segment as usize].stored,
                    &rows,
                    kernels,
                )
            }
        }
    }

    /// The place before which no query can have a hit, if there is one.
    pub(super) fn start(&self) -> Option<Place> {
        match self {
            Self::Stored { places, finds: Finds::Later, .. } => places.first().copied(),
            _ => None,
        }
    }

    /// How many of a query's nearest rows may be the query itself.
    pub(super) fn own_rows(&self) -> usize {
        matches!(self, Self::Stored { .. }).into()
    }

    /// Whether an item is no hit of a query, however near it is.
    #[inline]
    pub(super) fn skips(&self, query: usize, place: Place) -> bool {
        match self {
            Self::Given(_) => false,
            Self::Stored { places, finds: Finds::Later, .. } => place <= places[query],
            Self::Stored { places, finds: Finds::Others, .. } => place == places[query],
        }
    }
}
