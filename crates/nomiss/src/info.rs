//! What an index holds, and how large it is.

use nomiss_signatures::{
    Alphabet, Basis, BitOrder, Dtype, Kind, Metric, Settings, SideInfo, Signature,
};
use serde::Serialize;

use crate::Conventions;
use crate::segment::Segment;
use crate::view::View;

/// What an index holds, and how large it is. Sizes count deleted items until those are merged away.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Info {
    /// The number of items.
    pub items: u64,
    /// The kind of the items.
    pub kind: Kind,
    /// Dimensions, bits or symbols, or 0 for blobs.
    pub length: usize,
    /// The alphabet, if the items are sequences.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub alphabet: Option<Alphabet>,
    /// The order of the bits in a byte, if the items are bits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bit_order: Option<BitOrder>,
    /// Whether a file stands for one blob, and not for one in each line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub whole_files: Option<bool>,
    /// How originals are stored.
    pub dtype: Dtype,
    /// How distances are measured.
    pub metric: Metric,
    /// Whether vectors are z-normalized before they are measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub z_normalize: Option<bool>,
    /// What a search scans.
    pub signature: Signature,
    /// What `trellis` stores beside its code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub side_info: Option<SideInfo>,
    /// The basis of `spectral`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basis: Option<Basis>,
    /// How many `spectral` keeps of each item, unless that varies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coefficients: Option<usize>,
    /// The share of each item's energy that `spectral` keeps, if the count varies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy: Option<f64>,
    /// How many projections `sketch` keeps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sketch_rows: Option<usize>,
    /// The seed for the signs of `sketch`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// The bits in an item's signature, side information included. Where that varies, it is the
    /// mean, rounded up.
    pub signature_bits: usize,
    /// The size of all signatures.
    pub signature_bytes: u64,
    /// The size of what the signatures share, such as the principal axes. It does not grow with the
    /// items.
    pub model_bytes: u64,
    /// The size of all originals.
    pub original_bytes: u64,
    /// The size of all ids and fields.
    pub label_bytes: u64,
    /// Whether this is a read-only copy without originals.
    pub signatures_only: bool,
    /// The runs of items that a search goes through.
    pub segments: usize,
    /// Items that were deleted or replaced, and still take space.
    pub deleted: u64,
    /// How its items were written in their files.
    #[serde(skip_serializing_if = "Conventions::is_empty")]
    #[cfg_attr(feature = "openapi", schema(required = false))]
    pub conventions: Conventions,
    /// The version of the files.
    pub format_version: u32,
    /// A token that names the index and its items.
    pub snapshot: String,
}

impl Info {
    pub(crate) fn of(view: &View) -> Self {
        let schema = view.schema();
        let total = |of: fn(&Segment) -> usize| view.segments.iter().map(|it| of(it) as u64).sum();
        let (rows, signature_bytes): (u64, u64) =
            (total(|it| it.rows.len()), total(|it| it.signatures.bytes()));
        let Settings { basis, coefficients, energy, sketch_rows, seed, .. } = view.about.settings;
        let varies = energy.is_some() && rows > 0;
        Self {
            items: view.len(),
            kind: schema.kind(),
            length: schema.length(),
            alphabet: schema.alphabet(),
            bit_order: schema.bit_order(),
            whole_files: (schema.kind() == Kind::Blob).then(|| schema.whole_files()),
            dtype: schema.dtype(),
            metric: schema.metric(),
            z_normalize: (schema.kind() == Kind::Vector).then(|| schema.z_normalize()),
            signature: view.about.signature,
            side_info: view.about.training_config().with_defaults().side_info,
            basis,
            coefficients,
            energy,
            sketch_rows,
            seed,
            signature_bits: if varies {
                (8 * signature_bytes).div_ceil(rows) as usize
            } else {
                view.scheme().bits()
            },
            signature_bytes,
            model_bytes: view.model.file.bytes() as u64,
            original_bytes: total(|segment| segment.rows.original_bytes()),
            label_bytes: total(|segment| segment.rows.label_bytes()),
            signatures_only: view.about.signatures_only,
            segments: view.segments.len(),
            deleted: total(Segment::deleted_count),
            conventions: Conventions::clone(&view.about.conventions),
            format_version: view.format,
            snapshot: view.version.to_string(),
        }
    }
}
