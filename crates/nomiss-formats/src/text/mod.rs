//! The text formats, and which of them a text is in.

mod delimited;
mod export;
mod fps;
mod json;
pub(crate) mod lines;
pub(crate) mod sequences;
mod ts;

use nomiss::Kind;

use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;
use crate::records::RecordParser;
use crate::{Problem, foreign, word2vec};
use lines::{Lines, SNIFFED_BYTES, filled_lines};
use sequences::{Flavour, Sequences};

/// Whether this is CSV or TSV as `nomiss export` writes it.
pub(crate) fn is_an_export(input: &mut Input, context: &Context) -> Result<bool, Problem> {
    Ok(export::delimiter(input, context)?.is_some())
}

/// Detects the format of a text, and opens its parser.
pub(crate) fn open<'a>(
    input: Input<'a>,
    context: &mut Context,
) -> Result<Box<dyn RecordParser + 'a>, Problem> {
    let mut input = lines::decode(input, context)?;
    let start = input.peek(SNIFFED_BYTES)?.to_vec();
    foreign::refuse_as_table(&start)?;
    if let Some(delimiter) = export::delimiter(&mut input, context)? {
        return Ok(Box::new(export::ExportParser::new(input, delimiter, context)?));
    }
    let (lines, first) =
        (Lines::new(input, context), filled_lines(&start).next().unwrap_or_default());
    let is_json = first.starts_with(b"{") && !matches!(first.get(1), Some(b'0'..=b'9' | b'-'))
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
        _ if let Some(header) = word2vec::CountsHeader::of_text(&start, context) => {
            Box::new(word2vec::TextParser::new(lines, header, context)?)
        }
        _ if is_json => Box::new(json::JsonParser::new(lines, context)?),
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
        None => delimited::open(lines, context)?,
    })
}
