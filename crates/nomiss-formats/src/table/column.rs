//! What a column holds, judged by its first cells, and the rows that those come from.

use std::fmt;

use itertools::Itertools;

use super::look::{is_hex, is_letters, is_printed_vector};
use super::{Look, Sort, TableCell, hash_integer, literal, names, vector};
use crate::element::Element;
use crate::error::excerpt;
use crate::options::Context;
use crate::records::usual;

/// Nested objects are searched for the item this deep, in this many rows.
const MAX_DEPTH: usize = 4;
const NESTED_ROWS: usize = 16;
const MAX_NESTED: usize = 64;

/// One row of any format.
pub(crate) trait TableRow {
    fn cell(&self, column: usize) -> TableCell<'_>;

    /// Says why a cell that is needed is [`TableCell::Null`].
    fn absence(&self, column: &ColumnProfile) -> String;

    /// Returns the numbers of a plain list, where the format has a quicker way than through cells.
    fn numbers(&self, _column: usize) -> Option<Vec<f64>> {
        None
    }
}

/// What is known of one column, from its heading, its declared type and its first cells.
#[derive(Clone)]
pub(crate) struct ColumnProfile {
    /// The column's heading, or else a name made from its number.
    pub(crate) name: String,
    /// Whether the name is a heading from the file.
    pub(crate) is_named: bool,
    /// The position of the column's cell in a row.
    pub(crate) source: usize,
    /// The keys that lead to the column within the object at `source`. Most columns have none.
    pub(super) path: Vec<String>,
    /// What most of its cells look like.
    pub(crate) sort: Sort,
    /// The type that the format declares for its numbers.
    pub(crate) element: Option<Element>,
    /// Whether the file says that it names the rows.
    pub(crate) is_index: bool,
    /// Whether it is a field whatever it holds, as the key of a folder of parts is.
    pub(crate) is_label: bool,
    /// Whether it holds the classes of time series, which are whole however they are written.
    pub(crate) is_class: bool,
    /// Whether its cells are of several sorts.
    pub(crate) is_mixed: bool,
    /// Whether a good share of its cells are fractions, though most are no numbers.
    pub(super) has_some_fractions: bool,
    /// Whether most of its cells are hex.
    pub(crate) is_hex: bool,
    /// Whether most of its cells are letters, as a sequence's are.
    pub(crate) is_letters: bool,
    /// Whether its cells are text, typed or not.
    pub(super) is_text: bool,
    /// Whether no cell repeats. It is false for fractions, unless the name gives them a role.
    pub(super) are_distinct: bool,
    /// Whether any of its cells is empty.
    pub(super) has_gaps: bool,
    /// Whether typed text holds numbers, as `"3.5"` does.
    pub(super) has_quoted_numbers: bool,
    /// Whether it holds lists whose words lack quotes, as `[red, big]` does.
    pub(super) has_bare_lists: bool,
    pub(super) integers: Option<Integers>,
    pub(super) vectors: Option<Vectors>,
}

/// What is known of a column whose cells are mostly whole numbers of up to 64 bits, as numbers or
/// as digits.
#[derive(Clone, Copy)]
pub(super) struct Integers {
    /// The first number, if the cells count up by one.
    pub(super) count_from: Option<i128>,
    /// How many of the sampled cells are whole numbers.
    pub(super) rows: usize,
    /// Whether all are 0 or 1.
    pub(super) are_flags: bool,
    pub(super) has_negative: bool,
    /// Whether any is a code such as `01234`.
    pub(super) has_code: bool,
    /// Whether any needs more than 32 bits.
    pub(super) are_wide: bool,
    /// The length of the digits, if they are text and all have one.
    pub(super) width: Option<usize>,
}

/// What is known of a column whose cells can mostly be read as vectors, whatever its sort.
#[derive(Clone, Copy)]
pub(super) struct Vectors {
    /// The most common length.
    pub(super) length: usize,
    /// Whether over a tenth of the vectors have another length.
    pub(super) is_ragged: bool,
    pub(super) are_whole: bool,
    pub(super) are_flags: bool,
    /// Whether they are f32s as bytes or base64.
    pub(super) are_binary: bool,
}

fn mostly(count: usize, among: usize) -> bool {
    2 * count >= among.max(1)
}

