//! The ids that a tool found for each query: an array of numbers, or results that nomiss wrote.

use std::collections::{HashMap, VecDeque};
use std::io::{self, Read};
use std::path::Path;

use itertools::Itertools;
use nomiss::Id;
use npyz::{DType, NpyFile, Order, TypeChar};
use serde::Deserialize;

use crate::error::malformed;
use crate::guards::{is_formula, unescape_tsv};
use crate::input::name_of;
use crate::truth::{NO_HIT, TruthFormat};
use crate::{Problem, ReadError};

const FORMS: &str = "it must be ids as .npy, .ivecs or .ibin, or the results of `nomiss search`";

/// A file of ids that were found, which hands out each query's list in turn.
pub struct FoundIds {
    name: String,
    lists: Lists,
    taken: usize,
}

enum Lists {
    InOrder(VecDeque<Vec<Id>>),
    /// The lists of the queries that have each id. A query without hits may have none.
    ByQuery(HashMap<Id, VecDeque<Vec<Id>>>),
}

/// One row of a table of results.
struct FoundRow {
    query: Id,
    id: Id,
}

impl FoundIds {
    /// Reads a whole file. The path `-` is standard input.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, or is of none of these forms.
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let read = || {
            let mut bytes = Vec::new();
            match path == Path::new("-") {
                true => io::stdin().read_to_end(&mut bytes),
                false => std::fs::File::open(path)?.read_to_end(&mut bytes),
            }?;
            Lists::read(&bytes, TruthFormat::of(path))
        };
        let name = name_of(path);
        match read() {
            Ok(lists) => Ok(Self { name, lists, taken: 0 }),
            Err(problem) => Err(ReadError { name, problem }),
        }
    }

    /// The length of the longest list that has not been taken.
    pub fn longest(&self) -> usize {
        match &self.lists {
            Lists::InOrder(all) => all.iter().map(Vec::len).max(),
            Lists::ByQuery(all) => all.values().flatten().map(Vec::len).max(),
        }
        .unwrap_or(0)
    }

    /// The list of the next query, which has the id `query` and is row number `row` of its file.
    ///
    /// # Errors
    ///
    /// Fails if the file has too few rows, or cannot tell two queries of one id apart.
    pub fn take(&mut self, query: &Id, row: usize) -> Result<Vec<Id>, ReadError> {
        let list = match &mut self.lists {
            // The lists of rows that the queries' reader skipped are passed over.
            Lists::InOrder(all) => std::iter::from_fn(|| all.pop_front())
                .nth(row.saturating_sub(self.taken))
                .ok_or_else(|| {
                    format!("it has no row for query {row}, so it is for other queries")
                }),
            Lists::ByQuery(all) => all.get_mut(query).map_or(Ok(Vec::new()), |lists| {
                lists
                    .pop_front()
                    .ok_or_else(|| format!("two queries have the id {:?}", query.to_string()))
            }),
        };
        self.taken = row + 1;
        list.map_err(|cause| ReadError { name: self.name.clone(), problem: malformed(cause) })
    }

    /// Checks that no list is left over, once a file of `queries` has been read.
    ///
    /// # Errors
    ///
    /// Fails if one is left, since the file is then for other queries.
    pub fn finish(self, queries: usize) -> Result<(), ReadError> {
        let (left, taken) = (&self.lists, self.taken);
        let cause = match left {
            Lists::InOrder(left) if taken + left.len() == queries => None,
            Lists::InOrder(left) => {
                Some(format!("it has {} rows, for {queries} queries", taken + left.len()))
            }
            Lists::ByQuery(all) => {
                let left = all.iter().filter(|(_, lists)| !lists.is_empty());
                let first = left.map(|(query, _)| query.to_string()).min();
                first.map(|query| {
                    format!("it has hits for {query:?}, which is not among the queries")
                })
            }
        };
        cause.map_or(Ok(()), |cause| Err(ReadError { name: self.name, problem: malformed(cause) }))
    }
}

impl Lists {
    fn read(bytes: &[u8], truth: Option<TruthFormat>) -> Result<Self, Problem> {
        let starts = |start: &[u8]| bytes.starts_with(start);
        Ok(match truth {
            Some(format) => Self::InOrder(truth_rows(bytes, format)?),
            None if starts(b"\x93NUMPY") => Self::InOrder(npy_rows(bytes)?),
            None if starts(b"PK") => Self::of_rows(npz_results(bytes)?),
            #[cfg(feature = "arrow")]
            None if starts(b"PAR1") => {
                let rows = crate::arrow::found::results(bytes)?.into_iter();
                Self::of_rows(rows.map(|[query, id]| FoundRow { query, id }).collect())
            }
            None if starts(b"{") => json_results(bytes)?,
            None if starts(b"query\tid") => Self::of_rows(text_results(bytes, b'\t')?),
            None if starts(b"query,id") => Self::of_rows(text_results(bytes, b',')?),
            None => return Err(malformed(FORMS)),
        })
    }

    fn of_rows(rows: Vec<FoundRow>) -> Self {
        let runs = rows.chunk_by(|one, other| one.query == other.query);
        Self::by_query(
            runs.map(|run| (run[0].query.clone(), run.iter().map(|it| it.id.clone()).collect())),
        )
    }

    fn by_query(lists: impl Iterator<Item = (Id, Vec<Id>)>) -> Self {
        let lists = lists.into_group_map().into_iter();
        Self::ByQuery(lists.map(|(query, lists)| (query, lists.into())).collect())
    }
}

