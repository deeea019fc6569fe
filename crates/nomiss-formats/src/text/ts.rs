//! The `.ts` files of the UCR archive: `@` settings, then on each line the channels of a series and
//! its label, between colons. Channels are joined end to end, and time stamps are left out.

use nomiss::{Kind, Label};

use super::lines::{Lines, NumberedLine};
use crate::error::{excerpt, malformed};
use crate::options::Context;
use crate::records::{RawItem, RawRecord, RecordParser};
use crate::table;
use crate::{JsonValue, Position, Problem};

const COMMENTS: &[char] = &['#', '%'];

/// Parses a `.ts` file into records.
pub(super) struct Series<'a> {
    lines: Lines<'a>,
    has_labels: bool,
}

pub(super) fn has_header<'a>(lines: impl Iterator<Item = &'a [u8]>) -> bool {
    lines.take_while(|line| line.starts_with(b"@")).any(|line| line.eq_ignore_ascii_case(b"@data"))
}

impl<'a> Series<'a> {
    pub(super) fn new(mut lines: Lines<'a>, context: &mut Context) -> Result<Self, Problem> {
        context.expected.settle(Kind::Vector)?;
        let (mut has_labels, mut has_channels) = (false, false);
        while let Some(NumberedLine { text, .. }) = lines.next_filled(COMMENTS)? {
            match text.to_lowercase().split_whitespace().take(2).collect::<Vec<_>>()[..] {
                ["@data"] => break,
                ["@classlabel" | "@targetlabel", "true"] => has_labels = true,
                ["@univariate", "false"] => has_channels = true,
                ["@attribute", ..] => {
                    return Err(malformed("it is ARFF: use the .ts or .tsv form of the data"));
                }
                _ => {}
            }
        }
        let channels = if has_channels { ", each with its channels end to end" } else { "" };
        context.remarks.note(format!(
            "read as time series{channels}{}",
            if has_labels { "; the field label is their class" } else { "" }
        ));
        Ok(Self { lines, has_labels })
    }

    fn item(&self, mut text: &str) -> Result<RawItem, String> {
        let mut label = Label::default();
        if self.has_labels {
            let (series, class) = text.rsplit_once(':').ok_or("it has no label")?;
            label.fields.insert("label".into(), table::label(class.trim()));
            text = series;
        }
        let cells: Vec<&str> = match text.starts_with('(') {
            true => text.split(')').filter_map(|pair| Some(pair.rsplit_once(',')?.1)).collect(),
            false => text.split([',', ':']).collect(),
        };
        let number = |cell: &str| {
            cell.trim().parse().map_err(|_| {
                format!("it holds {}, which is missing or not a number", excerpt(cell))
            })
        };
        Ok(RawItem {
            value: JsonValue::Numbers(cells.into_iter().map(number).collect::<Result<_, _>>()?),
            label,
        })
    }
}

impl RecordParser for Series<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        let line = self.lines.next_filled(COMMENTS)?;
        Ok(line.map(|NumberedLine { number, text }| RawRecord {
            position: Position::Line(number),
            item: self.item(&text),
        }))
    }
}