impl ColumnProfile {
    /// Judges a column by some of its cells. The majority decides, so that a few bad cells are
    /// faults of their rows. Numbers win a tie, since a coordinate that was taken for text would be
    /// left out of every item.
    pub(crate) fn new(heading: Option<&str>, source: usize, cells: &[TableCell]) -> Self {
        let looked = cells.iter().map(|cell| (cell, Look::of(cell)));
        let (filled, looks): (Vec<_>, Vec<_>) =
            looked.filter(|(_, look)| look.sort != Sort::Empty).unzip();
        let most = |test: &dyn Fn(&Look) -> bool| {
            mostly(looks.iter().filter(|look| test(look)).count(), looks.len())
        };
        let sort = match most(&|look| look.sort.is_number()) {
            true if looks.iter().any(|look| look.sort == Sort::Float) => Sort::Float,
            true => Sort::Integer,
            false => usual(looks.iter().map(|look| look.sort)).unwrap_or(Sort::Empty),
        };
        let have_one_width = looks.iter().all(|look| is_hex(look.text))
            && looks.iter().map(|look| look.text.len()).all_equal();
        let is_quoted_number = |cell: &&TableCell| match cell {
            TableCell::Text(text) => text.parse().is_ok_and(f64::is_finite),
            _ => false,
        };
        let name = heading.map_or_else(|| format!("column_{}", source + 1), Into::into);
        Self {
            is_named: heading.is_some(),
            source,
            path: Vec::new(),
            sort,
            element: None,
            is_index: false,
            is_label: false,
            is_class: false,
            is_mixed: 10 * looks.iter().filter(|look| look.sort != sort).count() > looks.len(),
            has_some_fractions: !sort.is_number()
                && 5 * looks.iter().filter(|look| look.sort == Sort::Float).count() > looks.len(),
            is_hex: most(&|look| is_hex(look.text)) && (have_one_width || !sort.is_number()),
            is_letters: most(&|look| is_letters(look.text)),
            is_text: most(&|look| !look.text.is_empty()),
            are_distinct: (sort != Sort::Float || names::has_a_role(&name))
                && are_distinct(&filled),
            has_gaps: filled.len() < cells.len(),
            has_quoted_numbers: sort == Sort::Text && filled.iter().all(is_quoted_number),
            has_bare_lists: has_bare_lists(&name, &filled),
            integers: Integers::of(&filled),
            vectors: (!sort.is_number()).then(|| Vectors::of(&filled)).flatten(),
            name,
        }
    }

    /// Judges the column under each of `headings` by some rows. Columns within nested objects are
    /// appended, where they may hold the item or a flag names them.
    pub(crate) fn all<'h>(
        headings: impl IntoIterator<Item = Option<&'h str>>,
        rows: &[impl TableRow],
        context: &Context,
    ) -> Vec<Self> {
        let column = |(source, heading)| {
            Self::new(heading, source, &Vec::from_iter(rows.iter().map(|row| row.cell(source))))
        };
        let mut columns: Vec<_> = headings.into_iter().enumerate().map(column).collect();
        let mut nested = Vec::new();
        for parent in columns.iter().filter(|column| column.sort == Sort::Object) {
            let mut paths = Vec::new();
            for row in rows.iter().take(NESTED_ROWS) {
                leaves(row.cell(parent.source), &mut Vec::new(), &mut paths);
            }
            let named = paths
                .into_iter()
                .unique()
                .map(|path| (format!("{}.{}", parent.name, path.join(".")), path));
            let wanted = named.filter(|(name, _)| {
                context.mentions(name) || name.split('.').any(names::names_an_item)
            });
            nested.extend(wanted.take(MAX_NESTED).map(|(name, path)| {
                let cells = rows.iter().map(|row| row.cell(parent.source).descend(&path));
                let column = Self::new(Some(&name), parent.source, &Vec::from_iter(cells));
                Self { path, ..column }
            }));
        }
        columns.extend(nested);
        columns
    }

    pub(super) fn cell<'r>(&self, row: &'r impl TableRow) -> TableCell<'r> {
        row.cell(self.source).descend(&self.path)
    }

    pub(super) fn is_nested(&self) -> bool {
        !self.path.is_empty()
    }

    /// Whether it has a name of its own, and not a number as pandas' default ones are.
    pub(super) fn has_words_as_name(&self) -> bool {
        self.is_named && !self.name.bytes().all(|byte| byte.is_ascii_digit())
    }

    /// Whether it holds distinct texts under no heading, as the words before GloVe's vectors are.
    pub(super) fn is_a_bare_name(&self) -> bool {
        !self.is_named
            && self.are_distinct
            && matches!(self.sort, Sort::Text | Sort::Hash | Sort::Bases)
    }

    /// Whether it has no name but the one that a program made up for it.
    pub(crate) fn has_generated_name(&self) -> bool {
        names::is_among(&self.name, &["", "unnamed: 0", "__index_level_0__", "__null_dask_index__"])
    }

    /// Whether it holds the row names that pandas and R write.
    pub(super) fn holds_row_names(&self) -> bool {
        self.is_index
            || self.is_named
                && (self.source == 0 && names::is_among(&self.name, &["", "unnamed: 0"])
                    || self.name == "__index_level_0__")
    }

    pub(super) fn counts_from(&self) -> Option<i128> {
        self.integers.and_then(|integers| integers.count_from).filter(|_| !self.has_gaps)
    }
}

