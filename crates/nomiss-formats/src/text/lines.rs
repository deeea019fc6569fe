//! The lines of a text, in any encoding and with any line break.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::BufRead;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::malformed;
use crate::input::Input;
use crate::options::Context;
use crate::remarks::Remarks;
use crate::{Encoding, Problem};

/// Room for the longest vector as text, with all the fields that it may have.
pub(crate) const MAX_LINE_BYTES: usize = 16 << 20;
/// How many bytes are looked at to detect a text's format. That is enough for a licence at the top,
/// and the first records.
pub(crate) const SNIFFED_BYTES: usize = 1 << 16;
const UTF_8_MARK: &[u8] = b"\xef\xbb\xbf";

/// One line of a text, with its number.
#[derive(Clone)]
pub(crate) struct NumberedLine {
    /// The line's number, counted from 1.
    pub(crate) number: u64,
    /// The line's text, without its line break.
    pub(crate) text: String,
}

/// Returns the UTF-16 encoding that a text's first bytes show, if any. Without a byte-order mark,
/// UTF-16 has zeros beside its ASCII.
fn wide_encoding(start: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let has_zeros_at = |half: usize| {
        let is_ascii = |pair: &[u8; 2]| {
            pair[half] == 0 && matches!(pair[1 - half], b'\t' | b'\n' | b'\r' | b' '..=b'~')
        };
        start.len() >= 4 && start.as_chunks().0.iter().take(4).all(is_ascii)
    };
    match start {
        [0xff, 0xfe, rest @ ..] if !rest.starts_with(&[0, 0]) => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ => has_zeros_at(1).then_some(UTF_16LE).or(has_zeros_at(0).then_some(UTF_16BE)),
    }
}

fn is_utf_32(start: &[u8]) -> bool {
    start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff")
}

/// The lines of a text's start that are neither blank nor comments, trimmed.
pub(super) fn filled_lines(start: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    let lines = start.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    lines.filter(|line| !is_blank_or_comment(line))
}

pub(super) fn is_blank_or_comment(trimmed: &[u8]) -> bool {
    matches!(trimmed, [] | [b'#' | b'%' | b';', ..] | [b'/', b'/', b' ', ..])
}

pub(crate) fn is_binary(start: &[u8], context: &Context) -> bool {
    start.contains(&0)
        && wide_encoding(start).is_none()
        && !is_utf_32(start)
        && context.dialect.encoding.is_none()
}

/// Transcodes a text to UTF-8 without a byte-order mark. A code page that nobody named is left for
/// [`Decoding`].
pub(crate) fn decode<'a>(mut input: Input<'a>, context: &Context) -> Result<Input<'a>, Problem> {
    if input.starts_with(UTF_8_MARK)? {
        input.consume(UTF_8_MARK.len());
        return Ok(input);
    }
    // Queries need not share the items' code page, and valid UTF-8 is seldom anything else.
    let may_inherit = context.dialect.inherited().is_some_and(|items| items.encoding.is_some());
    let start = input.peek(if may_inherit { SNIFFED_BYTES } else { 1 })?;
    let is_utf_8 = || str::from_utf8(start).err().is_none_or(|fault| fault.error_len().is_none());
    let suits = |Encoding(own)| {
        !is_utf_8() || start.contains(&0) || own != UTF_16LE && own != UTF_16BE && start.is_ascii()
    };
    let named = context.dialect.setting(|it| it.encoding, suits);
    if is_utf_32(start) {
        return Err(malformed("it is UTF-32: save it as UTF-8"));
    }
    Ok(match wide_encoding(start).or(named.map(|named| named.0)).filter(|&known| known != UTF_8) {
        Some(encoding) => Input::pipe(
            DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(input),
        ),
        None => input,
    })
}

/// Reads a text a line at a time, or a piece of a line at a time.
pub(crate) struct Lines<'a> {
    pub(crate) input: Input<'a>,
    /// Lines that were read, and given back.
    pub(crate) ahead: VecDeque<NumberedLine>,
    /// The number of the line that the input is in.
    pub(crate) number: u64,
    /// Whether the last break was a carriage return, so that a line feed after it is part of the
    /// same break.
    after_return: bool,
    pub(crate) decoding: Decoding,
    pub(crate) remarks: Remarks,
}

