//! Temporary files that let a whole file be looked at first, in memory that does not grow with it.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use nomiss::Id;
use serde::{Deserialize, Serialize};

use super::{RawItem, RawRecord, RecordParser};
use crate::{JsonFields, JsonValue, Position, Problem};

/// A [`JsonValue`] with its variant named, which postcard needs. Unlike JSON, postcard keeps a NaN.
#[derive(Serialize, Deserialize)]
#[serde(remote = "JsonValue")]
enum Tagged {
    Numbers(Vec<f64>),
    Text(String),
    Integer(u64),
    Base64 { base64: String },
}

#[derive(Serialize, Deserialize)]
struct SpooledItem {
    #[serde(with = "Tagged")]
    value: JsonValue,
    id: Option<Id>,
    /// The fields as JSON, unless there are none.
    fields: Option<String>,
}

/// A [`RawRecord`] in a form that postcard can encode.
#[derive(Serialize, Deserialize)]
struct SpooledRecord {
    position: Position,
    item: Result<SpooledItem, String>,
}

/// A temporary file of records, each in postcard's encoding after its length.
pub(super) struct RecordSpool {
    file: BufWriter<File>,
    buffer: Vec<u8>,
}

fn rewound(file: BufWriter<File>) -> io::Result<BufReader<File>> {
    let mut file = file.into_inner()?;
    file.rewind().map(|()| BufReader::new(file))
}

impl RecordSpool {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile()?), buffer: Vec::new() })
    }

    pub(super) fn push(&mut self, RawRecord { position, item }: RawRecord) -> io::Result<()> {
        let item = item.and_then(|RawItem { value, mut label }| {
            // JSON would turn an infinite field into a missing one.
            label.fault().map_or(Ok(()), |fault| Err(format!("it {fault}")))?;
            let (id, has_fields) = (label.id.take(), label.fields.len() + label.lists.len() > 0);
            let fields = has_fields.then(|| serde_json::to_string(&label.all_fields()));
            let fields = fields.transpose().map_err(|error| error.to_string())?;
            Ok(SpooledItem { value, id, fields })
        });
        let spooled = SpooledRecord { position, item };
        self.buffer.clear();
        postcard::to_io(&spooled, &mut self.buffer).map_err(io::Error::other)?;
        self.file.write_all(&self.buffer.len().to_le_bytes())?;
        self.file.write_all(&self.buffer)
    }
}

/// Reads back the records of a [`RecordSpool`], in their order.
pub(super) struct SpoolReader {
    file: BufReader<File>,
    buffer: Vec<u8>,
}

impl SpoolReader {
    pub(super) fn of(RecordSpool { file, buffer }: RecordSpool) -> io::Result<Self> {
        Ok(Self { file: rewound(file)?, buffer })
    }
}

impl RecordParser for SpoolReader {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        if self.file.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut length = [0; size_of::<usize>()];
        self.file.read_exact(&mut length)?;
        self.buffer.resize(usize::from_le_bytes(length), 0);
        self.file.read_exact(&mut self.buffer)?;
        let SpooledRecord { position, item } =
            postcard::from_bytes(&self.buffer).map_err(io::Error::other)?;
        let item = item.and_then(|SpooledItem { value, id, fields }| {
            let fields =
                fields.map_or(Ok(JsonFields::default()), |json| serde_json::from_str(&json));
            Ok(RawItem { value, label: fields.map_err(|error| error.to_string())?.into_label(id) })
        });
        Ok(Some(RawRecord { position, item }))
    }
}

/// A temporary file with a 128-bit digest of each id. Ids with the same digest are taken to be
/// equal, which never happens by chance in a file of any real size.
pub(super) struct IdDigests {
    file: BufWriter<File>,
    count: u64,
}

impl IdDigests {
    /// How many digests are sorted at once, unless that would take over [`Self::MAX_PASSES`].
    const AT_ONCE: u64 = 1 << 18;
    const MAX_PASSES: u64 = 64;

    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile()?), count: 0 })
    }

    pub(super) fn push(&mut self, id: &Id) -> io::Result<()> {
        let halves = [0_u8, 1].map(|half| {
            let mut hasher = DefaultHasher::new();
            (half, id).hash(&mut hasher);
            hasher.finish().to_le_bytes()
        });
        self.count += 1;
        self.file.write_all(halves.as_flattened())
    }

    /// Whether no digest repeats. Each pass sorts the digests with one remainder modulo the number
    /// of passes.
    pub(super) fn are_distinct(self) -> io::Result<bool> {
        let passes = self.count.div_ceil(Self::AT_ONCE).min(Self::MAX_PASSES);
        let (mut file, mut digests) = (rewound(self.file)?, Vec::new());
        for pass in 0..passes {
            file.rewind()?;
            digests.clear();
            for _ in 0..self.count {
                let mut bytes = [0; 16];
                file.read_exact(&mut bytes)?;
                let digest = u128::from_le_bytes(bytes);
                digests.extend((digest as u64 % passes == pass).then_some(digest));
            }
            digests.sort_unstable();
            if digests.windows(2).any(|pair| pair[0] == pair[1]) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
