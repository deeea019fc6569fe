//! What every format provides to a [`Reader`](crate::Reader): batches of unchecked items.

use nomiss::{Dtype, Fault, Items, Label};

use crate::{Position, Problem};

/// About the most bytes of items that are read at once.
pub(crate) const BATCH_BYTES: usize = 16 << 20;

/// An open file of any format, which yields batches of items of one dtype and length.
pub(crate) trait ItemSource {
    fn shape(&self) -> ItemShape;
    /// Reads up to `most` more rows. An empty batch means that the file has ended.
    fn read(&mut self, most: usize) -> Result<RawBatch, Problem>;
}

/// The dtype and the length that all of a file's items have.
pub(crate) struct ItemShape {
    /// The dtype that holds the items without loss.
    pub(crate) dtype: Dtype,
    /// The number of dimensions, bits or symbols, or 0 for blobs.
    pub(crate) length: usize,
}

/// Consecutive rows of a file, not yet checked against the schema. A row that could not be decoded
/// has a fault, and zeros as its item.
pub(crate) struct RawBatch {
    pub(crate) items: Items<'static>,
    pub(crate) labels: Option<Vec<Label>>,
    pub(crate) places: Vec<RowPlace>,
}

/// Where a row is in its file, and why it could not be decoded, if it could not.
pub(crate) struct RowPlace {
    pub(crate) position: Position,
    pub(crate) fault: Option<Fault>,
}

impl RowPlace {
    pub(crate) fn without_fault(position: Position) -> Self {
        Self { position, fault: None }
    }
}
