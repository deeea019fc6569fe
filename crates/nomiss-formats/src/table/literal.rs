//! Lists and objects as programs print them into one cell of text.
//!
//! One lenient grammar covers JSON, Python's `repr` with numpy's and PyTorch's types, Postgres,
//! DuckDB, Spark and R. No library reads all of those.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::TableCell;

const MAX_DEPTH: usize = 16;

/// The functions whose calls stand for their arguments, without their module's name or their width
/// in bits.
const WRAPPERS: &[&str] = &[
    "array",
    "arraybuffer",
    "arrayseq",
    "bool",
    "c",
    "decimal",
    "densevector",
    "float",
    "int",
    "list",
    "matrix",
    "posixpath",
    "sparsevector",
    "str",
    "tensor",
    "timestamp",
    "uint",
    "uuid",
    "vector",
    "wrappedarray",
];

/// A list or an object that was parsed from text.
pub(super) struct Literal<'a> {
    pub(super) cell: TableCell<'a>,
    /// Whether any text in it lacks quotes, as in `[red, big]`. Prose can look like that too.
    pub(super) has_bare_words: bool,
}

/// The literal that a text starts with, and the rest of that text.
pub(super) struct LeadingLiteral<'a> {
    pub(super) literal: Literal<'a>,
    pub(super) rest: &'a str,
}

/// Whether `text` starts as a list or an object does. This is far quicker than a parse.
pub(crate) fn may_start(text: &str) -> bool {
    match text.as_bytes().first() {
        Some(b'[' | b'{' | b'(') => true,
        Some(first) if first.is_ascii_alphabetic() => call_name(text).is_some_and(is_wrapper),
        _ => false,
    }
}

/// Parses a list or an object. Returns `None` unless that is all of `text`.
pub(super) fn parse(text: &str) -> Option<Literal<'_>> {
    may_start(text).then_some(())?;
    if text.contains('"')
        && let Ok(json) = serde_json::from_str::<&RawValue>(text)
    {
        return Some(Literal {
            cell: TableCell::Json(json.get()).expanded(),
            has_bare_words: false,
        });
    }
    let LeadingLiteral { literal, rest } = parse_start(text)?;
    rest.trim().is_empty().then_some(literal)
}

/// Parses the list or the object that `text` starts with.
pub(super) fn parse_start(text: &str) -> Option<LeadingLiteral<'_>> {
    let mut parser = LiteralParser { rest: text, has_bare_words: false };
    let cell = parser.enclosed(0)??;
    let literal = Literal { cell, has_bare_words: parser.has_bare_words };
    matches!(literal.cell, TableCell::List(_) | TableCell::Object(_))
        .then_some(LeadingLiteral { literal, rest: parser.rest })
}

/// The name before a parenthesis, such as `np.float32`.
fn call_name(text: &str) -> Option<&str> {
    let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.".contains(byte);
    let end = text.bytes().take(32).take_while(is_part).count();
    (end > 0 && text[end..].starts_with('(')).then(|| &text[..end])
}

fn is_wrapper(name: &str) -> bool {
    let last = name.rsplit('.').next().unwrap_or(name);
    let stem = last.trim_end_matches(|end: char| end.is_ascii_digit() || end == '_');
    WRAPPERS.iter().any(|known| stem.eq_ignore_ascii_case(known))
}

/// Parses a word without quotes as a boolean, a null or a number.
fn scalar<'a>(word: &str) -> Option<TableCell<'a>> {
    match word {
        "True" | "true" | "TRUE" | "np.True_" => Some(TableCell::Bool(true)),
        "False" | "false" | "FALSE" | "np.False_" => Some(TableCell::Bool(false)),
        "None" | "null" | "NULL" | "NA" => Some(TableCell::Null),
        // A code such as 01234 would lose its zeros.
        _ if matches!(word.as_bytes(), [b'0', b'0'..=b'9', ..]) => None,
        _ => TableCell::of_number(word),
    }
}

/// A recursive-descent parser of the `rest` of a cell.
struct LiteralParser<'a> {
    rest: &'a str,
    has_bare_words: bool,
}

impl<'a> LiteralParser<'a> {
    fn take(&mut self, mark: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    /// Parses a value in quotes or brackets. Returns `None` if it is malformed, and `Some(None)` if
    /// a bare word comes next.
    fn enclosed(&mut self, depth: usize) -> Option<Option<TableCell<'a>>> {
        (depth < MAX_DEPTH).then_some(())?;
        let cell = if self.take('[') {
            TableCell::List(self.elements(']', depth)?)
        } else if self.take('(') {
            TableCell::List(self.elements(')', depth)?)
        } else if self.take('{') {
            self.braces(depth)?
        } else if self.rest.starts_with(['"', '\'']) {
            TableCell::Text(self.quoted()?)
        } else if let Some(name) = call_name(self.rest) {
            self.rest = &self.rest[name.len() + 1..];
            call(name, self.elements(')', depth)?)?
        } else {
            return Some(None);
        };
        Some(Some(cell))
    }

