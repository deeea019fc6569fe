//! The typed table layer. CSV, JSON, Parquet, Arrow and data frames all come here as rows of
//! [`TableCell`]s, so that they cannot disagree on what a table means.
//!
//! A format judges its [`ColumnProfile`]s from its first rows, has [`Roles`] assigned, and hands
//! each row to a [`RowDecoder`].

mod cell;
mod column;
mod decoder;
mod fields;
mod ids;
mod item;
mod literal;
mod look;
pub(crate) mod names;
mod numbers;
mod picks;
mod roles;
mod vector;

pub(crate) use cell::{Members, TableCell, parse_json};
pub(crate) use column::{ColumnProfile, TableRow};
pub(crate) use decoder::RowDecoder;
#[cfg(feature = "arrow")]
pub(crate) use fields::FieldSink;
pub(crate) use item::ItemForm;
pub(crate) use literal::may_start as may_start_a_list;
pub(crate) use look::{Look, Sort, bare_hex, hash_integer};
pub(crate) use numbers::{Marks, label};
pub(crate) use roles::Roles;
pub(crate) use vector::{printed_length, vector_in_text};
