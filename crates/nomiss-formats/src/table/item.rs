//! Which columns hold the item, and in what form.

use itertools::Itertools;
use nomiss::{BitsFrom, Kind};

use super::names::{names_a_fingerprint, names_a_value, names_a_vector, names_text};
use super::{ColumnProfile, Sort};
use crate::Problem;
use crate::error::{excerpt, malformed};
use crate::options::Context;

/// A hash or a sequence is the item beside this many columns of numbers, as in vPDQ. Beside more,
/// it is more likely a checksum or a name.
const FEW_NUMBERS: usize = 4;
/// A list of this many numbers is a vector whatever its name.
const LONG_VECTOR: usize = 8;
/// The hex digits in 64 bits.
const HEX_DIGITS: usize = 16;

/// How a row's cells hold its item.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ItemForm {
    /// Each column is one number of the item.
    Coordinates,
    /// One cell holds all the numbers.
    Vector,
    /// One cell holds 64 bits as an integer.
    Integer,
    /// One cell holds hex, a sequence or a blob.
    Text,
}

/// Looks for the item among the `free` columns.
pub(super) struct ItemFinder<'a> {
    pub(super) columns: &'a [ColumnProfile],
    pub(super) free: &'a [usize],
    pub(super) context: &'a Context<'a>,
    pub(super) warnings: &'a mut Vec<String>,
}

/// The last key of a nested column, or else its name.
fn own_name(column: &ColumnProfile) -> &str {
    column.path.last().unwrap_or(&column.name)
}

fn is_named_as_value(column: &ColumnProfile) -> bool {
    names_a_value(own_name(column)) || names_a_vector(own_name(column))
}

