//! Which columns of a table are the id, the item and the fields. CSV, JSON and Arrow all ask here.

mod look;
mod names;

use itertools::Itertools;
use nomiss::{Fields, Id, Kind};

use crate::error::{excerpt, malformed};
use crate::options::Context;
use crate::{JsonItem, JsonValue, Problem};
pub(crate) use look::{Column, Look, Sort, bare_hex};
pub(crate) use names::{is_known, names_a_value, names_an_id, names_fields};

/// A hash or a sequence is the item beside this many columns of numbers, as in vPDQ. Beside more, it
/// is more likely a checksum or a name.
const FEW_NUMBERS: usize = 4;

/// The cells of one row. An error says why the row is bad.
pub(crate) trait Row {
    fn id(&self, column: usize) -> Result<Option<Id>, String>;
    fn number(&self, column: usize) -> Result<f64, String>;
    /// A whole item in one cell.
    fn value(&self, column: usize) -> Result<JsonValue, String>;
    fn add_field(&self, column: usize, fields: &mut Fields) -> Result<(), String>;
}

pub(crate) struct Roles {
    pub(crate) id: Option<usize>,
    pub(crate) values: Vec<usize>,
    /// Whether each of `values` is one coordinate.
    pub(crate) are_coordinates: bool,
    pub(crate) fields: Vec<usize>,
}

impl Roles {
    /// `label` is a column that is a field unless the user says otherwise.
    pub(crate) fn assign(
        columns: &[Column],
        label: Option<usize>,
        context: &Context,
    ) -> Result<Self, Problem> {
        let (dialect, kind) = (context.dialect, context.expected.kind());
        let picked = |wanted: &[String]| {
            wanted
                .iter()
                .map(|it| names::find(columns, it))
                .flatten_ok()
                .collect::<Result<Vec<_>, _>>()
        };
        let (mut values, mut labels) =
            (picked(&dialect.value_columns)?, picked(&dialect.label_columns)?);
        let free = |taken: &[&[usize]]| {
            let mut is_free = vec![true; columns.len()];
            taken.concat().into_iter().for_each(|at| is_free[at] = false);
            Vec::from_iter(is_free.into_iter().positions(|is_free| is_free))
        };
        let open = free(&[&values, &labels]);
        let index = open.iter().copied().find(|&at| names::is_index(&columns[at], at));
        let named_id =
            open.iter().copied().find(|&at| columns[at].is_named && names_an_id(&columns[at].name));
        let mut id = match dialect.id_column.as_deref() {
            Some("none") => None,
            Some(wanted) => names::find(columns, wanted)?.next(),
            None => named_id.or(index),
        };
        labels.extend(open.iter().filter(|&&at| {
            Some(at) == label
                || Some(at) == named_id
                || columns[at].is_index
                || names::names_a_label(&columns[at].name)
        }));
        if values.is_empty() {
            values =
                choose_values(columns, &free(&[&labels, id.as_slice(), index.as_slice()]), kind)?;
        }
        let is_first_a_name = values[0] > 0 && !labels.contains(&0) && columns[0].is_a_bare_name();
        id = id.or((dialect.id_column.is_none() && is_first_a_name).then_some(0));

        let first = &columns[values[0]];
        // A few digits under a heading such as `x` are a number.
        let may_be_hash =
            !first.is_named || names::names_text(&first.name) || names_a_value(&first.name);
        let is_text = kind.map_or(first.is_hex && may_be_hash, |kind| kind != Kind::Vector);
        let are_coordinates = values.len() > 1 || first.sort.is_number() && !is_text;
        let fields = free(&[&values, id.as_slice(), index.as_slice()])
            .into_iter()
            .filter(|&at| columns[at].sort.can_be_a_field());
        Ok(Self { id, are_coordinates, fields: fields.collect(), values })
    }

