//! HDF5, as ann-benchmarks ships it: the items in `train`, the queries in `test`, and the metric in
//! the attribute `distance`. Any other dataset of numbers is read by its name.

use std::io::{self, Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::{
    ByteOrder, Dataset, Datatype, FileStorage, H5Type, Hdf5File, SliceInfo, SliceInfoElem,
};
use nomiss::Metric;

use super::npz::WithIds;
use super::{ArrayInfo, ArrayLayout, DenseArray, choose};
use crate::Problem;
use crate::element::Element;
use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;
use crate::source::{BATCH_BYTES, ItemSource};
use crate::table::names::names_an_id;

/// Groups are searched this deep, which also ends a cycle of links.
const MAX_DEPTH: usize = 3;
const MAX_DATASETS: usize = 1024;

/// Runs `work`, and turns a panic into an error, since the library may panic on a damaged file.
fn guarded<T>(work: impl FnOnce() -> hdf5_reader::error::Result<T>) -> io::Result<T> {
    let outcome =
        catch_unwind(AssertUnwindSafe(work)).map_err(|_| "it contradicts itself".to_owned());
    let outcome = outcome.and_then(|done| done.map_err(|error| error.to_string()));
    outcome
        .map_err(|cause| io::Error::other(format!("it is truncated or invalid as HDF5: {cause}")))
}

/// A dataset, with its path from the root group as its name.
struct NamedDataset {
    name: String,
    dataset: Dataset,
}

impl NamedDataset {
    fn info(&self) -> ArrayInfo<'_> {
        ArrayInfo { name: &self.name, shape: self.dataset.shape() }
    }
}

/// Appends the datasets of a group and of its subgroups to `found`.
fn datasets(
    group: &Group,
    prefix: &str,
    found: &mut Vec<NamedDataset>,
) -> hdf5_reader::error::Result<()> {
    let (groups, own) = group.members()?;
    found.extend(
        own.into_iter()
            .map(|dataset| NamedDataset { name: format!("{prefix}{}", dataset.name()), dataset }),
    );
    for group in groups.iter().filter(|_| prefix.matches('/').count() < MAX_DEPTH) {
        if found.len() < MAX_DATASETS {
            datasets(group, &format!("{prefix}{}/", group.name()), found)?;
        }
    }
    Ok(())
}

/// The type and the byte order of a dataset's numbers.
struct NumberType {
    element: Element,
    order: ByteOrder,
}

/// Returns `None` for a datatype that is not a real number or a boolean.
fn number_type(of: &Datatype) -> Option<NumberType> {
    let (element, order) = match *of {
        Datatype::FloatingPoint { size: 2, byte_order } => (Element::F16, byte_order),
        Datatype::FloatingPoint { size: 4, byte_order } => (Element::F32, byte_order),
        Datatype::FloatingPoint { size: 8, byte_order } => (Element::F64, byte_order),
        Datatype::FixedPoint { size, signed, byte_order } => {
            let (unsigned, with_sign) = match size {
                1 => (Element::U8, Element::I8),
                2 => (Element::U16, Element::I16),
                4 => (Element::U32, Element::I32),
                8 => (Element::U64, Element::I64),
                _ => return None,
            };
            (if signed { with_sign } else { unsigned }, byte_order)
        }
        // h5py stores a boolean as one of two names.
        Datatype::Enum { ref base, ref members } if members.len() == 2 => {
            (Element::Bool, number_type(base).filter(|it| it.element.size() == 1)?.order)
        }
        _ => return None,
    };
    Some(NumberType { element, order })
}

/// An element as it is stored, so that one piece of code decodes all arrays.
#[derive(Clone, Copy)]
struct RawElement<const N: usize>([u8; N]);

impl<const N: usize> H5Type for RawElement<N> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: N as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> hdf5_reader::error::Result<Self> {
        let short = || hdf5_reader::error::Error::InvalidData("an element is cut short".into());
        bytes.first_chunk().copied().map(Self).ok_or_else(short)
    }

    fn element_size(_: &Datatype) -> usize {
        N
    }

    fn decode_vec(
        raw: &[u8],
        _: &Datatype,
        count: usize,
    ) -> Option<hdf5_reader::error::Result<Vec<Self>>> {
        Some(Ok(raw.as_chunks().0.get(..count)?.iter().copied().map(Self).collect()))
    }
}

/// The bytes of a dataset in row-major order, read a stretch of rows at a time.
struct DatasetBytes {
    dataset: Dataset,
    element: Element,
    rows_read: u64,
    /// The bytes of the rows that were read last.
    stretch: Cursor<Vec<u8>>,
}

