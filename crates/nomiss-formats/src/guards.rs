//! Keeps a spreadsheet from running an exported text as a formula, in a way that can be undone.

use std::borrow::Cow;

/// Whether a spreadsheet would run a cell with this text as a formula, even in quotes.
pub fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}

/// Guards a text for an export to CSV, before it is quoted. An apostrophe goes before a formula,
/// unless the export is `raw`, and always before a text that could pass for a guarded one.
pub fn guard_csv(text: &str, raw: bool) -> Cow<'_, str> {
    let is_guarded = is_formula(text.trim_start_matches('\'')) && (!raw || text.starts_with('\''));
    if is_guarded { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`guard_csv`].
pub(crate) fn unguard_csv(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_formula(rest.trim_start_matches('\''))).unwrap_or(cell)
}

/// Guards a text for an export to TSV. Its backslashes are doubled already, so one more can be the
/// guard, and an apostrophe is always part of the text. A formula after a leading quote is guarded
/// too, since a spreadsheet would strip the quote.
pub fn guard_tsv(escaped: &str) -> Cow<'_, str> {
    let is_guarded = is_formula(escaped.trim_start_matches('"'));
    if is_guarded { format!("\\{escaped}").into() } else { escaped.into() }
}

/// Undoes the guard and the backslash escapes of TSV. A backslash that starts no known escape
/// stays.
pub(crate) fn unescape_tsv(cell: &str) -> Cow<'_, str> {
    let guarded = cell.strip_prefix('\\').filter(|rest| is_formula(rest.trim_start_matches('"')));
    let mut rest = guarded.unwrap_or(cell);
    if !rest.contains('\\') {
        return rest.into();
    }
    let mut text = String::new();
    while let Some((before, after)) = rest.split_once('\\') {
        let code_point = || {
            let (digits, tail) = after.strip_prefix("u{")?.split_once('}')?;
            Some((char::from_u32(u32::from_str_radix(digits, 16).ok()?)?, tail))
        };
        let (letter, tail) = match after.as_bytes().first() {
            Some(b't') => ('\t', &after[1..]),
            Some(b'n') => ('\n', &after[1..]),
            Some(b'r') => ('\r', &after[1..]),
            Some(b'\\') => ('\\', &after[1..]),
            _ => code_point().unwrap_or(('\\', after)),
        };
        text.push_str(before);
        text.push(letter);
        rest = tail;
    }
    (text + rest).into()
}
