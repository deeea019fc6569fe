//! The files that make up an index, either as entries of the manifest or as open files.

use serde::{Deserialize, Serialize};

use crate::{File, Role};

/// The files of an index, apart from its log. `About` is the caller's own part of the manifest.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contents<About, F = File> {
    /// The caller's metadata, which it needs to make sense of the files.
    pub about: About,
    /// The trained model, which all segments share.
    pub model: F,
    /// The segments, in insertion order.
    pub segments: Vec<Segment<F>>,
}

/// The files that hold a run of consecutive items.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Segment<F = File> {
    /// The number of items, deleted or not.
    pub rows: usize,
    /// The first id, if the ids are consecutive numbers. Otherwise they are in `ids`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_id: Option<u64>,
    /// The signatures, which a search scans.
    pub signatures: F,
    /// The items themselves, which a signature-only copy lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub originals: Option<F>,
    /// The items' ids, unless `first_id` gives them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids: Option<F>,
    /// The items' fields, if any item has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<F>,
    /// The bitmap of the items that are not deleted, if any item is deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub live: Option<F>,
}

impl<About, F> Contents<About, F> {
    /// Iterates over all the files.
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
    /// Iterates over all the files.
    pub fn files(&self) -> impl Iterator<Item = &F> {
        let optional = [&self.originals, &self.ids, &self.fields, &self.live];
        [&self.signatures].into_iter().chain(optional.into_iter().flatten())
    }
}
