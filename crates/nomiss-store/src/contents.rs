//! Which files make up an index: as records in the manifest, or open.

use serde::{Deserialize, Serialize};

use crate::{File, Role};

/// An index without its log. `About` is the owner's part of the manifest.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contents<About, F = File> {
    /// Whatever the owner needs to make sense of the files.
    pub about: About,
    /// What training found.
    pub model: F,
    /// In insertion order.
    pub segments: Vec<Segment<F>>,
}

/// A run of consecutive items.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Segment<F = File> {
    /// The number of items, deleted or not.
    pub rows: usize,
    /// If the ids are numbers that count up, the first. Otherwise they are in `ids`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_id: Option<u64>,
    /// What a search scans.
    pub signatures: F,
    /// The items themselves. None in a signature-only copy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub originals: Option<F>,
    /// See `first_id`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids: Option<F>,
    /// None if no item has a field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<F>,
    /// None if no item is deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub live: Option<F>,
}

impl<About, F> Contents<About, F> {
    /// Every file.
    pub fn files(&self) -> impl Iterator<Item = &F> {
        self.segments.iter().flat_map(Segment::files).chain([&self.model])
    }

    pub(crate) fn try_map<G, E>(
        &self,
        mut map: impl FnMut(Role, &F) -> Result<G, E>,
    ) -> Result<Contents<About, G>, E>
    where
        About: Clone,
    {
        let model = map(Role::Model, &self.model)?;
        let segments = self.segments.iter().map(|segment| {
            let signatures = map(Role::Signatures, &segment.signatures)?;
            let mut optional =
                |role, file: &Option<F>| file.as_ref().map(|file| map(role, file)).transpose();
            Ok(Segment {
                rows: segment.rows,
                first_id: segment.first_id,
                signatures,
                originals: optional(Role::Originals, &segment.originals)?,
                ids: optional(Role::Ids, &segment.ids)?,
                fields: optional(Role::Fields, &segment.fields)?,
                live: optional(Role::Live, &segment.live)?,
            })
        });
        let segments = segments.collect::<Result<_, E>>()?;
        Ok(Contents { about: self.about.clone(), model, segments })
    }
}

impl<F> Segment<F> {
    /// Every file.
    pub fn files(&self) -> impl Iterator<Item = &F> {
        let optional = [&self.originals, &self.ids, &self.fields, &self.live];
        [&self.signatures].into_iter().chain(optional.into_iter().flatten())
    }
}