impl DatasetBytes {
    fn next_stretch(&mut self) -> hdf5_reader::error::Result<Vec<u8>> {
        fn read<const N: usize>(
            dataset: &Dataset,
            rows: &SliceInfo,
        ) -> hdf5_reader::error::Result<Vec<u8>> {
            let elements = dataset.read_slice::<RawElement<N>>(rows)?.into_raw_vec_and_offset().0;
            Ok(Vec::from_iter(elements.into_iter().map(|it| it.0)).into_flattened())
        }
        let (shape, start) = (self.dataset.shape(), self.rows_read);
        let row_bytes = shape[1..].iter().product::<u64>() * self.element.size() as u64;
        self.rows_read = shape[0].min(start + (BATCH_BYTES as u64 / 4 / row_bytes.max(1)).max(1));
        if start == self.rows_read {
            return Ok(Vec::new());
        }
        let mut rows = SliceInfo::all(shape.len());
        rows.selections[0] = SliceInfoElem::Slice { start, end: self.rows_read, step: 1 };
        match self.element.size() {
            1 => read::<1>(&self.dataset, &rows),
            2 => read::<2>(&self.dataset, &rows),
            4 => read::<4>(&self.dataset, &rows),
            _ => read::<8>(&self.dataset, &rows),
        }
    }
}

impl Read for DatasetBytes {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.stretch.position() == self.stretch.get_ref().len() as u64 {
            self.stretch = Cursor::new(guarded(|| self.next_stretch())?);
        }
        self.stretch.read(into)
    }
}

/// Takes the metric that ann-benchmarks means by a name.
fn follow_distance(distance: &str, context: &mut Context) {
    let own = match distance {
        "euclidean" => Metric::L2,
        "angular" | "cosine" => Metric::Cosine,
        "dot" | "ip" => Metric::Dot,
        "hamming" => Metric::Hamming,
        "jaccard" => Metric::Tanimoto,
        _ => return,
    };
    super::follow_metric(own, &format!("its distance is {distance}"), context);
}

fn read_ids(dataset: &Dataset) -> io::Result<Vec<String>> {
    fn all<T: H5Type + ToString>(dataset: &Dataset) -> hdf5_reader::error::Result<Vec<String>> {
        Ok(dataset.read_array::<T>()?.iter().map(T::to_string).collect())
    }
    guarded(|| match number_type(dataset.dtype()).map(|it| it.element) {
        Some(Element::I64) => all::<i64>(dataset),
        Some(Element::U64) => all::<u64>(dataset),
        Some(Element::I32) => all::<i32>(dataset),
        Some(Element::U32) => all::<u32>(dataset),
        _ => dataset.read_strings(),
    })
}

pub(crate) fn open<'a>(
    input: Input,
    context: &mut Context,
) -> Result<Box<dyn ItemSource + 'a>, Problem> {
    let (stored, mut all) = (input.into_file()?, Vec::new());
    let distance = guarded(|| {
        let root =
            Hdf5File::from_storage(Arc::new(FileStorage::from_file(stored)?))?.root_group()?;
        datasets(&root, "", &mut all)?;
        Ok(root.attribute("distance").and_then(|it| it.read_string()).unwrap_or_default())
    })?;
    let has = |wanted: &str| {
        all.iter().any(|it| it.name == wanted || it.name.ends_with(&format!("/{wanted}")))
    };
    if has("size_train") || has("indptr") {
        return Err(malformed("it is HDF5 with sparse sets or matrices: save a dense array"));
    }
    if has("block0_values") || has("_i_table") {
        return Err(malformed(
            "it is a pandas HDF5 store, whose columns lie apart: save it as Parquet",
        ));
    }
    follow_distance(&distance, context);

    let is_id = |name: &str| {
        context.dialect.id_column.as_deref().map_or(names_an_id(name), |it| it == name)
    };
    let ids = all
        .iter()
        .position(|it| is_id(&it.name) && it.dataset.ndim() == 1)
        .map(|at| all.remove(at));
    let is_real =
        |it: &&NamedDataset| number_type(it.dataset.dtype()).is_some() && it.dataset.ndim() > 0;
    let real = Vec::from_iter(all.iter().filter(is_real).map(NamedDataset::info));
    let usual = if context.purpose.is_query() { "test" } else { "train" };
    let name = real[choose(&real, Some(usual), context)?].name.to_owned();
    let dataset = all.remove(all.iter().position(|it| it.name == name).unwrap_or(0)).dataset;

    let NumberType { element, order } =
        number_type(dataset.dtype()).ok_or_else(|| malformed("it holds no real numbers"))?;
    let layout = ArrayLayout::new(element, format!("that of {}", excerpt(&name)), dataset.shape())?;
    let layout = ArrayLayout { big_endian: order == ByteOrder::BigEndian, ..layout };
    let bytes = DatasetBytes { dataset, element, rows_read: 0, stretch: Cursor::default() };
    let array = DenseArray::new(layout, Input::pipe(bytes), context)?;
    super::warn_of_unused(all.iter().map(NamedDataset::info), array.rows(), context);
    match ids {
        Some(NamedDataset { name, dataset: ids }) if ids.shape() == [array.rows()] => {
            context.remarks.note(format!("ids from the array {}", excerpt(&name)));
            Ok(Box::new(WithIds { array, ids: Box::new(read_ids(&ids)?.into_iter().map(Ok)) }))
        }
        _ if context.purpose.is_query() || context.dialect.ignores_ids() => Ok(Box::new(array)),
        None if context.dialect.id_column.is_none() => Ok(Box::new(array)),
        _ => Err(malformed(format!(
            "it has no array with an id for each of the {} items",
            array.rows()
        ))),
    }
}
