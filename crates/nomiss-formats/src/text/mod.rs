//! The text formats, and which of them a text is in.

mod fps;
mod json;
pub(crate) mod lines;
pub(crate) mod sequences;
mod table;
mod ts;

use nomiss::Kind;

use crate::Problem;
use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;
use crate::records::Parser;
use lines::Lines;
use sequences::{Flavour, Sequences};

/// Enough for a licence at the top, and the first records.
pub(crate) const SNIFFED_BYTES: usize = 1 << 16;

/// The lines of a text's start that are neither blank nor comments, trimmed.
fn filled_lines(start: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    let lines = start.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    lines.filter(|line| !is_blank_or_comment(line))
}

fn is_blank_or_comment(trimmed: &[u8]) -> bool {
    matches!(trimmed, [] | [b'#' | b'%' | b';', ..] | [b'/', b'/', b' ', ..])
}

pub(crate) fn open<'a>(
    input: Input<'a>,
    context: &mut Context,
) -> Result<Box<dyn Parser + 'a>, Problem> {
    let mut input = lines::decode(input, context)?;
    let start = input.peek(SNIFFED_BYTES)?.to_vec();
    let (lines, first) =
        (Lines::new(input, context), filled_lines(&start).next().unwrap_or_default());
    let is_json = first.starts_with(b"{")
        || first.strip_prefix(b"[").is_some_and(|rest| {
            rest.trim_ascii().first().is_none_or(|next| b"[]{\"".contains(next))
        })
        // A first line that is not JSON is then a bad row.
        || filled_lines(&start).nth(1).is_some_and(|line| matches!(line, [b'{', b'"', .., b'}']));
    let is_named_so = ["fa", "fasta", "fna", "faa", "fq", "fastq"].contains(&context.extension());
    Ok(match Flavour::of(&start) {
        _ if ts::has_header(filled_lines(&start)) => Box::new(ts::Series::new(lines, context)?),
        _ if fps::has_header(&start) || context.extension() == "fps" => {
            Box::new(fps::Fingerprints::new(lines, context)?)
        }
        _ if is_json => Box::new(json::Objects::new(lines, context)?),
        Some(flavour) => {
            context.expected.settle(Kind::Sequence)?;
            Box::new(Sequences::new(lines, flavour))
        }
        None if is_named_so && !first.iter().all(u8::is_ascii_alphabetic) => {
            return Err(malformed(format!(
                "it is invalid as FASTA or FASTQ: it starts with {}, which starts no record",
                excerpt(&String::from_utf8_lossy(first))
            )));
        }
        None => table::open(lines, context)?,
    })
}