    /// Such as `ids from "id", items from "x" to "z" (3 columns), fields from "lang"`.
    pub(crate) fn describe(&self, columns: &[Column]) -> String {
        let list = |all: &[usize]| match all {
            [first, .., last] if all.len() > 4 => {
                format!("{} to {} ({} columns)", columns[*first], columns[*last], all.len())
            }
            _ => all.iter().map(|&at| &columns[at]).join(", "),
        };
        let mut is_used = Vec::from_iter(columns.iter().map(|column| column.sort == Sort::Empty));
        [&self.values, &self.fields, self.id.as_slice()]
            .concat()
            .into_iter()
            .for_each(|at| is_used[at] = true);
        let unused: Vec<_> = is_used.into_iter().positions(|is_used| !is_used).collect();
        let parts = [
            ("ids from", self.id.as_slice()),
            ("items from", &self.values),
            ("fields from", &self.fields),
            ("left out", &unused),
        ];
        parts
            .iter()
            .filter(|(_, all)| !all.is_empty())
            .map(|(what, all)| format!("{what} {}", list(all)))
            .join("; ")
    }

    pub(crate) fn item(&self, row: &impl Row) -> Result<JsonItem, String> {
        let value = match self.are_coordinates {
            true => JsonValue::Numbers(self.values.iter().map(|&at| row.number(at)).try_collect()?),
            false => row.value(self.values[0])?,
        };
        let mut fields = Fields::new();
        self.fields.iter().try_for_each(|&at| row.add_field(at, &mut fields))?;
        Ok(JsonItem { id: self.id.map(|at| row.id(at)).transpose()?.flatten(), value, fields })
    }
}

/// The first of these that any column is: a whole vector, text that is named or looks like an item,
/// numbers, and text that could be one.
fn choose_values(
    columns: &[Column],
    free: &[usize],
    kind: Option<Kind>,
) -> Result<Vec<usize>, Problem> {
    let those = |test: &dyn Fn(&Column) -> bool| {
        Vec::from_iter(free.iter().copied().filter(|&at| test(&columns[at])))
    };
    let may_be = |wanted| kind.is_none_or(|kind| kind == wanted);
    let could_be_text = |it: &Column| match kind {
        Some(Kind::Blob) => it.sort != Sort::Empty,
        _ => {
            (it.is_hex || it.sort == Sort::Bytes) && may_be(Kind::Bits)
                || it.is_letters && may_be(Kind::Sequence)
        }
    };
    let numbers = those(&|it| it.sort.is_number() && (may_be(Kind::Vector) || may_be(Kind::Bits)));
    let text_comes_first = kind.map_or(numbers.len() <= FEW_NUMBERS, |kind| kind != Kind::Vector);
    let is_named = |it: &Column| {
        names::names_text(&it.name) || names_a_value(&it.name) && !it.sort.is_number()
    };
    let ranks = [
        those(&|it| it.sort == Sort::Vector && (may_be(Kind::Vector) || may_be(Kind::Bits))),
        those(&|it| {
            text_comes_first
                && is_named(it)
                && (could_be_text(it) || kind.is_some() && it.sort == Sort::Text)
        }),
        those(&|it| {
            text_comes_first && could_be_text(it) && matches!(it.sort, Sort::Hash | Sort::Bases)
        }),
        those(&|it| {
            (numbers.is_empty() || kind.is_some()) && could_be_text(it) && !it.sort.is_number()
        }),
    ];
    match ranks.into_iter().find(|rank| !rank.is_empty()) {
        Some(one) if one.len() == 1 => Ok(one),
        Some(several) => {
            let named = several
                .iter()
                .copied()
                .filter(|&at| names_a_value(&columns[at].name))
                .exactly_one();
            let names = several.iter().take(14).map(|&at| &columns[at]).join(", ");
            named.map(|at| vec![at]).map_err(|_| {
                malformed(format!(
                    "any of {names} could hold the items; pick one with --value-column"
                ))
            })
        }
        None if !numbers.is_empty() => Ok(numbers),
        None => (those(&|it| it.sort != Sort::Empty)
            .into_iter()
            .exactly_one()
            .map(|only| vec![only]))
        .map_err(|_| {
            let what = kind.map_or("numbers, vectors, hashes or sequences".into(), |kind| {
                format!("items of kind {kind}")
            });
            let names = columns.iter().take(8).map(|column| excerpt(&column.name)).join(", ");
            malformed(format!(
                "none of its columns holds {what}: they are {names}; --value-column picks one"
            ))
        }),
    }
}
