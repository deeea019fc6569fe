//! What numbers stand for where bits are wanted: single bits, or packed bytes.

use std::path::Path;

use nomiss::{BitOrder, BitsFrom, Fault, Metric};

use crate::element::Element;
use crate::options::Context;
use crate::{Dialect, Expected, Purpose, SignedBytes};

/// How the numbers in a file stand for bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BitCoding {
    /// Each number is a bit, 0 or 1.
    Flags,
    /// Each number is a bit, −1 or 1.
    Signs,
    /// Each number is a byte of eight packed bits, from 0 to 255.
    Bytes,
    /// Each number is a byte of eight packed bits, from −128 to 127.
    Signed(SignedBytes),
}

impl BitCoding {
    /// Infers the coding from a `sample` of rows of `columns` numbers. Returns `None` if the
    /// numbers cannot be bits.
    pub(crate) fn judge(
        sample: &[f64],
        columns: usize,
        element: Option<Element>,
        context: &Context,
    ) -> Option<Self> {
        // The majority of the rows decides, so that the error names the bad row.
        let rows = || sample.chunks(columns.max(1));
        let most = |test: &dyn Fn(f64) -> bool| {
            2 * rows().filter(|row| row.iter().all(|&number| test(number))).count() >= rows().len()
        };
        let (are_flags, is_u8) = (most(&|it| it == 0.0 || it == 1.0), element == Some(Element::U8));
        let are_signs = !are_flags && most(&|it| it.abs() == 1.0);
        let single = if are_signs { Self::Signs } else { Self::Flags };
        match context.expected.length {
            _ if element == Some(Element::Bool) => return Some(Self::Flags),
            Some(bits) if bits == columns && !(is_u8 && columns == 1) => return Some(single),
            Some(bits) if bits.div_ceil(8) == columns => {}
            _ if (are_flags || are_signs) && !is_u8 => return Some(single),
            _ => {}
        }
        let is_signed = element == Some(Element::I8)
            || sample.iter().any(|&number| number < 0.0)
            || !is_u8
                && context.known_bits() == Some(BitsFrom::OffsetBytes)
                && sample.iter().all(|&number| number < 128.0);
        let asked = context.dialect.setting(|it| it.signed_bytes, |_| true);
        let coding = match is_signed {
            true => Self::Signed(asked.unwrap_or(SignedBytes::Offset)),
            false => Self::Bytes,
        };
        most(&|number| coding.byte(number).is_some()).then_some(())?;
        if context.expected.length.is_none() && !is_signed {
            unpacked_warning(sample, columns).into_iter().for_each(|it| context.remarks.warn(it));
        }
        Some(coding)
    }

    /// Infers the coding of one item from its count of numbers, for an index of `bits` bits.
    pub(crate) fn for_index(numbers: &[f64], bits: usize, from: Option<BitsFrom>) -> Option<Self> {
        let is_offset = from == Some(BitsFrom::OffsetBytes) && numbers.iter().all(|&it| it < 128.0);
        match numbers.len() {
            count if count == bits => Some(Self::Flags),
            count if count != bits.div_ceil(8) => None,
            // Such a list is far more likely a vector, or too few bits.
            _ if numbers.iter().all(|&it| it == 0.0 || it == 1.0) => None,
            _ if is_offset => Some(Self::Signed(SignedBytes::Offset)),
            _ => Some(Self::Bytes),
        }
    }

    pub(crate) fn is_packed(self) -> bool {
        matches!(self, Self::Bytes | Self::Signed(_))
    }

    pub(crate) fn bits_in(self, numbers: usize) -> usize {
        if self.is_packed() { 8 * numbers } else { numbers }
    }

    /// Returns the convention that an index records for bits in this coding.
    pub(crate) fn written(self) -> BitsFrom {
        match self {
            Self::Flags | Self::Signs => BitsFrom::Positions,
            Self::Signed(SignedBytes::Offset) => BitsFrom::OffsetBytes,
            Self::Bytes | Self::Signed(SignedBytes::TwosComplement) => BitsFrom::Bytes,
        }
    }

    /// Returns the byte or the bit that a number stands for.
    fn byte(self, number: f64) -> Option<u8> {
        let whole = Some(number as i16).filter(|&whole| f64::from(whole) == number)?;
        match self {
            Self::Flags => u8::try_from(whole).ok().filter(|&bit| bit <= 1),
            Self::Signs => (whole.unsigned_abs() == 1).then_some(u8::from(whole > 0)),
            Self::Bytes => whole.try_into().ok(),
            Self::Signed(SignedBytes::Offset) => whole.checked_add(128)?.try_into().ok(),
            Self::Signed(SignedBytes::TwosComplement) => {
                i8::try_from(whole).ok().map(i8::cast_unsigned)
            }
        }
    }

