//! The frames of a saved state: a length, a value in postcard's encoding, and a CRC-32 of all so
//! far.

use std::io::{self, Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;

const MAGIC: &[u8; 14] = b"nomiss-stream\n";
const VERSION: u16 = 1;
/// A long list is cut into frames of this many elements.
const LIST_FRAME: usize = 1 << 16;

pub(super) fn damaged(cause: &str) -> Error {
    Error::State(format!("the state is damaged: {cause}"))
}

/// A reader or a writer of frames, with the running checksum.
pub(super) struct Frames<T> {
    bytes: T,
    sum: crc32fast::Hasher,
}

impl<W: Write> Frames<W> {
    pub(super) fn create(mut bytes: W) -> io::Result<Self> {
        bytes.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        Ok(Self { bytes, sum: crc32fast::Hasher::new() })
    }

    pub(super) fn put(&mut self, value: &(impl Serialize + ?Sized)) -> io::Result<()> {
        let payload = postcard::to_stdvec(value).map_err(io::Error::other)?;
        self.sum.update(&payload);
        let (length, sum) = (payload.len() as u32, self.sum.clone().finalize());
        [&length.to_le_bytes(), &payload[..], &sum.to_le_bytes()]
            .into_iter()
            .try_for_each(|part| self.bytes.write_all(part))
    }

    pub(super) fn put_list<T: Serialize>(&mut self, all: &[T]) -> io::Result<()> {
        all.chunks(LIST_FRAME).try_for_each(|some| self.put(some))
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.bytes.flush()
    }
}

impl<R: Read> Frames<R> {
    pub(super) fn open(bytes: R) -> Result<Self, Error> {
        let mut frames = Self { bytes, sum: crc32fast::Hasher::new() };
        if !frames.take(MAGIC.len()).is_ok_and(|start| start == MAGIC) {
            return Err(Error::State("it is not a saved state of a stream".into()));
        }
        match frames.number::<2>().map(u16::from_le_bytes)? {
            VERSION => Ok(frames),
            other => Err(Error::State(format!(
                "the state is damaged or too new: it has version {other}, and this nomiss reads {VERSION}"
            ))),
        }
    }

    /// Reads `count` bytes. Memory is taken only as bytes arrive, whatever a length claims.
    fn take(&mut self, count: usize) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        (&mut self.bytes).take(count as u64).read_to_end(&mut bytes)?;
        if bytes.len() == count { Ok(bytes) } else { Err(damaged("it is truncated")) }
    }

    fn number<const BYTES: usize>(&mut self) -> Result<[u8; BYTES], Error> {
        Ok(self.take(BYTES)?.try_into().expect("it has that many"))
    }

    pub(super) fn get<T: DeserializeOwned>(&mut self) -> Result<T, Error> {
        let length = u32::from_le_bytes(self.number()?);
        let payload = self.take(length as usize)?;
        self.sum.update(&payload);
        if u32::from_le_bytes(self.number()?) != self.sum.clone().finalize() && !cfg!(fuzzing) {
            return Err(damaged("a checksum does not match"));
        }
        postcard::from_bytes(&payload).map_err(|_| damaged("a part cannot be read"))
    }

    /// Hands `take` the `count` elements of a list, a frame at a time.
    pub(super) fn get_list<T: DeserializeOwned>(
        &mut self,
        count: usize,
        mut take: impl FnMut(Vec<T>),
    ) -> Result<(), Error> {
        for first in (0..count).step_by(LIST_FRAME) {
            let some = Some(self.get::<Vec<T>>()?)
                .filter(|some| some.len() == LIST_FRAME.min(count - first));
            take(some.ok_or_else(|| damaged("a part has the wrong size"))?);
        }
        Ok(())
    }

    pub(super) fn get_bytes(&mut self, count: usize) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.get_list(count, |some| bytes.extend::<Vec<u8>>(some))?;
        Ok(bytes)
    }

    pub(super) fn end(mut self) -> Result<(), Error> {
        if self.bytes.read(&mut [0])? == 0 {
            Ok(())
        } else {
            Err(damaged("it goes on past its end"))
        }
    }
}
