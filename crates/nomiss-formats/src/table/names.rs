//! What the name of a column says, in any letter case.

use std::collections::HashMap;

use itertools::Itertools;

use crate::error::excerpt;

/// Whether `name` is one of `all`, in any letter case and with any spaces around it.
pub(super) fn is_among(name: &str, all: &[&str]) -> bool {
    all.iter().any(|known| name.trim().eq_ignore_ascii_case(known))
}

pub(crate) fn names_an_id(name: &str) -> bool {
    is_among(name, &["id", "ids", "_id", "item_id", "identifier", "uuid"])
}

/// Splits a name such as `doc_id`, `imageId` or `Unnamed: 0` into its words, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut words, mut last) = (vec![String::new()], ' ');
    for letter in name.chars() {
        if !letter.is_alphanumeric() || letter.is_uppercase() && last.is_lowercase() {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| letter.is_alphanumeric()) {
            word.extend(letter.to_lowercase());
        }
        last = letter;
    }
    words.retain(|word| !word.is_empty());
    words
}

const VECTOR_WORDS: &[&str] =
    &["vector", "vectors", "vec", "embedding", "embeddings", "emb", "embs", "embed"];

/// Whether a name, such as `value`, says no more than that this is the item.
pub(crate) fn names_a_value(name: &str) -> bool {
    is_among(name, VECTOR_WORDS) || is_among(name, &["value", "values", "features"])
}

/// Whether a name is one that only a vector has, such as `embedding` or `title_vector`.
pub(super) fn names_a_vector(name: &str) -> bool {
    let words = words(name);
    // `has_embedding` and `num_vectors` describe a vector, and do not hold one.
    let is_about = |first: &String| is_among(first, &["has", "is", "n", "num", "use"]);
    words.last().is_some_and(|last| is_among(last, VECTOR_WORDS)) && !is_about(&words[0])
}

/// Whether a name is that of a perceptual hash or a fingerprint. A plain `hash` may be a checksum
/// beside the item.
pub(super) fn names_a_fingerprint(name: &str) -> bool {
    const WORDS: &[&str] = &["phash", "dhash", "ahash", "whash", "simhash", "pdq", "fingerprint"];
    words(name).iter().any(|word| is_among(word, WORDS)) && names_text(name)
}

pub(crate) fn names_an_item(name: &str) -> bool {
    names_a_value(name) || names_a_vector(name) || names_text(name)
}

/// Whether a name is that of a column of objects whose keys become fields without a prefix.
pub(crate) fn names_fields(name: &str) -> bool {
    is_among(name, &["fields", "metadata", "payload", "properties"])
}

/// How surely a name says that its column numbers things.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Numbering {
    /// Keys of things, such as `doc_id` or `imageId`.
    Things,
    /// Row numbers, such as `index` or `Unnamed: 0`, which count afresh in each file.
    Rows,
    /// A name such as `uv_index` or `no`, which may be a measurement instead.
    Perhaps,
}

pub(super) fn numbering(name: &str) -> Option<Numbering> {
    const KEYS: &[&str] = &["id", "ids", "pk", "uuid", "guid", "uid", "oid", "pmid", "qid", "cid"];
    const ROWS: &[&str] = &["index", "idx", "rowid", "rownum", "rowno", "rn"];
    const THINGS: &[&str] = &[
        "article", "chunk", "customer", "doc", "document", "file", "frame", "image", "img", "item",
        "line", "movie", "node", "object", "page", "photo", "point", "post", "product", "query",
        "record", "row", "sample", "sentence", "serial", "track", "user", "video",
    ];
    let words = words(name);
    let words = Vec::from_iter(words.iter().map(String::as_str));
    let is_counter = |word: &str| is_among(word, &["index", "number", "num", "nr", "no", "key"]);
    let is_joined = |word: &str| {
        ["id", "idx", "index"]
            .iter()
            .filter_map(|end| word.strip_suffix(end))
            .any(|it| THINGS.contains(&it))
    };
    match words[..] {
        ["unnamed", ..] | ["level", "0"] | ["row"] => Some(Numbering::Rows),
        ["row", last] if is_counter(last) => Some(Numbering::Rows),
        [only] if ROWS.contains(&only) => Some(Numbering::Rows),
        [] if name.trim() == "#" => Some(Numbering::Rows),
        [.., last] if KEYS.contains(&last) || last == "idx" || is_joined(last) => {
            Some(Numbering::Things)
        }
        ["id", _, ..] => Some(Numbering::Things),
        [.., thing, last] if THINGS.contains(&thing) && is_counter(last) => Some(Numbering::Things),
        [.., last] if is_counter(last) || last == "serial" || last == "sku" => {
            Some(Numbering::Perhaps)
        }
        _ => None,
    }
}

pub(super) fn names_a_label(name: &str) -> bool {
    is_among(name, &["label", "class", "target"])
}

/// Whether a name is that of a hash or a sequence.
pub(super) fn names_text(name: &str) -> bool {
    const WORDS: &[&str] = &[
        "hash",
        "phash",
        "dhash",
        "ahash",
        "whash",
        "simhash",
        "pdq",
        "hex",
        "bits",
        "fingerprint",
        "fp",
        "seq",
        "sequence",
        "guide",
        "pattern",
        "primer",
        "barcode",
        "spacer",
        "peptide",
    ];
    let is_a_word = |word: &str| {
        is_among(word, WORDS)
            || word.strip_suffix(['s', 'S']).is_some_and(|one| is_among(one, WORDS))
    };
    words(name).last().is_some_and(|last| is_a_word(last))
        || is_a_word(name.rsplit(['_', ' ', '-']).next().unwrap_or(name))
        || is_among(name, &["hashes"])
}

/// Whether a cell is far more likely a heading than data.
pub(crate) fn is_known(name: &str) -> bool {
    let is_a_key = numbering(name) == Some(Numbering::Things)
        && name.contains('_')
        && !name.contains(|letter: char| letter.is_ascii_digit());
    names_an_id(name) || names_a_value(name) || names_a_label(name) || names_text(name) || is_a_key
}

/// Whether a column of numbers with this name could be anything but a coordinate.
pub(crate) fn has_a_role(name: &str) -> bool {
    is_known(name) || names_an_item(name) || numbering(name).is_some() || name.is_empty()
}

/// Where each of the `recorded` names is among `names`, if all are there.
pub(crate) fn places_of(recorded: &[String], names: &[&str]) -> Option<Vec<usize>> {
    let exact: HashMap<_, _> = names.iter().copied().zip(0..names.len()).rev().collect();
    let folded: HashMap<_, _> = exact.iter().map(|(name, &at)| (name.to_lowercase(), at)).collect();
    let place = |name: &String| exact.get(&name[..]).or_else(|| folded.get(&name.to_lowercase()));
    let places: Vec<_> = recorded.iter().map(|name| place(name).copied()).collect::<Option<_>>()?;
    (!places.is_empty() && places.iter().all_unique()).then_some(places)
}

/// The warning for coordinates whose names are not the `recorded` ones, if there are as many.
pub(crate) fn mismatch(recorded: &[String], names: &[&str]) -> Option<String> {
    let (own, known) = names.iter().zip(recorded).find(|(own, known)| own != known)?;
    (names.len() == recorded.len()).then(|| {
        format!(
            "its columns have other names than the index's, so they go by position: {} stands \
             for {}; --value-column gives another order",
            excerpt(own),
            excerpt(known)
        )
    })
}