    pub(crate) fn check_count(self, found: usize, bits: usize) -> Result<(), Fault> {
        let (expected, unit) = if self.is_packed() {
            (bits.div_ceil(8), "bytes of packed bits")
        } else {
            (bits, "bits")
        };
        if found == expected { Ok(()) } else { Err(Fault::WrongLength { expected, found, unit }) }
    }

    /// Appends the bytes of an item of `bits`, or nothing if `numbers` are not one.
    pub(crate) fn append(
        self,
        numbers: &[f64],
        bits: usize,
        order: BitOrder,
        bytes: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        self.check_count(numbers.len(), bits)?;
        let decoded: Option<Vec<_>> = numbers.iter().map(|&number| self.byte(number)).collect();
        let decoded = decoded.ok_or(Fault::WrongForm(match self {
            Self::Flags => "bits, each of them 0 or 1",
            Self::Signs => "bits, each of them −1 or 1",
            Self::Bytes => "packed bits, in bytes from 0 to 255",
            Self::Signed(_) => "packed bits, in bytes from −128 to 127",
        }))?;
        match self.is_packed() {
            true => bytes.extend(decoded),
            false => bytes.extend(pack_bits(&decoded, |&bit| bit == 1, order)),
        }
        Ok(())
    }
}

/// Returns a warning if the bytes look like counts or single bits. Packed bits fill the high half
/// of a byte as often as the low half, and those do not.
fn unpacked_warning(sample: &[f64], columns: usize) -> Option<String> {
    let above = |least: f64| sample.iter().filter(|&&number| number > least).count();
    let (what, remedy) = match (above(0.0), above(1.0), above(15.0)) {
        _ if columns < 2 => return None,
        (2.., 0, _) => ("one bit each", format!("--length {columns} reads them so")),
        (filled @ 3.., _, high) if 10 * high < filled => {
            ("counts", "save `counts > 0` for bits".into())
        }
        _ => return None,
    };
    Some(format!(
        "its bytes look like {what}, and are read as packed bits; {remedy}, and --length {} \
         settles that they are packed",
        8 * columns
    ))
}

/// Records how the file's bits were written, and warns where that leaves their values in doubt.
pub(crate) fn record_bits(written: BitsFrom, context: &Context) {
    context
        .remarks
        .record(|conventions| conventions.bits_from = conventions.bits_from.or(Some(written)));
    // Subtracting 128 flips one bit of each byte. If all items are written the same way, that
    // changes only the Tanimoto distance.
    let is_offset = |from: Option<BitsFrom>| from == Some(BitsFrom::OffsetBytes);
    let could_differ = match context.purpose {
        Purpose::Build => {
            is_offset(Some(written)) && context.expected.metric == Some(Metric::Tanimoto)
        }
        _ => is_offset(Some(written)) != is_offset(context.known_bits()),
    };
    if could_differ && context.dialect.setting(|it| it.signed_bytes, |_| true).is_none() {
        context.remarks.warn(
            "signed bytes of packed bits are taken to be 128 below the unsigned ones, as binary \
             embeddings are; --signed-bytes offset or twos-complement settles that",
        );
    }
}

/// Returns the warnings that a reader would give for rows of `columns` bytes of packed bits.
pub fn packed_bits_warnings(
    bytes: &[u8],
    columns: usize,
    expected: Expected,
    purpose: &Purpose,
) -> Vec<String> {
    let dialect = Dialect::default();
    let context = Context::new(Path::new(""), expected, &dialect).with_purpose(purpose);
    let coding =
        BitCoding::judge(&Element::U8.wide_numbers(bytes), columns, Some(Element::U8), &context);
    record_bits(coding.map_or(BitsFrom::Bytes, BitCoding::written), &context);
    context.remarks.take_warnings()
}

pub(crate) fn pack_bits<T>(
    digits: &[T],
    is_set: impl Fn(&T) -> bool,
    order: BitOrder,
) -> impl Iterator<Item = u8> {
    digits.chunks(8).map(move |digits| {
        let set = digits.iter().enumerate();
        set.map(|(place, digit)| u8::from(is_set(digit)) << order.shift(place)).sum()
    })
}
