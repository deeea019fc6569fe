//! How small a signature can be at one radius, measured on a sample.

use nomiss_signatures::{TrainingConfig, spread};
use serde::Serialize;

use crate::{
    BuildOptions, Builder, Error, Filter, Index, Items, Kind, Metric, Mode, Schema, Search,
    SideInfo, Signature, theory,
};

/// The share of pairs outside the radius that a recommended signature may leave as maybes.
const TOLERATED: f64 = 1e-3;
const MAX_QUERIES: usize = 250;

/// The share of maybes for a range of sizes of the small signature that suits some items.
///
/// ```
/// use nomiss::{Dtype, Items, Metric, Plan, Schema, Search};
///
/// let mut random = fastrand::Rng::with_seed(1);
/// let hashes = Items::new(Vec::from_iter((0..300 * 16).map(|_| random.u8(..))), 128)?;
/// let schema = Schema::new(Metric::Hamming, 128, Dtype::Bit)?;
/// let plan = Plan::measure(&schema, &hashes, &Search::within(4.0), None, |_, _| ())?;
/// assert!(plan.recommended().is_some_and(|row| row.bits <= 48));
/// # Ok::<(), nomiss::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The sizes that were tried, from the smallest up.
    pub rows: Vec<PlanRow>,
    /// The pairs of a query and an item that each share is of.
    pub pairs: u64,
    /// The share of pairs within the radius.
    pub matches: f64,
}

/// One size of a signature.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PlanRow {
    /// The signature that was tried.
    pub signature: Signature,
    /// The bits for each item, side information included.
    pub bits: usize,
    /// How many times smaller than an original that is.
    pub smaller: f64,
    /// The share of pairs that are outside the radius, and yet are not ruled out.
    pub maybes: f64,
    /// The same for an ideal code on random data of this length and spread, if theory has it.
    pub ideal: Option<f64>,
}

impl Plan {
    /// How many items [`Self::measure`] can use.
    pub fn sample_rows(schema: &Schema) -> usize {
        ((2 << 20) / schema.length().max(1)).clamp(100, 4096) + MAX_QUERIES
    }

    /// `search` gives the radius, and its `k` and filter are not used. The first of `sample` serve as queries, and the rest as items.
    /// `progress` is told how many sizes are done, and how many there are.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the metric has no small signature, `search` has no radius, or the sample
    /// has under 4 items or one that is at fault.
    pub fn measure(
        schema: &Schema,
        sample: &Items,
        search: &Search,
        side_info: Option<SideInfo>,
        mut progress: impl FnMut(u64, u64),
    ) -> Result<Self, Error> {
        let signature = Signature::smallest_for(schema).ok_or_else(|| {
            Error::option(format!(
                "there is no small signature for {}, only packed",
                schema.metric()
            ))
        })?;
        if sample.len() < 4 {
            return Err(Error::option(format!(
                "a plan needs at least 4 items, not {}",
                sample.len()
            )));
        }
        let search = Search { k: None, filter: Filter::default(), ..search.clone() };
        let radius = search.checked_radius(schema)?;
        let sample = schema.conform(sample)?;
        let split = MAX_QUERIES.min(sample.len() / 4);
        let (queries, items) = (sample.slice(0..split), sample.slice(split..sample.len()));
        let pairs = (queries.len() * items.len()) as u64;
        let share = |options, mode| {
            let mut builder = Builder::in_memory(*schema, options)?;
            builder.push(&items)?;
            let index: Index = builder.finish()?;
            let results = index.search(&queries, &search.clone().in_mode(mode))?.results;
            Ok::<_, Error>(results.iter().map(Vec::len).sum::<usize>() as f64 / pairs as f64)
        };
        let matches = share(BuildOptions::default(), Mode::Exact)?;

        let config = TrainingConfig {
            schema: *schema,
            signature,
            bits: None,
            side_info,
            settings: Default::default(),
        };
        let (sizes, mut rows) = (sizes(&config), Vec::new());
        let item_bits = match schema.kind() {
            Kind::Bits => schema.length() as f64,
            _ => 8.0 * items.as_bytes().len() as f64 / items.len() as f64,
        };
        // With a bit for every doubt, only the matches are left.
        let random_matches = ideal(schema, &items, 1000 + 64 * schema.length(), radius);
        let excess = |bits| Some((ideal(schema, &items, bits, radius)? - random_matches?).max(0.0));
        for &bits in &sizes {
            progress(rows.len() as u64, sizes.len() as u64);
            let options = BuildOptions {
                signature: Some(signature),
                signature_bits: Some(bits),
                side_info,
                ..Default::default()
            };
            let (maybes, ideal) = (share(options, Mode::Candidates)? - matches, excess(bits));
            rows.push(PlanRow { signature, bits, smaller: item_bits / bits as f64, maybes, ideal });
            if maybes == 0.0 && rows.len() >= 5 {
                break;
            }
        }
        Ok(Self { rows, pairs, matches })
    }

    /// The smallest size that leaves at most one in a thousand of the other pairs as a maybe. None if
    /// the radius is too wide for that, or holds most pairs anyway, or the sample [`Self::is_too_small`].
    pub fn recommended(&self) -> Option<&PlanRow> {
        self.rows
            .iter()
            .find(|row| row.maybes <= TOLERATED * (1.0 - self.matches) && self.matches < 0.5)
            .filter(|_| !self.is_too_small())
    }

    /// Whether there are too few pairs to tell one in a thousand.
    pub fn is_too_small(&self) -> bool {
        (self.pairs as f64) < 5.0 / TOLERATED
    }
}

/// Each about √2 times the last, up to where the signature is no longer small.
fn sizes(config: &TrainingConfig) -> Vec<usize> {
    let (length, (least, most)) = (config.schema.length(), config.valid_bits().into_inner());
    let (first, last) = match config.schema.kind() {
        Kind::Vector => (length / 8, most),
        Kind::Bits => (length / 48, length / 2),
        Kind::Sequence => (length / 12, (most / 2).min(3 * length)),
        _ => (least, 64),
    };
    let rungs = (3..22).flat_map(|power| [2 << power, 3 << power]).map(|twice| twice / 2);
    let mut sizes: Vec<_> =
        rungs.filter(|bits| (first.max(least)..=last.min(most)).contains(bits)).collect();
    sizes.extend(sizes.is_empty().then_some(least));
    sizes
}

fn ideal(schema: &Schema, items: &Items, bits: usize, radius: f64) -> Option<f64> {
    let length = schema.length();
    let mut counts = [0_usize; 256];
    match (schema.kind(), schema.metric()) {
        (Kind::Bits, _) => Some(theory::ideal_hamming_maybes(length, 2, bits, radius as usize)),
        (Kind::Sequence, _) => {
            items.as_bytes().iter().for_each(|&byte| counts[usize::from(byte)] += 1);
            let common =
                counts.iter().filter(|&&count| 100 * count >= items.as_bytes().len()).count();
            Some(theory::ideal_hamming_maybes(length, common.max(2), bits, radius as usize))
        }
        (Kind::Blob, _) => (radius < 1.0).then(|| 0.5_f64.powi(bits as i32)),
        (_, Metric::Dot) => None,
        (_, metric) => {
            let chord = if metric == Metric::Cosine { (2.0 * radius).sqrt() } else { radius };
            let scaled = chord / spread(schema, items);
            scaled.is_finite().then(|| theory::ideal_gaussian_maybes(length, bits, scaled))
        }
    }
}
