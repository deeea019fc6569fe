//! Decompresses gzip, bzip2, xz and zstd, which are recognised by their first bytes. Each may be
//! several streams end to end.

use std::io::{self, Read};

use crate::Problem;
use crate::input::Input;

/// A decompressor whose errors name the compression, since "unexpected end of file" alone does not.
struct NamedDecompressor<R> {
    name: &'static str,
    decoder: R,
}

impl<R: Read> Read for NamedDecompressor<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let named = |error: io::Error| {
            io::Error::new(
                error.kind(),
                format!("its {} data is truncated or damaged: {error}", self.name),
            )
        };
        self.decoder.read(into).map_err(named)
    }
}

pub(crate) fn decompress(mut input: Input) -> Result<Input, Problem> {
    if input.starts_with(b"\x1f\x8b\x08")? {
        return Ok(Input::pipe(NamedDecompressor {
            name: "gzip",
            decoder: flate2::bufread::MultiGzDecoder::new(input),
        }));
    }
    // Text may start with "BZh", so the magic number of a block or of the end must follow.
    let is_bzip2 = input.starts_with(b"BZh")?
        && matches!(input.peek(10)?.get(4..10), Some(b"1AY&SY" | b"\x17rE8P\x90"));
    let name = match () {
        () if is_bzip2 => "bzip2",
        () if input.starts_with(b"\xfd7zXZ\0")? => "xz",
        // The second magic number is that of a skippable frame, which parallel compressors start
        // with.
        () if input.starts_with(b"\x28\xb5\x2f\xfd")?
            || input.starts_with(b"\x50\x2a\x4d\x18")? =>
        {
            "zstd"
        }
        () => return Ok(input),
    };
    #[cfg(feature = "compression")]
    return Ok(match name {
        "bzip2" => Input::pipe(NamedDecompressor {
            name,
            decoder: bzip2::bufread::MultiBzDecoder::new(input),
        }),
        "xz" => {
            let decoder = lzma_rust2::XzReader::new_mem_limit(input, true, 256 << 10);
            Input::pipe(NamedDecompressor { name, decoder })
        }
        _ => {
            let mut decoder = zstd::Decoder::with_buffer(input)?;
            // `zstd --long=31` writes the largest window there is. Only a file that uses it takes
            // that much memory.
            decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
            Input::pipe(NamedDecompressor { name, decoder })
        }
    });
    #[cfg(not(feature = "compression"))]
    Err(crate::error::malformed(format!(
        "it is {name}, and this nomiss was built without the cargo feature `compression`"
    )))
}
