//! Gives each column of a table its role: the id, the item, or a field.

use itertools::Itertools;
use nomiss::{Conventions, Kind};

use super::item::ItemFinder;
use super::names::{self, Numbering};
use super::picks::{Picks, find_columns};
use super::{ColumnProfile, ItemForm, Sort, ids};
use crate::Problem;
use crate::options::{Context, Purpose};

/// A list of this many numbers beside the item is another embedding. As a field it would take more
/// room than the index, and no filter is meant for it.
pub(super) const LONG_LIST: usize = 64;

/// The columns of a table that give the id, the item and the fields, by their positions.
pub(crate) struct Roles {
    pub(crate) id: Option<usize>,
    /// Whether the ids are a guess, which holds only if the whole file has none twice.
    pub(crate) are_ids_tentative: bool,
    /// The columns of the item, in the order of its coordinates.
    pub(crate) values: Vec<usize>,
    pub(crate) form: ItemForm,
    pub(crate) fields: Vec<usize>,
    /// The fields that a flag names, which are kept whatever they hold.
    pub(super) asked_fields: Vec<usize>,
    /// The warnings of the guesses that were made.
    pub(super) warnings: Vec<String>,
}

impl Roles {
    /// Gives the columns their roles. A flag for the items holds for the queries too, unless it
    /// does not suit their table.
    pub(crate) fn assign(columns: &[ColumnProfile], context: &Context) -> Result<Self, Problem> {
        let own = Picks::of(context.dialect);
        let inherited = context.dialect.inherited().map_or(own, Picks::of);
        let mut tries: Vec<_> =
            own.filled_from(inherited).map(|picks| Self::with(columns, picks, context)).collect();
        let has_the_length = |roles: &Self| {
            let length = context.expected.length.filter(|_| roles.form == ItemForm::Coordinates);
            length.is_none_or(|it| it == roles.values.len() || context.expected.wants_bits())
        };
        let best = tries.iter().position(|roles| roles.as_ref().is_ok_and(has_the_length));
        let best = best.or(tries.iter().position(Result::is_ok)).unwrap_or(tries.len() - 1);
        if best > 0 {
            context.remarks.note("a flag for the items' columns does not suit it, and is not used");
        }
        tries.swap_remove(best)
    }

    /// Gives the roles in one of nomiss's own exports, whose item is known. The other columns are
    /// fields.
    pub(crate) fn of_export(
        columns: &[ColumnProfile],
        id: Option<usize>,
        value: usize,
        context: &Context,
    ) -> Result<Self, Problem> {
        let mut warnings = Vec::new();
        let mut finder = ItemFinder { columns, free: &[], context, warnings: &mut warnings };
        let form = match finder.form(&[value])? {
            ItemForm::Coordinates => ItemForm::Text,
            form => form,
        };
        let is_field = |&at: &usize| Some(at) != id && at != value && !columns[at].is_nested();
        let fields: Vec<_> = (0..columns.len()).filter(is_field).collect();
        let (values, asked_fields) = (vec![value], fields.clone());
        Ok(Self { id, are_ids_tentative: false, values, form, fields, asked_fields, warnings })
    }

    /// Gives the roles under one set of flags, and guesses whatever those leave open.
    fn with(columns: &[ColumnProfile], picks: Picks, context: &Context) -> Result<Self, Problem> {
        let picked = |wanted: &[String]| -> Result<Vec<_>, _> {
            wanted.iter().map(|it| find_columns(columns, it)).flatten_ok().collect()
        };
        let free = |taken: &[&[usize]]| {
            let mut is_free = vec![true; columns.len()];
            taken.concat().into_iter().for_each(|at| is_free[at] = false);
            Vec::from_iter(is_free.into_iter().positions(|is_free| is_free))
        };
        let (mut values, asked_fields) = (picked(picks.values)?, picked(picks.labels)?);
        let open = free(&[&values, &asked_fields]);
        let those = |test: &dyn Fn(&ColumnProfile) -> bool| {
            Vec::from_iter(open.iter().copied().filter(|&at| test(&columns[at])))
        };
        let index = those(&|it| it.holds_row_names() && !it.is_nested()).first().copied();
        let named_id = those(&|it| it.is_named && names::names_an_id(&it.name)).first().copied();
        let asked_id = match picks.id {
            Some("none") | None => None,
            Some(wanted) => find_columns(columns, wanted)?.next(),
        };
        let recorded_id = ids::recorded(columns, context).filter(|at| open.contains(at));
        let numbered = those(&ids::numbers_things);
        let labels = those(&|it| it.is_label || it.is_index || names::names_a_label(&it.name));

        let mut warnings = Vec::new();
        let keys = [asked_id, named_id, index, recorded_id].into_iter().flatten().collect_vec();
        let candidates = free(&[&asked_fields, &labels, &numbered, &keys]);
        let mut finder =
            ItemFinder { columns, free: &candidates, context, warnings: &mut warnings };
        let is_picked = !values.is_empty();
        if !is_picked {
            values = match recorded_columns(columns, &free(&[&asked_fields, &keys]), context) {
                Some(recorded) => recorded,
                None => finder.find()?,
            };
        }
        let form = finder.form(&values)?;
        let are_coordinates = form == ItemForm::Coordinates;
        if are_coordinates {
            put_in_order(&mut values, columns, context, &mut warnings);
        }
        let fields = free(&[&values]).into_iter().filter(|&at| !columns[at].is_nested()).collect();
        let mut roles = Self {
            id: asked_id,
            are_ids_tentative: false,
            values,
            form,
            fields,
            asked_fields,
            warnings,
        };
        if picks.id.is_none() {
            let numbered = if are_coordinates && !is_picked { &numbered[..] } else { &[] };
            roles.id = named_id;
            roles.guess_id(columns, index, recorded_id, numbered, context);
        }
        // A column that numbers things is a field even where it gives the ids.
        let stays = |at: usize| picks.id.is_none() && Some(at) != named_id && Some(at) != index;
        let id = roles.id.filter(|&at| !(stays(at) && numbered.contains(&at)));
        let is_idle_index = |at: usize| Some(at) == index && is_only_a_counter(&columns[at]);
        roles.fields.retain(|&at| Some(at) != id && !is_idle_index(at));
        if are_coordinates && !is_picked {
            roles.warn_of_coordinates(columns, &candidates, &numbered, picks, context);
        }
        roles.leave_out_embeddings(columns, context);
        Ok(roles)
    }

