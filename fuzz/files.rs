//! Reads any bytes as a user's file.

use nomiss::Kind;
use nomiss_formats::{Dialect, Expected, Purpose, Reader};

/// `start` and the extension lead to one parser. The input's length picks what the caller expects.
pub fn read(extensions: &[&str], start: &[u8], input: &[u8]) {
    let name = format!("file.{}", extensions[input.len() % extensions.len()]);
    let kinds = [None, None, Some(Kind::Vector), Some(Kind::Bits), Some(Kind::Sequence)];
    let bytes = [if input.starts_with(start) { &[] } else { start }, input].concat();
    let expected = Expected { kind: kinds[input.len() % kinds.len()], ..Expected::default() };
    let mut known = nomiss::Conventions::default();
    (known.columns, known.id_column) = (vec!["x".into(), "y".into()], Some("doc_id".into()));
    let purposes = [Purpose::Build, Purpose::Add(known.clone()), Purpose::Query(known)];
    let (dialect, purpose) = (Dialect::default(), &purposes[input.len() % purposes.len()]);
    if let Ok(reader) = Reader::from_bytes_for(&name, &bytes, expected, &dialect, purpose) {
        let mut reader = reader.skip_bad(true);
        while let Ok(Some(batch)) = reader.next_batch(16) {
            assert!(
                (0..batch.items.len())
                    .all(|row| reader.schema().fault(&batch.items, row).is_none())
            );
        }
    }
}
