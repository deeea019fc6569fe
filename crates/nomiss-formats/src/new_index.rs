//! The options of a new index, as JSON.

use nomiss::{Alphabet, Basis, BitOrder, BuildOptions, Dtype, Kind, Metric, SideInfo, Signature};
use serde::Deserialize;

use crate::Expected;

/// What an index will hold, and its signature.
#[derive(Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields, expecting = "an object with a length, and a kind or a metric")]
#[cfg_attr(
    feature = "openapi",
    schema(example = json!({"kind": "vector", "length": 384, "metric": "cosine"}))
)]
pub struct NewIndex {
    /// The kind of the items. The default is the metric's, or else `vector`.
    kind: Option<Kind>,
    /// The number of dimensions, bits or symbols in an item. Blobs have none.
    pub length: Option<usize>,
    /// The alphabet of sequences: `dna` (the default), `iupac`, `protein`, or the symbols
    /// themselves.
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    alphabet: Option<Alphabet>,
    /// The order of the bits in a byte, which says which bits of the last byte are padding.
    bit_order: Option<BitOrder>,
    /// The distance. The default is `l2` for vectors, `hamming` for bits and sequences, and `exact`
    /// for blobs.
    metric: Option<Metric>,
    /// The type that the items are stored as. The default for vectors is `f32`.
    dtype: Option<Dtype>,
    signature: Option<Signature>,
    /// The most bits in a signature, side information included.
    signature_bits: Option<usize>,
    side_info: Option<SideInfo>,
    basis: Option<Basis>,
    /// How many of each item's largest coefficients `spectral` keeps. The default is 16.
    coefficients: Option<usize>,
    /// The share of each item's energy that `spectral` keeps, in the place of a count.
    energy: Option<f64>,
    /// How many projections `sketch` keeps. The default is 128.
    sketch_rows: Option<usize>,
    /// The seed of the random signs of `sketch`.
    seed: Option<u64>,
    /// Whether distances are between series that are moved to a mean of 0 and scaled to a deviation
    /// of 1.
    #[serde(default)]
    z_normalize: bool,
    /// Whether a whole file is one blob, rather than each of its lines.
    #[serde(default)]
    whole_files: bool,
}

impl NewIndex {
    /// Returns the options that describe the items.
    pub fn expected(&self) -> Expected {
        let Self {
            kind, metric, length, dtype, alphabet, bit_order, whole_files, z_normalize, ..
        } = *self;
        Expected { kind, metric, length, dtype, alphabet, bit_order, whole_files, z_normalize }
    }

    /// Returns the options that describe the signature.
    pub fn build_options(&self) -> BuildOptions {
        let mut options = BuildOptions::default();
        (options.signature, options.signature_bits) = (self.signature, self.signature_bits);
        (options.side_info, options.basis) = (self.side_info, self.basis);
        (options.coefficients, options.energy) = (self.coefficients, self.energy);
        (options.sketch_rows, options.seed) = (self.sketch_rows, self.seed);
        options
    }
}