    /// Guesses the id column, where no column is named as the id.
    fn guess_id(
        &mut self,
        columns: &[ColumnProfile],
        index: Option<usize>,
        recorded: Option<usize>,
        numbered: &[usize],
        context: &Context,
    ) {
        if let Some(at) = recorded.filter(|_| self.id.is_none()) {
            let it = &columns[at];
            if self.form == ItemForm::Coordinates && it.integers.is_some()
                || ids::numbers_things(it)
            {
                self.id = Some(at);
                let counts_rows = names::numbering(&it.name) == Some(Numbering::Rows);
                if context.purpose.is_add() && counts_rows {
                    self.warnings.push(ids::replacement(it));
                }
            } else if context.purpose.is_add() && index != Some(at) {
                self.warnings.push(format!(
                    "the index took its ids from {it}, but here that is a field; --id-column \
                     settles that"
                ));
            }
        }
        if self.id.is_some() {
            return;
        }
        // Frames that were joined repeat their row numbers, which then name nothing.
        let repeats = |it: &ColumnProfile| {
            it.has_generated_name() && it.integers.is_some() && !it.are_distinct
        };
        if let Some(at) = index.filter(|&at| !repeats(&columns[at])) {
            self.id = ids::index_gives_ids(&columns[at], context, &mut self.warnings).then_some(at);
            return;
        }
        let is_first_a_name = !self.values.contains(&0)
            && !self.asked_fields.contains(&0)
            && !columns[0].is_label
            && columns[0].is_a_bare_name();
        self.id = is_first_a_name.then_some(0);
        if self.id.is_none() {
            self.id = ids::among_numbered(columns, numbered, context, &mut self.warnings);
            self.are_ids_tentative = self.id.is_some() && *context.purpose == Purpose::Build;
        }
    }

    /// Warns of each guess that decided which columns are coordinates.
    fn warn_of_coordinates(
        &mut self,
        columns: &[ColumnProfile],
        candidates: &[usize],
        numbered: &[usize],
        picks: Picks,
        context: &Context,
    ) {
        // An index's length settles how many coordinates there are.
        if context.expected.length.is_none() {
            let doubtful = numbered.iter().map(|&at| &columns[at]).filter(|it| {
                names::numbering(&it.name) == Some(Numbering::Perhaps) && picks.id != Some(&it.name)
            });
            self.warnings.extend(doubtful.map(|it| {
                format!(
                    "{it} seems to number things, so it is no coordinate; --value-column or \
                     --label-column settles that"
                )
            }));
            let has_codes =
                |it: &&ColumnProfile| it.is_named && it.integers.is_some_and(|it| it.has_code);
            if let Some(it) = self.values.iter().map(|&at| &columns[at]).find(has_codes) {
                self.warnings.push(format!(
                    "{it} holds codes with leading zeros, and is a coordinate; --label-column or \
                     --value-column settles that"
                ));
            }
            if picks.id.is_none() && self.id.is_none() && self.values.len() > 1 {
                let are_fractions = self.values.len() > 2
                    && self.values[1..].iter().all(|&at| columns[at].sort == Sort::Float);
                self.warnings
                    .extend(ids::counting_coordinate(&columns[self.values[0]], are_fractions));
            }
        }
        let mut is_value = vec![false; columns.len()];
        self.values.iter().for_each(|&at| is_value[at] = true);
        let further = candidates.iter().filter(|&&at| !is_value[at]).map(|&at| &columns[at]);
        if let Some(it) = { further }.find(|it| it.sort.is_number() && !it.is_nested()) {
            self.warnings.push(format!(
                "the index has no coordinate {it}, so that is no part of the item; --label-column \
                 settles that"
            ));
        }
    }