fn ids(numbers: impl Iterator<Item = i128>) -> Vec<Id> {
    numbers.filter(|&it| it != NO_HIT.into()).map(|it| it.to_string().into()).collect()
}

fn truth_rows(bytes: &[u8], format: TruthFormat) -> Result<VecDeque<Vec<Id>>, Problem> {
    let (mut words, rest) = bytes.as_chunks::<4>();
    let cut_short = || malformed("it is truncated, or its lengths are wrong");
    let count = |word: &[u8; 4]| u32::from_le_bytes(*word) as usize;
    let row = |words: &[[u8; 4]]| ids(words.iter().map(|&word| i32::from_le_bytes(word).into()));
    let mut rows = VecDeque::new();
    match (format, words) {
        _ if !rest.is_empty() => return Err(cut_short()),
        (TruthFormat::Ivecs, _) => {
            while let [length, rest @ ..] = words {
                let (own, later) = rest.split_at_checked(count(length)).ok_or_else(cut_short)?;
                rows.push_back(row(own));
                words = later;
            }
        }
        (TruthFormat::Ibin, [queries, k, rest @ ..]) => {
            // DiskANN puts as many distances after the ids.
            let size = count(queries).checked_mul(count(k));
            let size = size
                .filter(|&it| rest.len() == it || rest.len() / 2 == it)
                .ok_or_else(cut_short)?;
            rows.extend(rest[..size].chunks(count(k).max(1)).map(row));
        }
        (TruthFormat::Ibin, _) => return Err(cut_short()),
    }
    Ok(rows)
}

/// Reads an array's values one by one, so that its header cannot claim the memory.
fn values<T: npyz::Deserialize>(array: NpyFile<impl Read>) -> Result<Vec<T>, Problem> {
    let mut all = Vec::new();
    for value in array.data::<T>().map_err(|error| malformed(error.to_string()))? {
        all.push(value.map_err(|error| malformed(format!("it is truncated: {error}")))?);
    }
    Ok(all)
}

fn npy_rows(bytes: &[u8]) -> Result<VecDeque<Vec<Id>>, Problem> {
    fn wide<T: npyz::Deserialize + Into<i128>>(
        array: NpyFile<&[u8]>,
    ) -> Result<Vec<i128>, Problem> {
        Ok(values::<T>(array)?.into_iter().map(Into::into).collect())
    }
    let array = NpyFile::new(bytes)?;
    let (rows, k) = match *array.shape() {
        [rows] => (rows as usize, 1),
        [rows, k] if k > 0 => (rows as usize, k as usize),
        _ => return Err(malformed("the array must have a row of ids for each query")),
    };
    let (order, DType::Plain(of)) = (array.order(), array.dtype()) else {
        return Err(malformed(FORMS));
    };
    let all = match (of.type_char(), of.size_field()) {
        (TypeChar::Int, 8) => wide::<i64>(array),
        (TypeChar::Int, 4) => wide::<i32>(array),
        (TypeChar::Int, 2) => wide::<i16>(array),
        (TypeChar::Uint, 8) => wide::<u64>(array),
        (TypeChar::Uint, 4) => wide::<u32>(array),
        (TypeChar::Uint, 2) => wide::<u16>(array),
        _ => {
            Err(malformed(format!("its dtype is {of}, and ids are integers; is it the distances?")))
        }
    }?;
    // An unsigned −1 is no hit either.
    let none = if of.type_char() == TypeChar::Uint { (1 << (8 * of.size_field())) - 1 } else { -1 };
    let at = |row, column| {
        if order == Order::C { all[row * k + column] } else { all[column * rows + row] }
    };
    Ok((0..rows)
        .map(|row| ids((0..k).map(|column| at(row, column)).filter(|&it| it != none)))
        .collect())
}

fn npz_results(bytes: &[u8]) -> Result<Vec<FoundRow>, Problem> {
    let mut archive = zip::ZipArchive::new(io::Cursor::new(bytes)).map_err(|_| malformed(FORMS))?;
    let mut column = |name: &str| {
        values::<String>(NpyFile::new(archive.by_name(name).map_err(|_| malformed(FORMS))?)?)
    };
    let rows = column("query.npy")?.into_iter().zip(column("id.npy")?);
    Ok(rows.map(|(query, id)| FoundRow { query: query.into(), id: id.into() }).collect())
}

fn json_results(bytes: &[u8]) -> Result<Lists, Problem> {
    #[derive(Deserialize)]
    struct Line {
        query: Id,
        hits: Vec<Named>,
    }
    #[derive(Deserialize)]
    struct Named {
        id: Id,
    }
    let lines = serde_json::Deserializer::from_slice(bytes).into_iter::<Line>();
    let lists = lines.map_ok(|it| (it.query, it.hits.into_iter().map(|hit| hit.id).collect()));
    let lists = lists.process_results(|lists| Lists::by_query(lists));
    lists.map_err(|error| malformed(format!("{FORMS}: {error}")))
}

fn text_results(bytes: &[u8], delimiter: u8) -> Result<Vec<FoundRow>, Problem> {
    let is_csv = delimiter == b',';
    let id = |cell: &str| match is_csv {
        true => cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell).into(),
        false => Id::from(&*unescape_tsv(cell)),
    };
    let mut table =
        csv::ReaderBuilder::new().delimiter(delimiter).quoting(is_csv).from_reader(bytes);
    let rows = table.records().map_ok(|row| FoundRow { query: id(&row[0]), id: id(&row[1]) });
    rows.try_collect().map_err(|error| malformed(error.to_string()))
}