impl<'a> Lines<'a> {
    /// Starts at line 1 of an `input` that has been through [`decode`].
    pub(crate) fn new(input: Input<'a>, context: &Context) -> Self {
        Self {
            input,
            ahead: VecDeque::new(),
            number: 1,
            after_return: false,
            decoding: Decoding::new(context),
            remarks: context.remarks.clone(),
        }
    }

    /// Returns the next byte, if any, without taking it.
    pub(crate) fn peek(&mut self) -> Result<Option<u8>, Problem> {
        if std::mem::take(&mut self.after_return) && self.input.starts_with(b"\n")? {
            self.input.consume(1);
        }
        Ok(self.input.peek(1)?.first().copied())
    }

    /// Hands `take` what has arrived of the line, however long that is. Returns whether it ended.
    pub(crate) fn piece(&mut self, take: impl FnOnce(&[u8])) -> Result<bool, Problem> {
        if self.peek()?.is_none() {
            return Ok(true);
        }
        let bytes = self.input.peek(1)?;
        let end = memchr::memchr2(b'\n', b'\r', bytes);
        take(&bytes[..end.unwrap_or(bytes.len())]);
        self.after_return = end.is_some_and(|end| bytes[end] == b'\r');
        let taken = end.map_or(bytes.len(), |end| end + 1);
        self.input.consume(taken);
        self.number += u64::from(end.is_some());
        Ok(end.is_some())
    }

    /// Reads the next line, even a blank one.
    pub(crate) fn next(&mut self) -> Result<Option<NumberedLine>, Problem> {
        if !self.ahead.is_empty() || self.peek()?.is_none() {
            return Ok(self.ahead.pop_front());
        }
        let (number, mut bytes) = (self.number, Vec::new());
        while !self.piece(|piece| bytes.extend_from_slice(piece))? && bytes.len() < MAX_LINE_BYTES {
        }
        if bytes.len() >= MAX_LINE_BYTES {
            return Err(malformed(format!(
                "line {number} is over {MAX_LINE_BYTES} bytes long, so it is not an item"
            )));
        }
        let mut text = String::from_utf8(bytes)
            .unwrap_or_else(|error| self.decoding.text(error.as_bytes(), number).into());
        // Files that were joined keep their byte-order marks, and DOS ended a file with a control
        // code.
        if text.starts_with('\u{feff}') || text.ends_with('\u{1a}') {
            text = text.trim_matches(['\u{feff}', '\u{1a}']).into();
        }
        Ok(Some(NumberedLine { number, text }))
    }

    /// Reads the next line that is not blank and does not start with one of `comments`, and trims
    /// it.
    pub(crate) fn next_filled(
        &mut self,
        comments: &[char],
    ) -> Result<Option<NumberedLine>, Problem> {
        while let Some(NumberedLine { number, text }) = self.next()? {
            let trimmed = text.trim();
            if trimmed.starts_with(comments) {
                self.remarks.count_comments(1);
            } else if !trimmed.is_empty() {
                return Ok(Some(NumberedLine {
                    number,
                    text: if trimmed.len() == text.len() { text } else { trimmed.into() },
                }));
            }
        }
        Ok(None)
    }
}

/// Decodes text that may not be UTF-8. It holds the remarks until it has warned of the first such
/// line.
pub(crate) struct Decoding(Option<Remarks>);

impl Decoding {
    pub(crate) fn new(context: &Context) -> Self {
        Self(Some(context.remarks.clone()))
    }

    /// Decodes `bytes`. Any that are not UTF-8 are read in the most common code page, and the user
    /// is told once.
    pub(crate) fn text<'b>(&mut self, bytes: &'b [u8], line: u64) -> Cow<'b, str> {
        str::from_utf8(bytes).map(Cow::from).unwrap_or_else(|_| {
            if let Some(remarks) = self.0.take() {
                remarks.warn(format!(
                    "line {line} is not UTF-8, so such bytes are read as windows-1252; --encoding \
                     names another code page"
                ));
            }
            let parts = bytes.utf8_chunks().flat_map(|chunk| {
                [chunk.valid().into(), WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]
            });
            parts.collect::<String>().into()
        })
    }
}