    fn leave_out_embeddings(&mut self, columns: &[ColumnProfile], context: &Context) {
        let (asked, warnings) = (&self.asked_fields, &mut self.warnings);
        self.fields.retain(|at| {
            let (it, is_long) = (&columns[*at], |length| length >= LONG_LIST);
            let is_embedding = it.sort == Sort::Vector
                && it.vectors.is_some_and(|it| is_long(it.length) && !it.is_ragged)
                && !asked.contains(at);
            if is_embedding && !context.purpose.is_query() {
                warnings.push(format!(
                    "{it} holds further vectors, and is left out; --label-column keeps it as a list"
                ));
            }
            !is_embedding
        });
    }

    /// Adds to `conventions` what an index of this table remembers of its columns.
    pub(super) fn record(&self, columns: &[ColumnProfile], conventions: &mut Conventions) {
        let values = || self.values.iter().map(|&at| &columns[at]);
        // An export may have brought the names of its own source.
        if conventions.columns.is_empty()
            && values().all(|it| it.is_named)
            && values().map(|it| &it.name).all_unique()
        {
            conventions.columns = values().map(|it| it.name.clone()).collect();
        }
        if let Some(id) = self.id.map(|at| &columns[at]).filter(|it| it.is_named) {
            conventions.rows_from_one |= id.has_generated_name() && id.counts_from() == Some(1);
            let needs_telling = !id.has_generated_name() && !names::names_an_id(&id.name);
            conventions.id_column =
                needs_telling.then(|| id.name.clone()).or(conventions.id_column.take());
        }
    }

    /// Describes the roles for the user, as in
    /// `ids from "id", items from "x" to "z" (3 columns), fields from "lang"`.
    pub(crate) fn describe(&self, columns: &[ColumnProfile]) -> String {
        let list = |all: &[usize]| match all {
            [first, .., last] if all.len() > 4 => {
                format!("{} to {} ({} columns)", columns[*first], columns[*last], all.len())
            }
            _ => all.iter().map(|&at| &columns[at]).join(", "),
        };
        let mut is_used = Vec::from_iter(columns.iter().map(ColumnProfile::is_nested));
        for at in [&self.values, &self.fields, self.id.as_slice()].concat() {
            is_used[at] = true;
        }
        let unused: Vec<_> = is_used.into_iter().positions(|is_used| !is_used).collect();
        let parts = [
            ("ids from", self.id.as_slice()),
            ("items from", &self.values),
            ("fields from", &self.fields),
            ("left out", &unused),
        ];
        let parts = parts.iter().filter(|(_, all)| !all.is_empty());
        parts.map(|(what, all)| format!("{what} {}", list(all))).join("; ")
    }
}

/// Whether a program's labels of the rows say nothing that a field should keep.
fn is_only_a_counter(index: &ColumnProfile) -> bool {
    index.has_generated_name() && index.integers.is_some() && !index.name.starts_with(['U', 'u'])
}

/// The columns among `free` that have the names of the index's own.
fn recorded_columns(
    columns: &[ColumnProfile],
    free: &[usize],
    context: &Context,
) -> Option<Vec<usize>> {
    let recorded = &context.purpose.known()?.columns;
    let named = Vec::from_iter(free.iter().copied().filter(|&at| columns[at].is_named));
    let places =
        names::places_of(recorded, &Vec::from_iter(named.iter().map(|&at| &*columns[at].name)))?;
    // One number is no whole vector, so here the name means something else.
    let is_too_short = context.expected.kind() == Some(Kind::Vector)
        && context.expected.length != Some(places.len())
        && columns[named[places[0]]].sort.is_number();
    (!is_too_short).then(|| places.into_iter().map(|place| named[place]).collect())
}

/// Puts coordinates that have the index's names in the index's order. With other names, they go by
/// position.
fn put_in_order(
    values: &mut Vec<usize>,
    columns: &[ColumnProfile],
    context: &Context,
    warnings: &mut Vec<String>,
) {
    let Some(Conventions { columns: recorded, .. }) = context.purpose.known() else { return };
    if values.len() != recorded.len() || !values.iter().all(|&at| columns[at].is_named) {
        return;
    }
    let own = Vec::from_iter(values.iter().map(|&at| &*columns[at].name));
    match names::places_of(recorded, &own) {
        Some(places) => *values = places.into_iter().map(|place| values[place]).collect(),
        None => warnings.extend(names::mismatch(recorded, &own)),
    }
}
