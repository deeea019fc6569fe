//! Opens what a folder holds: its manifest's files, and then the writes in its log.

use std::sync::Arc;

use nomiss_store::{Contents, Folder, Mark, Snapshot};

use super::change::Change;
use crate::Error;
use crate::segment::Segment;
use crate::view::{About, MAX_SEGMENT_ROWS, Model, View};

impl View {
    /// What the folder holds now. Files that an `earlier` view has open are not read again.
    pub(crate) fn load(
        folder: &Arc<dyn Folder>,
        earlier: Option<&Self>,
    ) -> Result<(Self, Mark), Error> {
        let open = earlier.map(Self::contents);
        let Snapshot { contents, records, mark } =
            Snapshot::<About>::load(folder, open.iter().flat_map(Contents::files))?;
        let Contents { about, model: file, segments } = contents;

        let (schema, config) = (about.schema, about.training_config());
        let sound = schema.checked().is_ok()
            && config.check().is_ok()
            && (1..=MAX_SEGMENT_ROWS).contains(&about.segment_rows)
            && segments.iter().all(|files| files.originals.is_none() == about.signatures_only);
        if !sound {
            return Err(mark.damaged_manifest("its settings contradict each other").into());
        }
        let scheme = (config.load(file.whole()?))
            .ok_or_else(|| file.damaged("it does not suit the manifest's schema"))?;
        let segments = segments.into_iter().map(|files| Segment::open(files, &schema, &*scheme));
        let segments = segments.collect::<Result<Vec<_>, _>>()?;

        let model = Model { file, scheme: scheme.into() };
        let (sealed, version, format) = (segments.len(), mark.version(), mark.format());
        let recent_filters = Default::default();
        let mut view = Self { about, model, segments, sealed, version, format, recent_filters };
        let change = Change::replay(&records, &view)
            .ok_or_else(|| mark.damaged_log("it holds a write that does not suit the index"))?;
        view.apply(&change)?;
        Ok((view, mark))
    }
}
