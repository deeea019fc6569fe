//! Numbers as people write them.

use nomiss::Field;

use crate::Decimal;

/// What is known of the decimal mark in a table's numbers, and so of the mark between thousands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Marks {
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
    pub(crate) fn number(self, text: &str) -> Option<f64> {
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
        // Plain spaces group digits only before a decimal comma. Elsewhere they could separate the
        // numbers of a vector.
        let groups = ['\u{a0}', '\u{202f}', '\'', '’']
            .into_iter()
            .chain((self != Self::Unknown).then_some(group))
            .chain((point == ',' && fraction.is_some()).then_some(' '));
        let whole = { groups }
            .find(|&mark| is_grouped(whole, mark))
            .map_or_else(|| whole.into(), |mark| whole.replace(mark, ""));
        match fraction {
            Some(fraction) => format!("{whole}.{fraction}").parse().ok(),
            // Among decimal commas, the point in 1.234 could mark thousands or a fraction.
            None if point == ','
                && is_grouped(&text, group)
                && text.matches(group).count() == 1 =>
            {
                None
            }
            None => whole.parse().ok(),
        }
    }

    /// Whether `text` is a number under either decimal mark.
    pub(crate) fn any_reads(text: &str) -> bool {
        [Decimal::Point, Decimal::Comma]
            .iter()
            .any(|&mark| Self::Known(mark).number(text).is_some())
    }

    /// Infers the decimal mark from some cells. The error is a cell that could be read either way.
    pub(crate) fn of<'a>(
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
}

pub(super) fn is_missing(text: &str) -> bool {
    ["", "NA", "N/A", "#N/A", "null", "None", "?"]
        .iter()
        .any(|word| text.eq_ignore_ascii_case(word))
}

/// Parses a class label. A whole number is an integer however it is written, so that every form of
/// a data set agrees.
pub(crate) fn label(text: &str) -> Field {
    match text.parse::<f64>() {
        Ok(number) if number.fract() == 0.0 && number.abs() < 1e15 => (number as i64).into(),
        Ok(number) if number.is_finite() => number.into(),
        _ => text.into(),
    }
}
