//! FAISS's files of exact indexes: a flat one, perhaps inside an id map.
//!
//! Each index starts with four letters and a header. A flat one then has its rows. An id map has the
//! index that it wraps, and then an i64 for each row. Each list comes after its length, as a u64.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use nomiss::{Kind, Metric};

use super::npz::WithIds;
use super::{ArrayLayout, DenseArray, Reading, follow_metric};
use crate::Problem;
use crate::bits::BitCoding;
use crate::element::Element;
use crate::error::malformed;
use crate::input::Input;
use crate::options::Context;
use crate::source::ItemSource;

/// Two unused numbers of a header for vectors have this value.
const FILLER: u64 = 1 << 20;

/// The start of an index.
struct Header {
    letters: [u8; 4],
    /// The numbers or bytes of one row.
    columns: u64,
    rows: u64,
    metric: Metric,
}

/// Whether the input is an index of FAISS's, of any type. `start` is its first few bytes.
pub(crate) fn is_index(start: &[u8], input: &mut Input) -> io::Result<bool> {
    if !(start.starts_with(b"I") && start.contains(&0)) {
        return Ok(false);
    }
    let start = input.peek(32)?;
    let number = |range: std::ops::Range<usize>| {
        start.get(range).map(|bytes| bytes.iter().rfold(0, |all, &byte| all << 8 | u64::from(byte)))
    };
    Ok(match start.starts_with(b"IB") {
        true => number(8..12).is_some_and(|bytes| bytes > 0 && number(4..8) == Some(8 * bytes)),
        false => number(16..24) == Some(FILLER) && number(24..32) == Some(FILLER),
    })
}

fn bytes<const COUNT: usize>(file: &mut impl Read) -> Result<[u8; COUNT], Problem> {
    let mut bytes = [0; COUNT];
    file.read_exact(&mut bytes).map_err(|_| malformed("it is truncated, as a FAISS index"))?;
    Ok(bytes)
}

impl Header {
    fn read(file: &mut impl Read) -> Result<Self, Problem> {
        let letters = bytes::<4>(file)?;
        let is_binary = match &letters {
            b"IBxF" | b"IBMp" | b"IBM2" => true,
            b"IxF2" | b"IxFI" | b"IxFl" | b"IxMp" | b"IxM2" => false,
            _ => {
                return Err(malformed(format!(
                    "it is a FAISS index of the type {}, which is not flat; save its vectors from \
                     reconstruct_n, or better the originals, as .npy",
                    letters.escape_ascii()
                )));
            }
        };
        let dimensions = u32::from_le_bytes(bytes(file)?);
        let columns = if is_binary { u32::from_le_bytes(bytes(file)?) } else { dimensions };
        let rows = u64::from_le_bytes(bytes(file)?);
        // The fillers and whether it is trained.
        if is_binary { bytes::<1>(file).map(drop) } else { bytes::<17>(file).map(drop) }?;
        let metric = match (is_binary, u32::from_le_bytes(bytes(file)?)) {
            (true, _) => Metric::Hamming,
            (_, 0) => Metric::Dot,
            (_, 1) => Metric::L2,
            (_, other) => {
                let message = format!(
                    "it is a FAISS index of the metric {other}, and not L2 or inner product"
                );
                return Err(malformed(message));
            }
        };
        Ok(Self { letters, columns: columns.into(), rows, metric })
    }

    fn is_id_map(&self) -> bool {
        self.letters[2] == b'M'
    }
}

pub(crate) fn open<'a>(
    input: Input,
    context: &mut Context,
) -> Result<Box<dyn ItemSource + 'a>, Problem> {
    let mut file = input.into_file()?;
    let mut header = Header::read(&mut file)?;
    let has_ids = header.is_id_map();
    if has_ids {
        header = Header::read(&mut file)?;
    }
    let (element, reading) = match header.metric.kind() {
        Kind::Bits => (Element::U8, Reading::Bits(BitCoding::Bytes)),
        _ => (Element::F32, Reading::Numbers),
    };
    let layout =
        ArrayLayout::new(element, "that of a FAISS index".into(), &[header.rows, header.columns])?;
    if header.is_id_map() || u64::from_le_bytes(bytes(&mut file)?) != header.rows * header.columns {
        return Err(malformed("it contradicts itself, as a FAISS index"));
    }
    let (start, size) = (file.stream_position()?, file.metadata()?.len());
    let id_bytes = if has_ids { 8 + 8 * header.rows } else { 0 };
    layout.check_size(size.saturating_sub(start).saturating_sub(id_bytes))?;

    // The ids come last, and a clone of the file would share its position.
    let mut ids = tempfile::tempfile()?;
    file.seek(SeekFrom::Start(start + layout.bytes()))?;
    if has_ids && u64::from_le_bytes(bytes(&mut file)?) != header.rows {
        return Err(malformed("it does not have one id for each of its rows"));
    }
    io::copy(&mut file, &mut ids).and_then(|_| ids.rewind())?;
    file.seek(SeekFrom::Start(start))?;

    let name = match header.metric {
        Metric::L2 => "IndexFlatL2",
        Metric::Dot => "IndexFlatIP",
        _ => "IndexBinaryFlat",
    };
    follow_metric(header.metric, &format!("it is FAISS's {name}"), context);
    let rows = Input::pipe(file.take(layout.bytes()));
    let array = DenseArray::read_as(reading, layout, rows, context)?;
    if !has_ids || context.dialect.ignores_ids() {
        return Ok(Box::new(array));
    }
    let mut ids = BufReader::new(ids);
    let next_id = move || {
        let mut id = [0; 8];
        ids.read_exact(&mut id).map(|()| i64::from_le_bytes(id).to_string())
    };
    Ok(Box::new(WithIds { array, ids: Box::new(std::iter::repeat_with(next_id)) }))
}
