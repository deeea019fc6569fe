//! Turns records into items, once their kind and length are inferred from the file.

use nomiss::{Alphabet, BitOrder, BitsFrom, Dtype, Fault, InputError, Kind, Label};

use crate::bits::{BitCoding, record_bits};
use crate::element::Element;
use crate::error::{excerpt, malformed};
use crate::options::Context;
use crate::records::{RawItem, RawRecord, RecordParser, Records, usual};
use crate::source::{BATCH_BYTES, ItemShape, ItemSource, RawBatch, RowPlace};
use crate::{Expected, JsonValue, JsonValues, Problem};

/// The source of items for every format that is parsed into records.
pub(crate) struct TypedRecords<'a> {
    records: Records<'a>,
    kind: Kind,
    length: usize,
    bit_order: Option<BitOrder>,
    /// Whether bits are text of 0 and 1, and not hex.
    are_digits: bool,
    /// How numbers stand for bits, if the items are bits.
    coding: Option<BitCoding>,
    /// Whether an f32 holds every number.
    is_narrow: bool,
    keeps_ids: bool,
}

/// Guesses the kind of one value. `ACCA` is both hex and DNA, and counts as DNA.
fn kind_of(value: &JsonValue) -> Option<Kind> {
    let is_all = |text: &str, test: fn(&u8) -> bool| text.as_bytes().iter().all(test);
    match value {
        JsonValue::Numbers(_) => Some(Kind::Vector),
        JsonValue::Integer(_) => None,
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

fn numbers_of(value: &JsonValue) -> Option<&[f64]> {
    if let JsonValue::Numbers(numbers) = value { Some(numbers) } else { None }
}

/// Returns the share of the counted bytes that pass `test`.
fn share(counts: &[u64; 256], test: impl Fn(u8) -> bool) -> f64 {
    let among = (0..=255).zip(counts).filter(|&(byte, _)| test(byte)).map(|(_, count)| count);
    among.sum::<u64>() as f64 / counts.iter().sum::<u64>().max(1) as f64
}

/// Chooses the alphabet from the count of each letter. A few foreign letters among nucleotides are
/// faults of their rows, and do not make the file protein.
fn alphabet_of(counts: &[u64; 256]) -> Alphabet {
    let within = |alphabet: Alphabet| share(counts, |byte| alphabet.read(byte).is_some());
    match (within(Alphabet::DNA), within(Alphabet::IUPAC)) {
        (dna, iupac) if dna < 0.75 && iupac < 1.0 => Alphabet::PROTEIN,
        (dna, iupac) if iupac > dna => Alphabet::IUPAC,
        _ => Alphabet::DNA,
    }
}

/// Returns the kind that the first records have, which must be the expected one.
fn first_kind(records: &Records, expected: &Expected, are_bits: bool) -> Result<Kind, Problem> {
    let found = usual(records.first_values().filter_map(kind_of));
    let Some(first) = records.ahead.front() else {
        let kind = expected.kind().or(expected.metric.map(|metric| metric.kind()));
        return kind
            .filter(|&kind| kind == Kind::Blob || expected.length.is_some())
            .ok_or_else(|| malformed("it is empty"));
    };
    match (expected.kind(), found) {
        _ if are_bits => Ok(Kind::Bits),
        // Text can be read as any kind but vectors.
        (Some(expected), Some(found)) if (expected == Kind::Vector) != (found == Kind::Vector) => {
            Err(InputError::WrongKind { expected, found }.into())
        }
        (Some(kind), _) if kind != Kind::Vector || first.item.is_err() => Ok(kind),
        (_, Some(kind)) => Ok(kind),
        (_, None) => Err(unknown_items(first)),
    }
}

fn unknown_items(first: &RawRecord) -> Problem {
    match &first.item {
        Err(cause) => Problem::Item(first.position.clone(), Fault::Unreadable(cause.clone())),
        Ok(_) => malformed(format!(
            "it is in no known format, and its items are not numbers, hex, DNA or protein: {} \
             has {}; --alphabet names other symbols, and --metric exact takes any lines",
            first.position,
            excerpt(first.text().unwrap_or_default())
        )),
    }
}

impl<'a> TypedRecords<'a> {
    pub(crate) fn new(
        parser: Box<dyn RecordParser + 'a>,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        let mut records = Records::new(parser)?;
        let keeps_ids = !context.are_ids_tentative || records.are_ids_distinct()?;
        if !keeps_ids {
            context
                .remarks
                .note("its ids turn out to repeat or to have gaps, so the items are numbered");
            context.remarks.record(|conventions| conventions.id_column = None);
        }
        let count =
            usual(records.first_values().filter_map(|value| numbers_of(value).map(<[_]>::len)));
        let wants_bits = context.expected.wants_bits();
        let coding = count.filter(|_| wants_bits).and_then(|count| {
            let even = records.first_values().filter_map(numbers_of).filter(|it| it.len() == count);
            BitCoding::judge(
                &Vec::from_iter(even.flatten().copied()),
                count,
                context.element,
                context,
            )
        });
        let are_integers = wants_bits
            && records.first_values().any(|value| matches!(value, JsonValue::Integer(_)));
        let expected = &mut context.expected;
        let mut kind = first_kind(&records, expected, coding.is_some() || are_integers)?;
        let mut are_digits = false;
        let text_length = usual(
            records
                .ahead
                .iter()
                .filter_map(RawRecord::text)
                .map(str::len)
                .filter(|&length| length > 0),
        );
        if kind == Kind::Sequence && expected.alphabet.is_none() {
            let counts = records.count_letters()?;
            let is_hex = share(&counts, |byte| byte.is_ascii_hexdigit()) == 1.0
                && share(&counts, |byte| b"AC".contains(&byte)) < 1.0;
            match is_hex && expected.kind().is_none() {
                true => kind = Kind::Bits,
                false => expected.alphabet = Some(alphabet_of(&counts)),
            }
        } else if kind == Kind::Bits && text_length.is_some() && !context.is_hex {
            are_digits = are_zeros_and_ones(
                &mut records,
                expected.length.map(|length| Some(length) == text_length),
            )?;
            if are_digits && expected.length.is_none() {
                let bits = 4 * text_length.unwrap_or(0);
                context.remarks.note(format!(
                    "read as strings of 0 and 1; if they are hex, pass --length {bits}"
                ));
            }
        }
        let found = match kind {
            Kind::Vector => count,
            Kind::Bits if are_integers => Some(64),
            Kind::Bits => (text_length.map(|length| if are_digits { length } else { 4 * length }))
                .or(coding.zip(count).map(|(coding, count)| coding.bits_in(count))),
            Kind::Sequence => text_length,
            _ => Some(0),
        };
        let Some(length) =
            expected.length.or(found).filter(|&length| length > 0 || kind == Kind::Blob)
        else {
            let unreadable = records.ahead.iter().find(|record| record.item.is_err());
            return Err(unreadable.map_or_else(
                || malformed("most of its first items are empty, so they have no length"),
                unknown_items,
            ));
        };
        let bit_order = expected.bit_order;
        if kind == Kind::Bits && !records.ahead.is_empty() {
            let written = match coding {
                _ if are_integers => BitsFrom::Integers,
                _ if are_digits => BitsFrom::Positions,
                coding => coding.map_or(BitsFrom::Bytes, BitCoding::written),
            };
            record_bits(written, context);
        }
        let is_narrow = context.element.map(Element::lossless_dtype) == Some(Dtype::F32);
        Ok(Self { records, kind, length, bit_order, are_digits, coding, is_narrow, keeps_ids })
    }
}

/// Whether bits in text are strings of 0 and 1, and not hex. If the width is known, the texts must
/// have that many digits. Otherwise the whole file must have no other hex digit. Either way, any
/// other stray character is a fault of its row.
fn are_zeros_and_ones(
    records: &mut Records,
    have_the_width: Option<bool>,
) -> Result<bool, Problem> {
    let is_hex_only = |byte: u8| byte.is_ascii_hexdigit() && byte > b'1';
    let first_have_none =
        !records.ahead.iter().filter_map(RawRecord::text).any(|text| text.bytes().any(is_hex_only));
    Ok(match have_the_width {
        Some(have_it) => {
            have_it
                && (first_have_none
                    || records.ahead.iter().filter_map(RawRecord::text).any(|text| text.len() > 2))
        }
        None => first_have_none && share(&records.count_letters()?, is_hex_only) == 0.0,
    })
}

impl ItemSource for TypedRecords<'_> {
    fn shape(&self) -> ItemShape {
        let is_wide = self.kind == Kind::Vector && !self.is_narrow;
        let dtype = if is_wide { Dtype::F64 } else { self.kind.default_dtype() };
        ItemShape { dtype, length: self.length }
    }

    fn read(&mut self, most: usize) -> Result<RawBatch, Problem> {
        let mut values = JsonValues::new(self.kind, self.length, self.bit_order);
        values.coding = self.coding;
        let (mut labels, mut places, mut bytes) = (Vec::new(), Vec::new(), 0);
        while places.len() < most
            && bytes < BATCH_BYTES
            && let Some(RawRecord { position, item }) = self.records.next()?
        {
            let label = item.map_err(Fault::Unreadable).and_then(|RawItem { value, mut label }| {
                bytes += value.bytes() + label.fields_bytes();
                label.id.take_if(|_| !self.keeps_ids);
                label.fault().map_or(Ok(()), Err)?;
                match value {
                    JsonValue::Text(digits) if self.are_digits => values.push_digits(&digits),
                    value => values.push(value),
                }
                .map(|()| label)
            });
            if label.is_err() {
                values.push_placeholder();
            }
            places.push(RowPlace { position, fault: label.as_ref().err().cloned() });
            labels.push(label.unwrap_or_default());
        }
        let labels = Some(labels).filter(|all| all.iter().any(|label| *label != Label::default()));
        Ok(RawBatch { items: values.finish()?, labels, places })
    }
}
