//! The third layer: the signatures, one folder each, and the registry that names them.
//!
//! To add a signature, give it a folder whose `mod.rs` exports a [`Definition`] as
//! `DEFINITION`, and add its line at the end of the registry.

pub(crate) mod config;
pub(crate) mod shared;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

use crate::scheme::definition::Definition;
use crate::{InputError, Kind, Schema};

/// Declares each folder as a module, and makes the enum that names them. In kebab case, a variant is
/// the name that users give and that manifests store.
macro_rules! registry {
    ($($variant:ident in $folder:ident: $summary:literal,)*) => {
        $(mod $folder;)*

        /// The compressed form of an item that a search scans.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[derive(Display, EnumString, VariantArray, VariantNames)]
        #[strum(serialize_all = "kebab-case")]
        #[strum(parse_err_ty = InputError, parse_err_fn = InputError::unknown_name)]
        #[serde(rename_all = "kebab-case")]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[non_exhaustive]
        pub enum Signature {
            $(#[doc = $summary] $variant,)*
        }

        impl Signature {
            fn definition(self) -> &'static dyn Definition {
                match self {
                    $(Self::$variant => $folder::DEFINITION,)*
                }
            }
        }
    };
}

registry! {
    Head in head: "For vectors: principal components as bytes, and the norms of what follows some.",
    Packed in packed: "For bits and sequences: the item itself.",
    Trellis in trellis: "For `hamming`: a lossy code of a few bytes, and its distortion.",
    ShapeGain in shape_gain: "For vectors: a direction, a cap and a shell, at a bit a dimension.",
    Spectral in spectral: "For vectors: each item's largest coefficients, and the others' energy.",
    Sketch in sketch: "For vectors, bits and sequences: a ±1 projection, which gives estimates.",
    TypeHash in type_hash: "For blobs: a type and a keyed hash, or the blob if it is simple.",
}

impl Signature {
    /// The signature of an index that names none.
    pub fn default_for(kind: Kind) -> Self {
        match kind {
            Kind::Vector => Self::Head,
            Kind::Bits | Kind::Sequence => Self::Packed,
            Kind::Blob => Self::TypeHash,
        }
    }

    /// The signature that can be made smallest for items of this schema, if any can be sized.
    pub fn smallest_for(schema: &Schema) -> Option<Self> {
        [Self::Trellis, Self::ShapeGain, Self::TypeHash].into_iter().find(|it| it.suits(schema))
    }

    /// Whether items of this schema can have the signature.
    pub fn suits(self, schema: &Schema) -> bool {
        self.definition().suits(schema)
    }
}
