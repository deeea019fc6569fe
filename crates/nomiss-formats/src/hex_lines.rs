//! One bit string per line, in hex of either case. Blank lines and `#` comments are passed over.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use nomiss::{Dtype, Fault, Items, Kind, MAX_BITS};

use crate::reader::{Expected, Rows, Source};
use crate::{Position, Problem};

const MOST_LINE_BYTES: usize = MAX_BITS / 2;
/// The width is that of most of the first lines, so that a bad first line is the one blamed.
const LINES_JUDGED: usize = 256;

/// Appends the bytes of a string of `length` bits, or nothing if `text` is not one. It may have as
/// many digits as the bits need, or as their bytes do.
pub fn append_hex(text: &str, length: usize, bytes: &mut Vec<u8>) -> Result<(), Fault> {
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

pub(crate) struct HexLines<R> {
    input: BufReader<R>,
    length: usize,
    /// Lines that were read to judge the width.
    ahead: VecDeque<(u64, String)>,
    lines_read: u64,
    bytes_read: u64,
    /// The kind is left open, and every item so far has only A, C, G and T.
    could_be_dna: bool,
}

impl<R: Read> HexLines<R> {
    pub(crate) fn new(input: R, expected: Expected) -> Result<Self, Problem> {
        let mut lines = Self {
            input: BufReader::with_capacity(1 << 16, input),
            length: 0,
            ahead: VecDeque::new(),
            lines_read: 0,
            bytes_read: 0,
            could_be_dna: expected.kind().is_none(),
        };
        while lines.ahead.len() < LINES_JUDGED
            && let Some(line) = lines.next_line()?
        {
            lines.ahead.push_back(line);
        }
        let is_hex = |text: &&String| text.bytes().all(|digit| digit.is_ascii_hexdigit());
        let widths: Vec<_> =
            lines.ahead.iter().map(|(_, text)| text).filter(is_hex).map(String::len).collect();
        let count = |width: &&usize| widths.iter().filter(|other| other == width).count();
        let usual = widths.iter().rev().max_by_key(count).map(|digits| 4 * digits);
        lines.length = match (lines.ahead.front(), usual) {
            (Some((number, text)), None) => {
                let start: String = text.chars().take(24).collect();
                return Err(Problem::Malformed(format!(
                    "it is neither a .npy array nor lines of hex: line {number} starts with {start:?}"
                )));
            }
            (_, Some(usual)) => expected.length.unwrap_or(usual),
            (None, None) => (expected.length.filter(|_| expected.kind() == Some(Kind::Bits)))
                .ok_or(Problem::Malformed("it is empty".into()))?,
        };
        Ok(lines)
    }

    /// The next line that holds an item, and its number.
    fn next_line(&mut self) -> Result<Option<(u64, String)>, Problem> {
        loop {
            let mut line = Vec::new();
            let read =
                (&mut self.input).take(MOST_LINE_BYTES as u64).read_until(b'\n', &mut line)?;
            if read == 0 {
                return Ok(None);
            }
            self.lines_read += 1;
            self.bytes_read += read as u64;
            if read == MOST_LINE_BYTES {
                let number = self.lines_read;
                return Err(Problem::Malformed(format!(
                    "line {number} is over {MOST_LINE_BYTES} bytes long, so it is not a hash in hex"
                )));
            }
            let line = String::from_utf8_lossy(&line);
            let text = line.trim_start_matches('\u{feff}').trim();
            if !text.is_empty() && !text.starts_with('#') {
                self.could_be_dna &= text.bytes().all(|letter| b"ACGTacgt".contains(&letter));
                return Ok(Some((self.lines_read, text.into())));
            }
        }
    }
}

impl<R: Read> Source for HexLines<R> {
    fn shape(&self) -> (Dtype, usize) {
        (Dtype::Bit, self.length)
    }

    fn read(&mut self, most: usize) -> Result<Rows, Problem> {
        let (mut bytes, mut places) = (Vec::new(), Vec::new());
        while places.len() < most {
            let line =
                self.ahead.pop_front().map_or_else(|| self.next_line(), |line| Ok(Some(line)));
            let Some((number, text)) = line? else {
                if self.could_be_dna {
                    return Err(Problem::Malformed(
                        "it holds only A, C, G and T, so it looks like DNA, which is not \
                         supported; if it is hex, pass --kind bits"
                            .into(),
                    ));
                }
                break;
            };
            places.push((Position::Line(number), append_hex(&text, self.length, &mut bytes).err()));
            bytes.resize(places.len() * self.length.div_ceil(8), 0);
        }
        Ok(Rows { items: Items::new(bytes, self.length)?, places })
    }

    fn bytes_read(&self) -> u64 {
        self.bytes_read
    }
}
