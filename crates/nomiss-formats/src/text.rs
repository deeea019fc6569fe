//! Items from the records of a text file, whose kind and length the file settles.

use nomiss::{Alphabet, Dtype, Fault, InputError, Kind, Metric};

use crate::json::{JsonItem, JsonValue, JsonValues};
use crate::reader::{BATCH_BYTES, Expected, Rows, Source};
use crate::records::{Form, Record, Records};
use crate::{Position, Problem};

pub(crate) struct Text<'a> {
    records: Records<'a>,
    kind: Kind,
    length: usize,
    alphabet: Option<Alphabet>,
}

/// What one value looks like. `ACCA` is both hex and DNA, and counts as DNA.
fn kind_of(value: &JsonValue) -> Option<Kind> {
    let is_all = |text: &str, test: fn(&u8) -> bool| text.as_bytes().iter().all(test);
    match value {
        JsonValue::Numbers(_) => Some(Kind::Vector),
        JsonValue::Base64 { .. } => Some(Kind::Blob),
        JsonValue::Text(text) if is_all(text, |letter| b"ACGTacgt".contains(letter)) => {
            Some(Kind::Sequence)
        }
        JsonValue::Text(text) if is_all(text, u8::is_ascii_hexdigit) => Some(Kind::Bits),
        JsonValue::Text(text) => {
            is_all(text, |&byte| Alphabet::PROTEIN.read(byte).is_some()).then_some(Kind::Sequence)
        }
    }
}

fn share(counts: &[u64; 256], test: impl Fn(u8) -> bool) -> f64 {
    let among = (0..=255).zip(counts).filter(|&(byte, _)| test(byte)).map(|(_, count)| count);
    among.sum::<u64>() as f64 / counts.iter().sum::<u64>().max(1) as f64
}

/// A few foreign letters among nucleotides are then faults of their rows, and make no protein.
fn alphabet_of(counts: &[u64; 256]) -> Alphabet {
    let within = |alphabet: Alphabet| share(counts, |byte| alphabet.read(byte).is_some());
    match (within(Alphabet::DNA), within(Alphabet::IUPAC)) {
        (dna, iupac) if dna < 0.75 && iupac < 1.0 => Alphabet::PROTEIN,
        (dna, iupac) if iupac > dna => Alphabet::IUPAC,
        _ => Alphabet::DNA,
    }
}

impl<'a> Text<'a> {
    pub(crate) fn new(mut records: Records<'a>, expected: Expected) -> Result<Self, Problem> {
        let found =
            if records.form == Form::Fasta { Some(Kind::Sequence) } else { records.usual(kind_of) };
        let is_fastq = |first: &&Record| matches!(&first.item, Ok(JsonItem { value: JsonValue::Text(text), .. }) if text.starts_with('@'));
        if let Some(first) =
            records.ahead.front().filter(is_fastq).filter(|_| records.form == Form::Bare)
        {
            return Err(unknown_format(first));
        }
        let is_text = |kind| kind != Kind::Vector;
        let by_metric = expected.metric.filter(|_| records.ahead.is_empty()).map(Metric::kind);
        let mut kind = match (expected.kind().or(by_metric), found, records.ahead.front()) {
            (Some(kind), _, None)
                if is_text(kind) && (expected.length.is_some() || kind == Kind::Blob) =>
            {
                kind
            }
            (_, _, None) => return Err(Problem::Malformed("it is empty".into())),
            (Some(Kind::Bits), _, _) if records.form == Form::Fasta => Kind::Sequence,
            (Some(kind), found, _) if is_text(kind) && found.is_none_or(is_text) => kind,
            (_, Some(found), _) => found,
            (_, None, Some(first)) => return Err(unknown_format(first)),
        };
        let mut alphabet = expected.alphabet;
        if kind == Kind::Sequence && alphabet.is_none() {
            let counts = records.count_letters()?;
            let is_open = expected.kind().is_none() && records.form != Form::Fasta;
            let is_hex = share(&counts, |byte| byte.is_ascii_hexdigit()) == 1.0;
            if is_open && is_hex && share(&counts, |byte| b"AC".contains(&byte)) < 1.0 {
                kind = Kind::Bits;
            } else {
                alphabet = Some(alphabet_of(&counts));
            }
        }
        let usual = records.usual(|value| match value {
            JsonValue::Numbers(numbers) => Some(numbers.len()),
            JsonValue::Text(text) if kind == Kind::Bits => Some(4 * text.len()),
            JsonValue::Text(text) if kind == Kind::Sequence => {
                Some(text.len()).filter(|&length| length > 0)
            }
            _ => None,
        });
        if let Some(expected) = expected.kind().filter(|&expected| expected != kind) {
            return Err(InputError::WrongKind { expected, found: kind }.into());
        }
        Ok(Self { records, kind, length: expected.length.or(usual).unwrap_or(0), alphabet })
    }
}

fn unknown_format(Record { line, item }: &Record) -> Problem {
    let text: String = match item {
        Err(cause) => {
            return Problem::Item(Position::Line(*line), Fault::Unreadable(cause.clone()));
        }
        Ok(JsonItem { value: JsonValue::Text(text), .. }) => text.chars().take(24).collect(),
        Ok(_) => String::new(),
    };
    if text.starts_with(['[', '@', '\u{1f}']) {
        let formats = r#"vectors as .npy or lines of {"value": […]}, and sequences as plain FASTA"#;
        return Problem::Malformed(format!(
            "it is in no known format, or compressed: give {formats}"
        ));
    }
    Problem::Malformed(format!(
        "it is not a .npy array, and its items are not hex, DNA or protein: line {line} has {text:?}; \
         --alphabet names other symbols, and --metric exact takes any lines"
    ))
}

impl Source for Text<'_> {
    fn shape(&self) -> (Dtype, usize) {
        (
            if self.kind == Kind::Vector { Dtype::F64 } else { self.kind.default_dtype() },
            self.length,
        )
    }

    fn alphabet(&self) -> Option<Alphabet> {
        self.alphabet
    }

    fn read(&mut self, most: usize) -> Result<Rows, Problem> {
        let mut values = JsonValues::new(self.kind, self.length);
        let (mut labels, mut places, mut bytes) = (Vec::new(), Vec::new(), 0);
        while places.len() < most
            && bytes < BATCH_BYTES
            && let Some(Record { line, item }) = self.records.next()?
        {
            let label = item.map_err(Fault::Unreadable).map(JsonItem::into_parts).and_then(
                |(value, label)| {
                    bytes += value.bytes() + label.fields_bytes();
                    label.fault().map_or_else(|| values.push(value), Err).map(|()| label)
                },
            );
            if label.is_err() {
                values.push_stand_in();
            }
            places.push((Position::Line(line), label.as_ref().err().cloned()));
            labels.push(label.unwrap_or_default());
        }
        let labels = (self.records.form != Form::Bare).then_some(labels);
        Ok(Rows { items: values.finish()?, labels, places })
    }

    fn bytes_read(&self) -> u64 {
        self.records.lines.bytes_read
    }
}