impl ItemFinder<'_> {
    /// Returns the free top-level columns that pass `test`.
    fn those(&self, test: impl Fn(&ColumnProfile) -> bool) -> Vec<usize> {
        let own = self.free.iter().copied().filter(|&at| !self.columns[at].is_nested());
        own.filter(|&at| test(&self.columns[at])).collect()
    }

    /// Returns the free nested columns that pass `test`.
    fn nested(&self, test: impl Fn(&ColumnProfile) -> bool) -> Vec<usize> {
        let is_wanted = |column: &ColumnProfile| column.is_nested() && test(column);
        self.free.iter().copied().filter(|&at| is_wanted(&self.columns[at])).collect()
    }

    fn may_be(&self, wanted: Kind) -> bool {
        self.context.expected.kind().is_none_or(|kind| kind == wanted)
    }

    fn could_be_text(&self, it: &ColumnProfile) -> bool {
        match self.context.expected.kind() {
            Some(Kind::Blob) => it.sort != Sort::Empty,
            _ => {
                (it.is_hex || it.sort == Sort::Bytes) && self.may_be(Kind::Bits)
                    || it.is_letters && it.sort != Sort::Bool && self.may_be(Kind::Sequence)
            }
        }
    }

    /// Returns the columns that look most like the item. Whether their cells can be read plays no
    /// part, so that a damaged item is an error and never gives way to another column.
    pub(super) fn find(&mut self) -> Result<Vec<usize>, Problem> {
        let takes_numbers = self.may_be(Kind::Vector) || self.may_be(Kind::Bits);
        let numbers = self.those(|it| it.sort.is_number() && takes_numbers);
        let best = self.ranks(numbers.len()).into_iter().find(|rank| !rank.is_empty());
        match best {
            Some(rank) => self.pick(rank, numbers.len()).map(|at| vec![at]),
            None if numbers.is_empty() => self.last_resort(),
            None => match self.integer_hash(&numbers)? {
                Some(at) => Ok(vec![at]),
                None => Ok(self.coordinates(numbers)),
            },
        }
    }

    /// Returns the single columns that can be the item, in groups from the likeliest down.
    /// `numbers` is how many columns hold numbers.
    fn ranks(&self, numbers: usize) -> Vec<Vec<usize>> {
        let (kind, wants_bits) = (self.context.expected.kind(), self.context.expected.wants_bits());
        let takes_lists = self.may_be(Kind::Vector) || self.may_be(Kind::Bits);
        let wants_floats = self.may_be(Kind::Vector) && !wants_bits;
        let is_vector = |it: &ColumnProfile| takes_lists && self.is_vector(it, numbers);
        // Under `hamming`, an embedding gives way to a hash beside it.
        let suits = |it: &ColumnProfile| !wants_bits || it.vectors.is_none_or(|it| it.are_whole);
        let is_unreadable_vector = |it: &ColumnProfile| {
            let is_scalar = it.sort.is_number() || matches!(it.sort, Sort::Bool | Sort::Decimal);
            wants_floats && names_a_vector(&it.name) && !is_scalar && !self.could_be_text(it)
        };
        let text_comes_first = kind.map_or(numbers <= FEW_NUMBERS, |kind| kind != Kind::Vector);
        let must_be_text =
            |it: &ColumnProfile| kind.is_some() || wants_bits || names_a_fingerprint(&it.name);
        let is_named_text = |it: &ColumnProfile| {
            let is_named = names_text(&it.name) || is_named_as_value(it) && !it.sort.is_number();
            let is_unreadable = match it.sort {
                Sort::Text => true,
                Sort::Empty => numbers > 0,
                Sort::Object | Sort::List | Sort::Other => names_a_fingerprint(&it.name),
                _ => false,
            };
            is_named && (self.could_be_text(it) || must_be_text(it) && is_unreadable)
        };
        let is_integer = |it: &ColumnProfile| self.reads_as_integer(it);
        let is_flags = |it: &ColumnProfile| !wants_bits || it.vectors.is_none_or(|it| it.are_flags);
        let is_named = |it: &ColumnProfile| is_named_as_value(it) || names_text(&it.name);
        vec![
            self.those(|it| is_integer(it) && is_named(it)),
            self.those(|it| is_vector(it) && suits(it) && names_a_value(&it.name)),
            self.those(|it| is_vector(it) && suits(it) && is_named(it)),
            self.nested(|it| {
                it.sort == Sort::Vector && suits(it) && it.name.split('.').any(names_a_vector)
            }),
            self.those(|it| is_unreadable_vector(it) && names_a_value(&it.name)),
            self.those(|it| is_vector(it) && suits(it) && is_flags(it)),
            self.those(is_unreadable_vector),
            self.those(|it| (text_comes_first || wants_bits) && is_named_text(it)),
            self.those(|it| {
                text_comes_first
                    && self.could_be_text(it)
                    && matches!(it.sort, Sort::Hash | Sort::Bases)
            }),
            self.those(|it| is_vector(it) && suits(it)),
            self.those(|it| it.sort == Sort::Empty && names_text(&it.name) && must_be_text(it)),
            self.those(|it| {
                let is_alone = numbers == 0 || kind.is_some() && !self.has_integer_hash();
                is_alone && self.could_be_text(it) && !it.sort.is_number()
            }),
            self.those(|it| is_vector(it) && !self.has_integer_hash()),
        ]
    }

    fn has_integer_hash(&self) -> bool {
        let is_hash = |it: &ColumnProfile| {
            it.integers.is_some_and(|it| it.are_wide) || self.reads_as_integer(it)
        };
        self.context.expected.wants_bits() && !self.those(is_hash).is_empty()
    }

    /// Whether a column holds vectors. Text in a typed format and lists of words need further
    /// evidence, such as their name or their length.
    fn is_vector(&self, it: &ColumnProfile, numbers: usize) -> bool {
        let is_named = is_named_as_value(it) || names_text(&it.name);
        let Some(vectors) = it.vectors else { return it.sort == Sort::Vector };
        match it.sort {
            // Lists of years beside coordinates are a field.
            Sort::Vector => is_named || !(vectors.is_ragged && vectors.are_whole && numbers >= 2),
            _ if vectors.are_binary => {
                let is_word = it.is_hex || it.sort == Sort::Bases;
                let is_sure = self.context.expected.kind() == Some(Kind::Vector) || !is_word;
                !self.context.expected.wants_bits()
                    && is_sure
                    && (is_named_as_value(it) || vectors.length >= LONG_VECTOR && !is_word)
            }
            _ => {
                let is_enclosed = it.sort != Sort::List || !vectors.are_whole;
                vectors.length > 0 && is_named
                    || !vectors.is_ragged && vectors.length >= LONG_VECTOR
                    || !vectors.is_ragged && vectors.length >= 2 && numbers <= 1 && is_enclosed
            }
        }
    }

    /// Whether the user or the index says that digits are a decimal integer.
    fn reads_as_integer(&self, it: &ColumnProfile) -> bool {
        let Some(integers) = it.integers else { return false };
        let is_built_so = self.context.known_bits() == Some(BitsFrom::Integers);
        match self.context.dialect.integers() {
            Some(says) if it.is_text => says,
            says => {
                let could_be_hex = it.is_text && integers.width == Some(HEX_DIGITS);
                says == Some(true) || is_built_so && !could_be_hex
            }
        }
    }

    /// Picks the only column of a rank, or the one among several that stands out.
    fn pick(&mut self, rank: Vec<usize>, numbers: usize) -> Result<usize, Problem> {
        let only = |test: &dyn Fn(&ColumnProfile) -> bool| {
            rank.iter().copied().filter(|&at| test(&self.columns[at])).exactly_one().ok()
        };
        let names = rank.iter().take(14).map(|&at| &self.columns[at]).join(", ");
        if let Some(at) = only(&|_| true).or(only(&|it| names_a_value(&it.name))) {
            let it = &self.columns[at];
            let is_short = it.vectors.is_some_and(|it| it.length < LONG_VECTOR.min(numbers + 1));
            if is_short && numbers >= 2 && !is_named_as_value(it) && !names_text(&it.name) {
                self.warnings.push(format!(
                    "the items are the lists in {it}, and not the columns of numbers; \
                     --value-column settles that"
                ));
            }
            return Ok(at);
        }
        let has_fractions = |it: &ColumnProfile| it.vectors.is_none_or(|it| !it.are_whole);
        let is_even = |it: &ColumnProfile| it.vectors.is_none_or(|it| !it.is_ragged);
        let likeliest = only(&has_fractions).or(only(&is_even));
        let Some(at) = likeliest.filter(|&at| self.columns[at].vectors.is_some()) else {
            return Err(malformed(format!(
                "any of {names} could hold the items; pick one with --value-column"
            )));
        };
        let chosen = &self.columns[at];
        self.warnings.push(format!(
            "of {names}, the items are taken from {chosen}; --value-column settles that"
        ));
        Ok(at)
    }

    /// Under a metric for bits, finds the column of 64-bit hashes among the columns of `numbers`.
    /// Returns `None` if those are the bits or the bytes of the item.
    fn integer_hash(&self, numbers: &[usize]) -> Result<Option<usize>, Problem> {
        let expected = &self.context.expected;
        let width = expected.length.filter(|_| numbers.len() > 1);
        if !expected.wants_bits()
            || width.is_some_and(|bits| [bits, bits.div_ceil(8)].contains(&numbers.len()))
        {
            return Ok(None);
        }
        let could_be = |it: &ColumnProfile| {
            it.integers.is_some_and(|integers| !integers.are_flags || self.reads_as_integer(it))
        };
        let among = |test: &dyn Fn(&ColumnProfile) -> bool| {
            let all = numbers.iter().copied();
            Vec::from_iter(all.filter(|&at| could_be(&self.columns[at]) && test(&self.columns[at])))
        };
        let named = among(&|it| names_text(&it.name) || names_a_value(&it.name));
        let wide = among(&|it| it.integers.is_some_and(|it| it.are_wide));
        let said = among(&|it| numbers.len() == 1 || self.reads_as_integer(it));
        match [named, wide, said].into_iter().find(|rank| !rank.is_empty()).as_deref() {
            None => Ok(None),
            Some(&[only]) => Ok(Some(only)),
            Some(several) => Err(malformed(format!(
                "any of {} could hold the hashes; pick one with --value-column",
                several.iter().take(14).map(|&at| &self.columns[at]).join(", ")
            ))),
        }
    }

    /// Takes `numbers` as the coordinates, and warns of the other columns that a user might have
    /// meant as coordinates too, or as the item.
    fn coordinates(&mut self, numbers: Vec<usize>) -> Vec<usize> {
        for it in self.those(|_| true).into_iter().map(|at| &self.columns[at]) {
            let what = match it.sort {
                Sort::Decimal => "decimals",
                _ if it.has_some_fractions => "numbers among other cells",
                _ if it.has_quoted_numbers && it.integers.is_none() => "numbers as text",
                _ if it.vectors.is_some_and(|it| it.length >= 2 && !it.are_binary) => "lists",
                _ => continue,
            };
            self.warnings.push(format!(
                "{it} holds {what}, and is a field and no part of the item; --value-column or \
                 --label-column settles that"
            ));
        }
        numbers
    }

    /// Finds the item in a table without numbers, hashes or vectors of the usual sorts.
    fn last_resort(&self) -> Result<Vec<usize>, Problem> {
        let takes_numbers = self.may_be(Kind::Vector) || self.may_be(Kind::Bits);
        let sole = |all: Vec<usize>| if all.len() == 1 { all } else { Vec::new() };
        let several = |all: Vec<usize>| if all.len() > 1 { all } else { Vec::new() };
        let ranks = [
            self.those(|it| takes_numbers && it.sort == Sort::Decimal),
            several(self.those(|it| takes_numbers && it.has_quoted_numbers)),
            several(self.those(|it| self.may_be(Kind::Bits) && it.sort == Sort::Bool)),
            sole(self.nested(|it| it.sort.is_data() && !it.sort.is_number())),
            sole(self.those(|it| it.sort != Sort::Empty)),
        ];
        ranks.into_iter().find(|rank| !rank.is_empty()).ok_or_else(|| {
            let what = match self.context.expected.kind() {
                Some(kind) => format!("items of kind {kind}"),
                None => "numbers, vectors, hashes or sequences".into(),
            };
            let names = self.columns.iter().take(8).map(|column| excerpt(&column.name)).join(", ");
            let cure = match self.columns.iter().all(|it| it.sort == Sort::Object || it.is_nested())
            {
                true => "save an object for each item, as pandas' orient=\"records\" does",
                false => "--value-column picks one",
            };
            malformed(format!("none of its columns holds {what}: they are {names}; {cure}"))
        })
    }

    /// Decides how the columns of the item are read.
    pub(super) fn form(&mut self, values: &[usize]) -> Result<ItemForm, Problem> {
        let (it, expected) = (&self.columns[values[0]], &self.context.expected);
        let takes_lists = self.may_be(Kind::Vector) || self.may_be(Kind::Bits);
        if values.len() > 1 {
            return Ok(ItemForm::Coordinates);
        }
        if self.may_be(Kind::Bits) && self.is_integer_hash(it)? {
            return Ok(ItemForm::Integer);
        }
        if it.sort.is_number() || it.sort == Sort::Decimal {
            // A few digits under a heading such as `x` are a number.
            let may_be_hash = !it.is_named || names_text(&it.name) || names_a_value(&it.name);
            let kind = expected.kind().filter(|_| it.is_text);
            let is_text = kind.map_or(it.is_hex && may_be_hash, |kind| kind != Kind::Vector);
            return Ok(if is_text { ItemForm::Text } else { ItemForm::Coordinates });
        }
        let must_be_vector = match expected.kind() {
            Some(Kind::Vector) => !self.is_plain_text(it),
            _ => names_a_vector(&it.name) && !self.could_be_text(it) && !expected.wants_bits(),
        };
        let is_vector = self.is_vector(it, 0) || it.sort == Sort::List || must_be_vector;
        if it.sort == Sort::Bytes && is_vector && expected.kind().is_none() {
            self.warnings.push(format!(
                "the bytes in {it} are read as f32s; --kind vector or --kind bits settles that"
            ));
        }
        Ok(if is_vector && takes_lists { ItemForm::Vector } else { ItemForm::Text })
    }

    /// Whether text is of another kind than vectors, which is then the fault to name.
    fn is_plain_text(&self, it: &ColumnProfile) -> bool {
        it.vectors.is_none() && (it.is_hex || it.is_letters) && !is_named_as_value(it)
    }

    /// Whether a column holds 64-bit hashes as integers. Digits in text may be hex, so there the
    /// user has to say.
    fn is_integer_hash(&mut self, it: &ColumnProfile) -> Result<bool, Problem> {
        let Some(integers) = it.integers else { return Ok(false) };
        let wants_bits = self.context.expected.wants_bits();
        if self.reads_as_integer(it) {
            return Ok(true);
        }
        if !it.is_text {
            let is_64_bits = it.element.is_none_or(|element| element.size() == 8);
            if !wants_bits && names_text(&it.name) {
                self.warnings.push(format!(
                    "{it} is read as a vector of one number; --metric hamming reads 64-bit hashes"
                ));
            }
            return Ok(wants_bits && is_64_bits && !integers.are_flags);
        }
        let may_be_hash = wants_bits || names_text(&it.name) || integers.are_wide && !it.is_named;
        if !may_be_hash || self.context.dialect.integers().is_some() || self.context.is_hex {
            return Ok(false);
        }
        match integers.width {
            _ if integers.has_negative => Ok(wants_bits),
            None if wants_bits || it.is_named => Err(malformed(format!(
                "the digits in {it} differ in length, so they are not hex of one width; if they \
                 are 64-bit hashes in decimal, pass --integers"
            ))),
            Some(width) if self.are_likely_decimal(width, integers.rows) && !integers.are_flags => {
                self.warnings.push(format!(
                    "the digits in {it} are read as hex; if they are 64-bit hashes in decimal, \
                     pass --integers, and if not, --integers=no"
                ));
                Ok(false)
            }
            _ => Ok(false),
        }
    }

    /// Whether `rows` cells of `width` digits are more likely decimal than hex. Random hex has a
    /// letter within a few digits, and comes in whole words.
    fn are_likely_decimal(&self, width: usize, rows: usize) -> bool {
        let is_built_so = self.context.known_bits() == Some(BitsFrom::Integers);
        let fits_the_index = self.context.expected.length.is_some() && !is_built_so;
        !fits_the_index && (width > HEX_DIGITS || width == HEX_DIGITS && (is_built_so || rows > 1))
    }
}
