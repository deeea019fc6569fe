//! Formats that nomiss does not read. Each is refused by name, since its bytes could otherwise pass
//! for numbers or for a sequence.

use crate::Problem;
use crate::error::malformed;
use crate::options::Context;

const AS_ARRAY: &str = "load it and save the items with numpy.save, or as Parquet or CSV";
const AS_TABLE: &str = "export the table as CSV or Parquet";

/// The magic number of each refused format, its name, and the advice to the user.
const MAGIC: &[(&[u8], &str, &str)] = &[
    (b"MATLAB ", "a MATLAB .mat file", AS_ARRAY),
    (b"SQLite format 3\0", "an SQLite database", AS_TABLE),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel .xls workbook", AS_TABLE),
    (b"Obj\x01", "Avro", AS_TABLE),
    (b"FEA1", "Feather version 1", AS_TABLE),
    (b"GGUF\x03\0", "a GGUF model", AS_ARRAY),
    (b"X\n\0\0\0", "an R .rds file", AS_TABLE),
    (b"RDX3\n", "an R .RData file", AS_TABLE),
    (b"\x89PNG\r\n", "a PNG image", "hash or embed it first"),
    (b"\xff\xd8\xff\xe0", "a JPEG image", "hash or embed it first"),
    (b"\xff\xd8\xff\xe1", "a JPEG image", "hash or embed it first"),
    (b"%PDF-", "a PDF", "hash or embed it first"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4", "decompress it first"),
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive", "unpack it first"),
];

fn refusal(name: &str, remedy: &str) -> Problem {
    malformed(format!("it is {name}, which nomiss does not read: {remedy}"))
}

/// Returns the error for a file of vectors, bits or sequences in a known format that nomiss does
/// not read. Call it once the supported formats are ruled out.
pub(crate) fn refusal_as_items(start: &[u8], context: &Context) -> Option<Problem> {
    if let Some((_, name, remedy)) = MAGIC.iter().find(|(magic, ..)| start.starts_with(magic)) {
        return Some(refusal(name, remedy));
    }
    let (name, remedy) = match (start, context.extension()) {
        (_, "pt" | "pth" | "ckpt") => ("a PyTorch .pt file", AS_ARRAY),
        // An `fvecs` file of 640 dimensions starts with the same two bytes, and then a zero.
        ([0x80, 2..=5, 1..=255, ..], _) | (_, "pkl" | "pickle" | "joblib") => {
            ("a Python pickle", AS_ARRAY)
        }
        // MATLAB's version 4 has no magic number, and Octave gives its plain text this extension
        // too.
        (_, "mat") if start.contains(&0) => ("a MATLAB .mat file", AS_ARRAY),
        (_, "orc") => ("ORC", AS_TABLE),
        (_, "tar" | "tgz") => ("a tar archive", "unpack it first"),
        _ if start.get(8..12) == Some(b"DUCK") => ("a DuckDB database", AS_TABLE),
        _ => (binary_sequences(start)?, "convert it to FASTA"),
    };
    Some(refusal(name, remedy))
}

/// Refuses a zip archive whose entries have these names, if it is a document of some program.
pub(crate) fn refuse_zip(names: impl Iterator<Item = impl AsRef<str>>) -> Result<(), Problem> {
    for name in names {
        match name.as_ref() {
            "xl/workbook.xml" => return Err(refusal("an Excel .xlsx workbook", AS_TABLE)),
            "content.xml" => return Err(refusal("an OpenDocument spreadsheet", AS_TABLE)),
            name if name.ends_with("/data.pkl") => {
                return Err(refusal("a PyTorch .pt file, which holds a pickle", AS_ARRAY));
            }
            _ => {}
        }
    }
    Ok(())
}

fn binary_sequences(start: &[u8]) -> Option<&'static str> {
    match start {
        [b'B', b'A', b'M', 1, ..] => Some("BAM"),
        [b'C', b'R', b'A', b'M', 1..=4, ..] => Some("CRAM"),
        [0x43, 0x27, 0x41, 0x1a, ..] | [0x1a, 0x41, 0x27, 0x43, ..] => Some("2bit"),
        [b'A', b'B', b'I', b'F', 0, ..] => Some("an ABI trace"),
        [9, 0, 0, 0, 14, b'S', b'n', b'a', b'p', ..] => Some("SnapGene"),
        _ => None,
    }
}

/// Names the format of a text whose sequences lie among numbers and notes, such as GenBank.
fn annotated_sequences(start: &[u8]) -> Option<&'static str> {
    let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start);
    let lines = start.split(|byte| b"\r\n".contains(byte)).filter(|it| !it.trim_ascii().is_empty());
    let first = lines.clone().next()?;
    let has = |test: &dyn Fn(&[u8]) -> bool| !first.starts_with(b">") && lines.clone().any(test);
    let is_numbered = |line: &[u8]| {
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        words.next() == Some(b"1")
            && words.next().is_some_and(|it| it.iter().all(u8::is_ascii_alphabetic))
    };
    let is_locus = |line: &[u8]| {
        line.starts_with(b"LOCUS   ") && line.windows(4).any(|it| it == b" bp " || it == b" aa ")
    };
    let is_origin =
        |line: &[u8]| line.starts_with(b"ORIGIN") && line.get(6).is_none_or(|&next| next == b' ');
    let mut after_origin = lines.clone().skip_while(|line| !is_origin(line)).skip(1);
    if has(&is_locus) || has(&is_origin) && after_origin.next().is_some_and(is_numbered) {
        Some("GenBank")
    } else if first.starts_with(b"ID   ")
        && (first.contains(&b';') || has(&|it| it.starts_with(b"SQ   ")))
        || has(&|line| line.starts_with(b"SQ   Sequence "))
    {
        Some("EMBL")
    } else if first.starts_with(b"CLUSTAL") || first.starts_with(b"# STOCKHOLM") {
        Some("a Clustal or Stockholm alignment")
    } else {
        None
    }
}

fn is_sam(start: &[u8]) -> bool {
    let first = start.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let cells = Vec::from_iter(first.split(|&byte| byte == b'\t').take(11));
    let is_number = |at: usize| !cells[at].is_empty() && cells[at].iter().all(u8::is_ascii_digit);
    let is_header =
        matches!(cells[0], b"@HD" | b"@SQ" | b"@RG" | b"@PG" | b"@CO") && cells.len() > 1;
    is_header || cells.len() >= 10 && [1, 3, 4, 7].into_iter().all(is_number) && !is_number(5)
}

/// Refuses a file of annotated sequences, which would otherwise be read as a table.
pub(crate) fn refuse_as_table(start: &[u8]) -> Result<(), Problem> {
    annotated_sequences(start).map_or(Ok(()), |name| Err(refusal(name, "convert it to FASTA")))
}

/// Refuses a long text in an unsupported sequence format, which would otherwise be searched as a
/// sequence or as bytes.
pub(crate) fn refuse_as_sequence(start: &[u8]) -> Result<(), Problem> {
    let name = binary_sequences(start)
        .or_else(|| annotated_sequences(start))
        .or_else(|| is_sam(start).then_some("SAM"))
        .or_else(|| start.starts_with(b"##gff-version").then_some("GFF"))
        .or_else(|| start.starts_with(b"##fileformat=VCF").then_some("VCF"));
    let remedy = "convert it to FASTA, or search its bytes as they are with --alphabet bytes";
    name.map_or(Ok(()), |name| Err(refusal(name, remedy)))
}
