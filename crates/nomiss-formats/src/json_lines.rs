//! One [`JsonItem`] to a line.

use nomiss::{Dtype, Fault, Kind};

use crate::json::{JsonItem, JsonValue, JsonValues};
use crate::lines::{Line, Lines};
use crate::reader::{BATCH_BYTES, Expected, Rows, Source};
use crate::{Position, Problem};

pub(crate) struct JsonLines<'a> {
    lines: Lines<'a>,
    kind: Kind,
    length: usize,
}

fn parse(line: &Line) -> Result<JsonItem, Fault> {
    if !line.is_utf8 {
        return Err(Fault::Unreadable("it is not UTF-8".into()));
    }
    serde_json::from_str(&line.text)
        .map_err(|error| Fault::Unreadable(error.to_string().replace("at line 1 ", "at ")))
}

impl<'a> JsonLines<'a> {
    pub(crate) fn new(lines: Lines<'a>, expected: Expected) -> Result<Self, Problem> {
        let usual = lines.usual(|text| match serde_json::from_str::<JsonItem>(text).ok()?.value {
            JsonValue::Numbers(numbers) => Some((Kind::Vector, numbers.len())),
            JsonValue::Text(text) => Some((Kind::Bits, 4 * text.len())),
        });
        let Some((kind, length)) = usual else {
            let first = &lines.ahead[0];
            let fault = parse(first).expect_err("a line that parses has a shape");
            return Err(Problem::Item(Position::Line(first.number), fault));
        };
        Ok(Self { lines, kind, length: expected.length.unwrap_or(length) })
    }
}

impl Source for JsonLines<'_> {
    fn shape(&self) -> (Dtype, usize) {
        (if self.kind == Kind::Bits { Dtype::Bit } else { Dtype::F64 }, self.length)
    }

    fn read(&mut self, most: usize) -> Result<Rows, Problem> {
        let mut values = JsonValues::new(self.kind, self.length);
        let (mut labels, mut places, mut bytes) = (Vec::new(), Vec::new(), 0);
        while places.len() < most
            && bytes < BATCH_BYTES
            && let Some(line) = self.lines.next()?
        {
            bytes += line.text.len();
            let label = parse(&line).map(JsonItem::into_parts).and_then(|(value, label)| {
                label.fault().map_or_else(|| values.push(&value), Err).map(|()| label)
            });
            if label.is_err() {
                values.push_zeros();
            }
            places.push((Position::Line(line.number), label.as_ref().err().cloned()));
            labels.push(label.unwrap_or_default());
        }
        Ok(Rows { items: values.finish()?, labels: Some(labels), places })
    }

    fn bytes_read(&self) -> u64 {
        self.lines.bytes_read
    }
}
