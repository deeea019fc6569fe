//! chemfp's FPS: a header of `#key=value` lines, then a fingerprint in hex and an id on each line.

use nomiss::{BitOrder, BitsFrom, Kind};

use super::lines::{Lines, NumberedLine};
use crate::Problem;
use crate::error::{excerpt, malformed};
use crate::json::to_hex;
use crate::options::Context;
use crate::records::{RawRecord, RecordParser};

/// Parses an FPS file into records.
pub(super) struct Fingerprints<'a> {
    lines: Lines<'a>,
    /// Whether the index has each byte's first bit highest, where FPS has it lowest.
    reverses: bool,
}

pub(super) fn has_header(start: &[u8]) -> bool {
    let mut header = start
        .split(|byte| b"\r\n".contains(byte))
        .map(<[u8]>::trim_ascii)
        .take_while(|line| line.first().is_none_or(|&first| first == b'#'));
    header.any(|line| line.eq_ignore_ascii_case(b"#FPS1") || line.starts_with(b"#num_bits="))
}

impl<'a> Fingerprints<'a> {
    /// Reads the header. An index keeps its own width and bit order. One that was built from single
    /// bits needs the same bits, and any other the same bytes.
    pub(super) fn new(mut lines: Lines<'a>, context: &mut Context) -> Result<Self, Problem> {
        let is_other_order = context.expected.bit_order == Some(BitOrder::HighestFirst);
        let reverses = is_other_order && context.known_bits() == Some(BitsFrom::Positions);
        if is_other_order && context.purpose.known().is_some() && context.known_bits().is_none() {
            context.remarks.warn(
                "its bytes are taken as they are, which is wrong if the index was built from \
                 booleans or from 0 and 1; building that again, or with --bit-order lowest-first, \
                 settles it",
            );
        }
        context.is_hex = true;
        let expected = &mut context.expected;
        expected.settle(Kind::Bits)?;
        expected.bit_order.get_or_insert(BitOrder::LowestFirst);
        while let Some(line) = lines.next_filled(&[])? {
            if !line.text.starts_with('#') {
                lines.ahead.push_front(line);
                break;
            }
            if let Some((_, width)) = line
                .text
                .split_once('=')
                .filter(|(key, _)| key.trim().eq_ignore_ascii_case("#num_bits"))
            {
                let wrong = |_| {
                    malformed(format!("line {} gives the width as {}", line.number, excerpt(width)))
                };
                expected.length.get_or_insert(width.trim().parse().map_err(wrong)?);
            }
        }
        Ok(Self { lines, reverses })
    }
}

impl RecordParser for Fingerprints<'_> {
    /// An id may hold spaces, and further cells may follow it.
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        Ok(self.lines.next_filled(&['#'])?.map(|NumberedLine { number, text }| {
            let (hex, rest) = text.split_once(['\t', ' ']).unwrap_or((&text, ""));
            let id =
                rest.trim_start().split('\t').next().map(str::trim).filter(|id| !id.is_empty());
            let reversed = self
                .reverses
                .then(|| hex_simd::decode_to_vec(hex).ok())
                .flatten()
                .map(|bytes| to_hex(Vec::from_iter(bytes.into_iter().map(u8::reverse_bits))));
            RawRecord::of_text(number, id.map(Into::into), reversed.unwrap_or_else(|| hex.into()))
        }))
    }
}
