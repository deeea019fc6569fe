//! Numbers as people write them, and vectors in one cell.

use nomiss::Field;

use crate::Decimal;
use crate::columns::{Look, Sort};
use crate::error::excerpt;

/// Which marks a table's numbers may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Marks {
    /// Nothing shows what a comma would mean, so none is read.
    Unknown,
    Known(Decimal),
}

/// Whether `mark` stands only between groups of three digits, as in 12,345.
fn is_grouped(whole: &str, mark: char) -> bool {
    let mut groups = whole.trim_start_matches(['+', '-']).split(mark);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups.next().is_some_and(|first| {
        (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0')
    }) && whole.contains(mark)
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

impl Marks {
    pub(super) fn number(self, text: &str) -> Option<f64> {
        let (point, group) = match self {
            Self::Known(Decimal::Comma) => (',', '.'),
            _ => ('.', ','),
        };
        if point == '.'
            && let Ok(number) = text.parse()
        {
            return Some(number);
        }
        let text = text.trim().replace('−', "-");
        let (whole, fraction) = text
            .split_once(point)
            .map_or((&text[..], None), |(whole, fraction)| (whole, Some(fraction)));
        // Before anything but a decimal comma, plain spaces could part the numbers of a vector.
        let groups = ['\u{a0}', '\u{202f}', '\'', '’']
            .into_iter()
            .chain((self != Self::Unknown).then_some(group))
            .chain((point == ',' && fraction.is_some()).then_some(' '));
        let whole = { groups }
            .find(|&mark| is_grouped(whole, mark))
            .map_or_else(|| whole.into(), |mark| whole.replace(mark, ""));
        match fraction {
            Some(fraction) => format!("{whole}.{fraction}").parse().ok(),
            // Among decimal commas, 1.234 could be either.
            None if point == ','
                && is_grouped(&text, group)
                && text.matches(group).count() == 1 =>
            {
                None
            }
            None => whole.parse().ok(),
        }
    }

    /// What some cells show. The error is a cell that could be read either way.
    pub(super) fn of<'a>(
        cells: impl Iterator<Item = &'a str>,
        has_semicolons: bool,
    ) -> Result<Self, &'a str> {
        let (mut points, mut commas, mut doubtful) = (0, 0, None);
        for cell in cells.filter(|cell| cell.contains(['.', ','])) {
            match [Decimal::Point, Decimal::Comma].map(|mark| Self::Known(mark).number(cell)) {
                [Some(point), Some(comma)] if point != comma => doubtful = doubtful.or(Some(cell)),
                [Some(_), _] if cell.contains('.') => points += 1,
                [None, Some(_)] => commas += 1,
                _ => {}
            }
        }
        match doubtful {
            _ if points > commas => Ok(Self::Known(Decimal::Point)),
            _ if commas > 0 || has_semicolons => Ok(Self::Known(Decimal::Comma)),
            Some(cell) => Err(cell),
            None => Ok(Self::Unknown),
        }
    }

    /// `[0.1, 0.2]`, numpy's `[0.1 0.2]`, and the same without brackets.
    pub(super) fn vector(text: &str) -> Result<Vec<f64>, String> {
        let inside = text.trim().trim_matches(['[', ']', '(', ')', '{', '}']);
        let (marks, between): (_, &[char]) = match inside.contains(';') {
            true => (
                if inside.contains(',') { Self::Known(Decimal::Comma) } else { Self::Unknown },
                &[';'],
            ),
            false if inside.contains(',') => (Self::Unknown, &[',']),
            false => (Self::Unknown, &[' ', '\t', '\n']),
        };
        let parts = inside
            .split(between)
            .map(str::trim)
            .filter(|part| !part.is_empty() || between.len() == 1);
        let number = |part: &str| {
            marks.number(part).ok_or_else(|| match part {
                "..." => "its vector was cut short with \"...\" when it was written".into(),
                _ => format!("its vector holds {}, which is not a number", excerpt(part)),
            })
        };
        parts.map(number).collect()
    }
}

/// What a cell of text looks like, under either decimal mark.
pub(super) fn look(text: &str) -> Look<'_> {
    let as_text = Look::of_text(text);
    let is_number = |text| {
        [Decimal::Point, Decimal::Comma]
            .iter()
            .any(|&mark| Marks::Known(mark).number(text).is_some())
    };
    let is_bracketed = text.starts_with(['[', '(']) && text.ends_with([']', ')']);
    let sort = match as_text.sort {
        Sort::Text if is_missing(text) => Sort::Empty,
        Sort::Text if text.parse::<i64>().is_ok() || text.parse::<u64>().is_ok() => Sort::Integer,
        Sort::Text if is_number(text) => Sort::Float,
        Sort::Text if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") => {
            Sort::Bool
        }
        Sort::Text if is_bracketed && text.contains(" ... ") => Sort::Vector,
        Sort::Text
            if Marks::vector(text)
                .is_ok_and(|all| all.len() >= if is_bracketed { 1 } else { 3 }) =>
        {
            Sort::Vector
        }
        sort => sort,
    };
    Look { sort, text }
}

pub(super) fn is_missing(text: &str) -> bool {
    ["", "NA", "N/A", "#N/A", "null", "None", "?"]
        .iter()
        .any(|word| text.eq_ignore_ascii_case(word))
}

/// A class: a whole number however it is written, so that every form of a data set agrees.
pub(crate) fn label(text: &str) -> Field {
    match text.parse::<f64>() {
        Ok(number) if number.fract() == 0.0 && number.abs() < 1e15 => (number as i64).into(),
        Ok(number) if number.is_finite() => number.into(),
        _ => text.into(),
    }
}