    /// Takes the text before the next comma or bracket.
    fn bare(&mut self) -> Option<&'a str> {
        let (word, rest) = self.rest.split_at(self.rest.find([',', ']', ')', '}', '[', '(', '{'])?);
        self.rest = rest;
        Some(word.trim()).filter(|word| !word.is_empty())
    }

    fn word(&mut self, word: &'a str) -> TableCell<'a> {
        let scalar = scalar(word);
        self.has_bare_words |= scalar.is_none();
        scalar.unwrap_or(TableCell::Text(word.into()))
    }

    /// Parses a list up to `close`. Its elements lie between commas, or between spaces as numpy
    /// prints them.
    fn elements(&mut self, close: char, depth: usize) -> Option<Vec<TableCell<'a>>> {
        let mut elements = Vec::new();
        while !self.take(close) {
            if let Some(cell) = self.enclosed(depth + 1)? {
                elements.push(cell);
            } else {
                let word = self.bare()?;
                if close == ')' && word.contains('=') {
                    // A keyword such as `dtype=float32` or `shape=(2,)` is no element.
                    if word.ends_with('=') {
                        self.enclosed(depth + 1)?;
                    }
                } else if word.split_whitespace().all(|part| scalar(part).is_some()) {
                    elements.extend(word.split_whitespace().filter_map(scalar));
                } else {
                    elements.push(self.word(word));
                }
            }
            self.take(',');
        }
        Some(elements)
    }

    /// Parses what follows a `{`: an object, or else a Postgres array or a Python set.
    fn braces(&mut self, depth: usize) -> Option<TableCell<'a>> {
        let (start, mut members) = (self.rest, Vec::new());
        while let Some(key) = self.key() {
            let value = match self.enclosed(depth + 1)? {
                Some(cell) => cell,
                None => self.bare().map(|word| self.word(word))?,
            };
            members.push((key, value));
            self.take(',');
        }
        if members.is_empty() {
            self.rest = start;
            return self.elements('}', depth).map(TableCell::List);
        }
        self.take('}').then_some(TableCell::Object(members))
    }

    /// Parses a key, which is a text in quotes or a whole number, and the colon after it.
    fn key(&mut self) -> Option<Cow<'a, str>> {
        self.rest = self.rest.trim_start();
        let key = match self.rest.bytes().take_while(u8::is_ascii_digit).count() {
            0 => self.rest.starts_with(['"', '\'']).then(|| self.quoted())??,
            count => {
                let digits;
                (digits, self.rest) = self.rest.split_at(count);
                digits.into()
            }
        };
        self.take(':').then_some(key)
    }

    fn quoted(&mut self) -> Option<Cow<'a, str>> {
        let (mut letters, mut text) = (self.rest.chars(), String::new());
        let quote = letters.next()?;
        loop {
            text.push(match letters.next()? {
                end if end == quote => break,
                '\\' => match letters.next()? {
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    'x' => code_point(&mut letters, 2)?,
                    'u' => code_point(&mut letters, 4)?,
                    'U' => code_point(&mut letters, 8)?,
                    itself => itself,
                },
                letter => letter,
            });
        }
        self.rest = letters.as_str();
        Some(text.into())
    }
}

fn code_point(letters: &mut std::str::Chars, digits: usize) -> Option<char> {
    let add = |code: u32, _| Some(code << 4 | letters.next()?.to_digit(16)?);
    char::from_u32((0..digits).try_fold(0, add)?)
}

/// What a call with these positional arguments stands for.
fn call<'a>(name: &str, mut arguments: Vec<TableCell<'a>>) -> Option<TableCell<'a>> {
    let whole = |at: usize| match arguments.get(at) {
        Some(TableCell::Integer(whole)) => Some(*whole),
        other => other.is_none().then_some(0),
    };
    let date = || Some(format!("{:04}-{:02}-{:02}", whole(0)?, whole(1)?, whole(2)?));
    match name {
        "datetime.date" => Some(TableCell::Text(date()?.into())),
        _ if !is_wrapper(name) => None,
        _ if arguments.len() == 1 => arguments.pop().map(|only| match only {
            TableCell::Text(digits) if name == "Decimal" => {
                scalar(&digits).unwrap_or(TableCell::Text(digits))
            }
            only => only,
        }),
        _ => Some(TableCell::List(arguments)),
    }
}
