//! `.npz` archives: one array of items, and perhaps one of ids.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};

use nomiss::{Fault, Label, MAX_ID_BYTES};
use npyz::{DType, NpyFile, NpyHeader, TypeChar};
use zip::ZipArchive;

use super::{ArrayInfo, DenseArray, choose, npy};
use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;
use crate::source::{ItemShape, ItemSource, RawBatch, RowPlace};
use crate::table::names::names_an_id;
use crate::{Problem, foreign};

type Archive = ZipArchive<BufReader<File>>;

/// One `.npy` file within the archive.
struct ArchivedArray {
    /// The file's position in the archive.
    number: usize,
    name: String,
    header: NpyHeader,
    data_bytes: u64,
}

impl ArchivedArray {
    fn info(&self) -> ArrayInfo<'_> {
        ArrayInfo { name: &self.name, shape: self.header.shape() }
    }
}

/// An array of items, with their ids from another array.
pub(super) struct WithIds<'a> {
    pub(super) array: DenseArray<'a>,
    pub(super) ids: Box<dyn Iterator<Item = io::Result<String>>>,
}

fn damaged(error: impl std::fmt::Display) -> Problem {
    malformed(format!("it is a damaged zip archive: {error}"))
}

pub(crate) fn open<'a>(
    input: Input<'a>,
    context: &Context,
) -> Result<Box<dyn ItemSource + 'a>, Problem> {
    let mut archive = ZipArchive::new(BufReader::new(input.into_file()?)).map_err(damaged)?;
    foreign::refuse_zip(archive.file_names().flatten())?;
    let (mut entries, mut refusal) = (Vec::new(), None);
    for number in 0..archive.len() {
        let mut file = archive.by_index(number).map_err(damaged)?;
        let Some(name) =
            String::from_utf8_lossy(file.name_raw()).strip_suffix(".npy").map(String::from)
        else {
            continue;
        };
        match npy::header(&mut file) {
            Ok(npy::SizedHeader { header, bytes }) => entries.push(ArchivedArray {
                number,
                name,
                header,
                data_bytes: file.size().saturating_sub(bytes),
            }),
            Err(problem) => refusal = Some(problem),
        }
    }
    if ["format", "shape", "data"]
        .iter()
        .all(|name| entries.iter().any(|entry| entry.name == *name))
    {
        return Err(malformed(
            "it is a SciPy sparse matrix, and not a dense array: save its .toarray()",
        ));
    }
    let inherited = context.dialect.inherited().and_then(|items| items.id_column.as_deref());
    let inherited = inherited.filter(|&name| entries.iter().any(|entry| entry.name == name));
    let ids = match context.dialect.id_column.as_deref().or(inherited) {
        None => entries.iter().find(|entry| {
            names_an_id(&entry.name) && entry.header.shape().len() == 1 && entries.len() > 1
        }),
        Some("none") => None,
        Some(name) => Some(
            entries
                .iter()
                .find(|entry| entry.name == name)
                .ok_or_else(|| malformed(format!("it has no array named {name:?}")))?,
        ),
    };
    let others = entries.iter().filter(|entry| ids.is_none_or(|ids| ids.number != entry.number));
    let real: Vec<_> = others
        .filter(|entry| {
            npy::layout(&entry.header).map_err(|problem| refusal = Some(problem)).is_ok()
        })
        .collect();
    if real.is_empty() {
        return Err(refusal.unwrap_or_else(|| {
            malformed(
                "it is a zip archive without .npy arrays: unpack it, or save a spreadsheet as CSV",
            )
        }));
    }
    let entry =
        real[choose(&Vec::from_iter(real.iter().map(|entry| entry.info())), None, context)?];
    let layout = npy::layout(&entry.header)?;
    layout.check_size(entry.data_bytes)?;
    let array = npy::open(Input::from_file(unpack(&mut archive, entry)?)?, context)?;
    let is_used = |other: &ArchivedArray| {
        other.number == entry.number || ids.is_some_and(|it| it.number == other.number)
    };
    let unused = entries.iter().filter(|it| !is_used(it));
    super::warn_of_unused(unused.map(ArchivedArray::info), array.rows(), context);
    let Some(ids) = ids else { return Ok(Box::new(array)) };
    if ids.header.shape() != [array.rows()] {
        return Err(malformed(format!(
            "its array {} does not have one id for each of the {} items",
            excerpt(&ids.name),
            array.rows()
        )));
    }
    context.remarks.note(format!("ids from the array {}", excerpt(&ids.name)));
    Ok(Box::new(WithIds { array, ids: read_ids(unpack(&mut archive, ids)?, ids)? }))
}

/// Unpacks an array to a temporary file, so that it can seek, and its checksum has passed before a
/// row is used.
fn unpack(archive: &mut Archive, entry: &ArchivedArray) -> Result<File, Problem> {
    let (packed, mut file) =
        (archive.by_index(entry.number).map_err(damaged)?, tempfile::tempfile()?);
    let most = packed.size().saturating_add(1);
    io::copy(&mut packed.take(most), &mut file)?;
    Ok(file.rewind().map(|()| file)?)
}

fn read_ids(
    file: File,
    ArchivedArray { name, header, .. }: &ArchivedArray,
) -> Result<Box<dyn Iterator<Item = io::Result<String>>>, Problem> {
    fn all<T: npyz::Deserialize + ToString + 'static>(
        file: File,
    ) -> Option<Box<dyn Iterator<Item = io::Result<String>>>> {
        let values = NpyFile::new(BufReader::new(file)).ok()?.data::<T>().ok()?;
        Some(Box::new(values.map(|value| value.map(|value| value.to_string()))))
    }
    let dtype = if let DType::Plain(dtype) = header.dtype() {
        Some((dtype.type_char(), dtype.size_field()))
    } else {
        None
    };
    let ids = match dtype {
        Some((TypeChar::UnicodeStr | TypeChar::ByteStr, size)) if size <= MAX_ID_BYTES as u64 => {
            all::<String>(file)
        }
        Some((TypeChar::Int, 8)) => all::<i64>(file),
        Some((TypeChar::Int, 4)) => all::<i32>(file),
        Some((TypeChar::Uint, 8)) => all::<u64>(file),
        Some((TypeChar::Uint, 4)) => all::<u32>(file),
        _ => None,
    };
    let (name, dtype) = (excerpt(name), header.dtype().descr());
    ids.ok_or_else(|| {
        malformed(format!(
            "its ids, {name}, have the dtype {dtype}: save them as str or int64, or pass \
             --id-column none"
        ))
    })
}

impl ItemSource for WithIds<'_> {
    fn shape(&self) -> ItemShape {
        self.array.shape()
    }

    fn read(&mut self, most: usize) -> Result<RawBatch, Problem> {
        let (mut rows, mut labels) = (self.array.read(most)?, Vec::new());
        for (RowPlace { fault, .. }, id) in rows.places.iter_mut().zip(&mut self.ids) {
            let label =
                id.map(Label::new).map_err(|error| Fault::Unreadable(format!("its id: {error}")));
            *fault = fault
                .take()
                .or(label.as_ref().map_or_else(|fault| Some(fault.clone()), Label::fault));
            labels.push(label.unwrap_or_default());
        }
        Ok(RawBatch { labels: Some(labels), ..rows })
    }
}
