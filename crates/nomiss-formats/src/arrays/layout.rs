//! How the elements of an array lie in its file.

use crate::Problem;
use crate::element::Element;
use crate::error::malformed;

/// The element type, shape and order of an array, as its header gives them.
pub(super) struct ArrayLayout {
    pub(super) element: Element,
    /// The element's type, as the file gives it.
    pub(super) description: String,
    pub(super) big_endian: bool,
    pub(super) column_major: bool,
    /// Whether each row starts with its length, as an i32.
    pub(super) has_lengths: bool,
    pub(super) rows: u64,
    /// The axes of one item.
    pub(super) item_shape: Vec<usize>,
    /// Whether the array has one axis or none, and so is one item or a list of hashes.
    pub(super) is_flat: bool,
}

impl ArrayLayout {
    /// Makes a row-major, little-endian layout. The first axis counts the items, unless it is the
    /// only one.
    pub(super) fn new(
        element: Element,
        description: String,
        shape: &[u64],
    ) -> Result<Self, Problem> {
        let size = shape.iter().try_fold(1_u64, |size, &axis| size.checked_mul(axis.max(1)));
        if size.is_none_or(|size| size >= 1 << 56) {
            return Err(malformed(format!("its header claims the impossible shape {shape:?}")));
        }
        let (rows, item_shape) = if shape.len() > 1 { (shape[0], &shape[1..]) } else { (1, shape) };
        let item_shape = item_shape.iter().map(|&axis| axis as usize).collect();
        Ok(Self {
            element,
            description,
            big_endian: false,
            column_major: false,
            has_lengths: false,
            rows,
            item_shape,
            is_flat: shape.len() <= 1,
        })
    }

    pub(super) fn columns(&self) -> usize {
        self.item_shape.iter().product()
    }

    pub(super) fn row_bytes(&self) -> usize {
        self.columns() * self.element.size() + 4 * usize::from(self.has_lengths)
    }

    pub(super) fn bytes(&self) -> u64 {
        self.rows * self.row_bytes() as u64
    }

    /// Where the column that is stored `stored`-th in Fortran order belongs in a flattened item.
    pub(super) fn row_major_column(&self, mut stored: usize) -> usize {
        self.item_shape.iter().fold(0, |column, &axis| {
            let along = stored % axis;
            stored /= axis;
            column * axis + along
        })
    }

    /// Checks that the data has the size that the header promises. Bytes past the array are refused
    /// too: they may be a second array, which would be lost.
    pub(super) fn check_size(&self, found: u64) -> Result<(), Problem> {
        let expected = self.bytes();
        if found == expected {
            return Ok(());
        }
        let how = if found < expected { "it is truncated" } else { "it goes on past its array" };
        Err(malformed(format!(
            "{how}: the header promises {expected} bytes of data, and there are {found}"
        )))
    }
}
