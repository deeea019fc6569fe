//! One bit string per line, in hex of either case.

use nomiss::{Dtype, Fault, Items, Kind};

use crate::lines::{Line, Lines};
use crate::reader::{Expected, Rows, Source};
use crate::{Position, Problem};

/// Appends the bytes of a string of `length` bits, or nothing if `text` is not one. It may have as
/// many digits as the bits need, or as their bytes do.
pub(crate) fn append_hex(text: &str, length: usize, bytes: &mut Vec<u8>) -> Result<(), Fault> {
    if let Some(stray) = text.chars().find(|digit| !digit.is_ascii_hexdigit()) {
        return Err(Fault::NotHex(stray));
    }
    let expected = 2 * length.div_ceil(8);
    if text.len() != expected && text.len() != length.div_ceil(4) {
        return Err(Fault::WrongLength { expected, found: text.len(), unit: "hex digits" });
    }
    let padded = if text.len() == expected { text } else { &format!("{text}0") };
    let start = bytes.len();
    bytes.resize(start + expected / 2, 0);
    hex::decode_to_slice(padded, &mut bytes[start..]).expect("the digits were checked");
    Ok(())
}

pub(crate) struct HexLines<'a> {
    lines: Lines<'a>,
    length: usize,
    /// The kind is left open, and every item so far has only A, C, G and T.
    could_be_dna: bool,
}

impl<'a> HexLines<'a> {
    pub(crate) fn new(lines: Lines<'a>, expected: Expected) -> Result<Self, Problem> {
        let is_hex = |text: &str| text.bytes().all(|digit| digit.is_ascii_hexdigit());
        let usual = lines.usual(|text| is_hex(text).then_some(4 * text.len()));
        let length = match (lines.ahead.front(), usual) {
            (Some(Line { number, text, .. }), None) => {
                let start: String = text.chars().take(24).collect();
                return Err(Problem::Malformed(format!(
                    "it is not a .npy array, JSON Lines or lines of hex: line {number} starts with {start:?}"
                )));
            }
            (_, Some(usual)) => expected.length.unwrap_or(usual),
            (None, None) => (expected.length.filter(|_| expected.kind() == Some(Kind::Bits)))
                .ok_or(Problem::Malformed("it is empty".into()))?,
        };
        Ok(Self { lines, length, could_be_dna: expected.kind().is_none() })
    }
}

impl Source for HexLines<'_> {
    fn shape(&self) -> (Dtype, usize) {
        (Dtype::Bit, self.length)
    }

    fn read(&mut self, most: usize) -> Result<Rows, Problem> {
        let (mut bytes, mut places) = (Vec::new(), Vec::new());
        while places.len() < most {
            let Some(Line { number, text, .. }) = self.lines.next()? else {
                if self.could_be_dna {
                    return Err(Problem::Malformed(
                        "it holds only A, C, G and T, so it looks like DNA, which is not \
                         supported; if it is hex, pass --kind bits"
                            .into(),
                    ));
                }
                break;
            };
            self.could_be_dna &= text.bytes().all(|letter| b"ACGTacgt".contains(&letter));
            places.push((Position::Line(number), append_hex(&text, self.length, &mut bytes).err()));
            bytes.resize(places.len() * self.length.div_ceil(8), 0);
        }
        Ok(Rows { items: Items::new(bytes, self.length)?, labels: None, places })
    }

    fn bytes_read(&self) -> u64 {
        self.lines.bytes_read
    }
}