/// Whether no cell repeats. The `pdq` before a hash only names the hash's type, so it is no id even
/// if it comes once.
fn are_distinct(cells: &[&TableCell]) -> bool {
    let key = |cell: &&TableCell| match cell {
        TableCell::List(_) | TableCell::Object(_) => String::new(),
        _ => format!("{cell:?}"),
    };
    cells.iter().map(key).all_unique() && cells.iter().all(|cell| cell.text() != Some("pdq"))
}

/// Whether the cells are lists whose words may lack quotes. A lone `[deleted]` is more likely text,
/// unless the name is a plural or other cells are lists.
fn has_bare_lists(name: &str, cells: &[&TableCell]) -> bool {
    let length = |cell: &&TableCell| match cell {
        TableCell::Written(text) if text.starts_with(['[', '{']) => {
            match literal::parse(text)?.cell {
                TableCell::List(elements) => Some(elements.len()),
                _ => Some(2),
            }
        }
        _ => None,
    };
    let lengths: Option<Vec<_>> = cells.iter().map(length).collect();
    lengths.is_some_and(|all| name.ends_with('s') || all.iter().any(|&length| length != 1))
}

/// Appends to `found` the path of each value within a cell's nested objects.
fn leaves(cell: TableCell, path: &mut Vec<String>, found: &mut Vec<Vec<String>>) {
    let is_object = Look::of(&cell).sort == Sort::Object;
    match cell.expanded() {
        TableCell::Object(members) if is_object && path.len() < MAX_DEPTH => {
            for (key, value) in members {
                path.push(key.into());
                leaves(value, path, found);
                path.pop();
            }
        }
        _ => found.extend((!path.is_empty()).then(|| path.clone())),
    }
}

impl Integers {
    fn of(cells: &[&TableCell]) -> Option<Self> {
        let digits = |text: &str| hash_integer(text).and_then(|_| text.parse::<i128>().ok());
        let whole = |cell: &&TableCell| match cell {
            TableCell::Integer(whole) => Some(*whole),
            TableCell::Decimal(text) => digits(text),
            TableCell::Json(text) => digits(text),
            _ => digits(cell.text()?),
        };
        let all: Vec<i128> = cells.iter().filter_map(whole).collect();
        let counts = all.len() == cells.len() && all.windows(2).all(|it| it[0] + 1 == it[1]);
        // Hex can be all digits by chance, so one cell with a letter settles that it is hex.
        let has_hex_letters = |cell: &&TableCell| {
            cell.text().is_some_and(|text| is_hex(text) && digits(text).is_none())
        };
        (mostly(all.len(), cells.len()) && !cells.iter().any(has_hex_letters)).then(|| Self {
            count_from: all.first().copied().filter(|_| counts),
            rows: all.len(),
            are_flags: all.iter().all(|whole| (0..=1).contains(whole)),
            has_code: cells
                .iter()
                .filter_map(|cell| cell.text())
                .any(|it| it.len() >= 4 && it.starts_with('0')),
            has_negative: all.iter().any(|&whole| whole < 0),
            are_wide: all.iter().any(|whole| whole.unsigned_abs() > u32::MAX.into()),
            width: cells
                .iter()
                .map(|cell| cell.text().map(str::len))
                .all_equal_value()
                .ok()
                .flatten(),
        })
    }
}

impl Vectors {
    fn of(cells: &[&TableCell]) -> Option<Self> {
        let mut binary = 0;
        let mut read = |cell: &&TableCell| {
            let decoded = match cell {
                TableCell::Bytes(bytes) => vector::of_f32_bytes(bytes),
                _ => match cell.text() {
                    Some(text) if text.contains(' ') || literal::may_start(text) => {
                        let broken = || is_printed_vector(text).then(Vec::new);
                        return vector::printed(text).ok().or_else(broken);
                    }
                    Some(text) if text.contains([',', ';']) => return vector::printed(text).ok(),
                    Some(text) => vector::of_base64(text),
                    None => return vector::of_cell(TableCell::clone(cell)).ok(),
                },
            };
            decoded.filter(|numbers| vector::are_plausible(numbers)).inspect(|_| binary += 1)
        };
        let all: Vec<Vec<f64>> = cells.iter().filter_map(&mut read).collect();
        let numbers = || all.iter().flatten();
        let length = usual(all.iter().map(Vec::len)).filter(|_| mostly(all.len(), cells.len()))?;
        Some(Self {
            length,
            is_ragged: 10 * all.iter().filter(|one| one.len() != length).count() > all.len(),
            are_whole: numbers().all(|number| number.fract() == 0.0),
            are_flags: numbers().all(|&number| number == 0.0 || number == 1.0),
            are_binary: binary == all.len(),
        })
    }
}

impl fmt::Display for ColumnProfile {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.name[..] {
            "" => out.write_str("the unnamed column"),
            name if self.is_named => out.write_str(&excerpt(name)),
            name => out.write_str(name),
        }
    }
}
