//! Whether a file that is one JSON object is a row, a wrapper around the rows, or a map of items.

use itertools::Itertools;

use crate::error::excerpt;
use crate::options::Context;
use crate::table::{ColumnProfile, Members, Sort, TableCell, hash_integer, names, parse_json};

/// The warning for a wrapper that holds more than one list.
pub(super) const OTHER_LISTS: &str = "it has other lists beside that of the items, which are left \
    out; save an object for each item, as pandas' orient=\"records\" does";

/// An object with fewer keys than this may be a row or a table of columns.
const FEW_KEYS: usize = 32;

/// Follows brackets and strings, a byte at a time.
#[derive(Default)]
pub(super) struct Nesting {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    /// Starts within the outermost object.
    pub(super) fn inside() -> Self {
        Self { depth: 1, ..Self::default() }
    }

    pub(super) fn is_one_below_top(&self) -> bool {
        self.depth == 2 && !self.is_in_string
    }

    pub(super) fn step(&mut self, byte: u8) {
        match byte {
            _ if std::mem::take(&mut self.is_escaped) => {}
            b'\\' if self.is_in_string => self.is_escaped = true,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => {}
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }

    pub(super) fn is_outside(&self) -> bool {
        self.depth == 0 && !self.is_in_string
    }
}

/// A key of the outermost object, and as much of its value as the file's start holds.
struct TopLevelMember<'a> {
    key: String,
    /// Where the value starts in the file.
    start: usize,
    value: &'a str,
    /// Whether the file's start holds all of the value.
    is_whole: bool,
}

/// The members of the object that is all of a file. Any other file has none.
pub(super) struct JsonOutline<'a>(Vec<TopLevelMember<'a>>);

/// The list of rows within a wrapper.
pub(super) struct WrappedList {
    /// The list's key, quoted for a message.
    pub(super) name: String,
    /// Where the list's opening bracket is in the file.
    pub(super) start: usize,
}

impl<'a> TopLevelMember<'a> {
    /// Parses `bytes`, a key with its value, which lie at offset `start` in the file.
    fn read(bytes: &'a [u8], start: usize, is_whole: bool) -> Option<Self> {
        let text = bytes.utf8_chunks().next()?.valid();
        let mut keys = serde_json::Deserializer::from_str(text).into_iter::<String>();
        let key = keys.next()?.ok()?;
        let value = text[keys.byte_offset()..].trim_start().strip_prefix(':')?.trim_start();
        Some(Self {
            key,
            start: start + text.len() - value.len(),
            value: value.trim_end(),
            is_whole,
        })
    }

    /// The first character within the value, if that is a list.
    fn list_starts_with(&self) -> Option<char> {
        self.value.strip_prefix('[')?.trim_start().chars().next()
    }

    fn is_file_name(&self) -> bool {
        self.key.contains(['.', '/'])
    }

    fn holds_rows(&self) -> bool {
        matches!(self.list_starts_with(), Some('{' | '['))
    }
}

impl<'a> JsonOutline<'a> {
    pub(super) fn of(start: &'a [u8]) -> Self {
        let (mut nesting, mut members, mut first) = (Nesting::default(), Vec::new(), 1);
        if !start.starts_with(b"{") {
            return Self(members);
        }
        for (at, &byte) in start.iter().enumerate() {
            nesting.step(byte);
            if nesting.is_outside() || byte == b',' && nesting.depth == 1 && !nesting.is_in_string {
                members.extend(TopLevelMember::read(&start[first..at], first, true));
                first = at + 1;
            }
            if nesting.is_outside() {
                let is_all = start[first..].trim_ascii().is_empty();
                return Self(if is_all { members } else { Vec::new() });
            }
        }
        members.extend(TopLevelMember::read(&start[first..], first, false));
        Self(members)
    }

    /// Whether the keys are ids, as in `{"a.jpg": "ffd7…", …}`, and not the names of columns.
    pub(super) fn is_a_map(&self, context: &Context) -> bool {
        let is_sound = |it: &&TopLevelMember| {
            serde_json::from_str::<&serde_json::value::RawValue>(it.value).is_ok()
        };
        let whole = Vec::from_iter(self.0.iter().filter(|it| it.is_whole).filter(is_sound));
        let column = ColumnProfile::new(
            None,
            0,
            &Vec::from_iter(whole.iter().map(|it| TableCell::of_json(it.value))),
        );
        let is_integer_hash =
            |it: &&TopLevelMember| hash_integer(it.value).is_some_and(|hash| hash >> 32 > 0);
        let are_items = match column.sort {
            Sort::Hash | Sort::Bases | Sort::Vector => true,
            Sort::Text => column.is_hex && context.expected.wants_bits(),
            _ => context.expected.wants_bits() && whole.iter().any(is_integer_hash),
        };
        let is_alike = |it: &&TopLevelMember| {
            it.value == "null"
                || it.value.starts_with('"') == whole[0].value.starts_with('"')
                    && it.value.starts_with('[') == whole[0].value.starts_with('[')
        };
        let is_column =
            |it: &TopLevelMember| names::is_known(&it.key) || names::names_an_item(&it.key);
        // Among the words of a vocabulary, some are the names of columns too.
        let has_columns =
            self.0.len() < FEW_KEYS && self.0.iter().any(|it| is_column(it) && !it.is_file_name());
        let are_ids = self.0.iter().all(TopLevelMember::is_file_name)
            || self.0.len() >= 2 && !column.is_mixed;
        are_items
            && are_ids
            && !has_columns
            && whole.iter().all(is_alike)
            && !context.dialect.picks_roles()
    }

    /// Whether each key is the id of a row, as in `{"a": {"embedding": […], "lang": "en"}, …}`.
    pub(super) fn is_a_map_of_rows(&self) -> bool {
        let item_key = |it: &TopLevelMember| {
            let Members(members) = parse_json(it.value).ok()?;
            let key = members.into_iter().find(|(key, _)| names::names_an_item(key))?.0;
            (!names::is_known(&it.key) || self.0.len() >= FEW_KEYS).then(|| key.into_owned())
        };
        let keys = self.0.iter().filter(|it| it.is_whole).map(item_key);
        self.0.len() >= 2 && matches!({ keys }.all_equal_value(), Ok(Some(_)))
    }

    /// Whether the lists of a map could as well be the columns of a table.
    pub(super) fn may_be_columns(&self) -> bool {
        self.0.len() < FEW_KEYS
            && self.0.iter().all(|it| it.value.starts_with('[') && !it.is_file_name())
    }

    /// Finds the list of rows in an object such as `{"items": [{…}, …]}`. Returns `None` for a lone
    /// row, which may have such a list too.
    pub(super) fn wrapped_list(&self, context: &Context) -> Option<WrappedList> {
        let named = self.0.iter().find(|it| it.holds_rows() && names::names_a_value(&it.key));
        let list = named.or(self.0.iter().find(|it| it.holds_rows()))?;
        let is_own_item = |it: &TopLevelMember| {
            let is_plural = it.key.ends_with('s') && it.holds_rows();
            names::names_an_item(&it.key)
                && !is_plural
                && it.list_starts_with() != Some('{')
                && it.value.starts_with(['[', '"'])
        };
        let has_id =
            self.0.iter().any(|it| names::names_an_id(&it.key) && !it.value.starts_with('['));
        let is_lines = matches!(context.extension(), "jsonl" | "ndjson");
        let is_a_row = self.0.iter().any(|it| is_own_item(it) && (!it.holds_rows() || has_id))
            || has_id && is_lines;
        if is_a_row {
            return None;
        }
        if self.0.iter().any(|it| {
            it.start < list.start && it.list_starts_with().is_some_and(|first| first != ']')
        }) {
            context.remarks.warn(OTHER_LISTS);
        }
        Some(WrappedList { name: excerpt(&list.key), start: list.start })
    }
}
