//! The binary formats and compression, and exports that are read back.

use std::io::{Cursor, Write};
use std::sync::Arc;

use arrow_array::types::{Float32Type, Float64Type, Int32Type, UInt8Type};
use arrow_array::{
    ArrayRef, DictionaryArray, FixedSizeListArray, Int64Array, LargeListArray, ListArray,
    RecordBatch,
};
use nomiss::{BitOrder, BuildOptions, Builder, Dtype, Field, Index, Items, Label, Metric, Schema};
use nomiss_formats::{Dialect, Expected, ExportFormat, Reader};
use nomiss_tests::{npy, npy_f32};
use serde_json::{Value, json};

use crate::tables::{read, read_as, refused, with};

const NUMBERS: [f32; 4] = [1.0, 2.0, 3.0, 200.0];

fn two_rows() -> Result<Value, String> {
    Ok(json!([[null, [1.0, 2.0], {}], [null, [3.0, 200.0], {}]]))
}

fn named(name: &str, bytes: impl AsRef<[u8]>) -> Result<Value, String> {
    read_as(name, bytes, Expected::default(), &Dialect::default())
}

fn zipped(arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        archive
            .start_file(format!("{name}.npy"), zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn safetensors(header: Value, data: &[u8]) -> Vec<u8> {
    let header = header.to_string();
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

#[test]
fn benchmark_arrays_are_told_by_name_or_by_size() {
    let (floats, integers, bytes) = (
        NUMBERS.map(f32::to_le_bytes).concat(),
        NUMBERS.map(|it| (it as i32).to_le_bytes()).concat(),
        NUMBERS.map(|it| it as u8),
    );
    let two = 2_u32.to_le_bytes();
    let vecs =
        |data: &[u8]| [&two, &data[..data.len() / 2], &two, &data[data.len() / 2..]].concat();
    let bin = |data: &[u8]| [&two, &two, data].concat();
    for (name, file) in [
        ("fvecs", vecs(&floats)),
        ("ivecs", vecs(&integers)),
        ("bvecs", vecs(&bytes)),
        ("fbin", bin(&floats)),
        ("u8bin", bin(&bytes)),
    ] {
        assert_eq!(
            (named(&format!("a.{name}"), &file), read(&file)),
            (two_rows(), two_rows()),
            "{name}"
        );
        refused(named(&format!("a.{name}"), &file[..file.len() - 1]), "truncated");
    }
    refused(named("a.bvecs", [2, 0, 0, 0, 1, 2, 1, 0, 0, 0, 1, 2]), "ragged: row 1");
    refused(named("a.fbin", [0xff; 16]), "impossible shape");
    refused(named("a.fvecs", [0x7f; 16]), "truncated or ragged");
    refused(read(b"\x89HDF\r\n\x1a\n"), "truncated or invalid as HDF5");
}

#[test]
fn an_archive_gives_its_one_matrix_or_asks_which() {
    let (matrix, ids) = (npy_f32(&NUMBERS, 2), npy("<U1", false, "(2,)", b"a\0\0\0\xe9\0\0\0"));
    assert_eq!(
        read(zipped(&[("x", matrix.clone()), ("y", npy("|u1", false, "(2,)", &[0, 1]))])),
        two_rows()
    );
    assert_eq!(read(zipped(&[("ids", ids), ("x", matrix.clone())])).unwrap()[1][0], "é");
    let both = zipped(&[("train", npy_f32(&[0.0], 1)), ("test", matrix)]);
    refused(read(&both), r#""train", "test"; pick one with --value-column"#);
    assert_eq!(
        read_as(
            "-",
            &both,
            Expected::default(),
            &with(|it| it.value_columns = vec!["test".into()])
        ),
        two_rows()
    );
    refused(read(zipped(&[("x", npy("<f4", false, "(99999999999, 9)", &[]))])), "truncated");
    refused(read(zipped(&[("x", npy("<c8", false, "(1, 1)", &[0; 8]))])), "complex");

    let halves =
        [&[0; 3][..], &NUMBERS.map(|it| ((it.to_bits() >> 16) as u16).to_le_bytes()).concat()]
            .concat();
    let header = json!({
        "__metadata__": {"by": "me"}, "bias": {"dtype": "U8", "shape": [3], "data_offsets": [0, 3]},
        "weight": {"dtype": "BF16", "shape": [2, 2], "data_offsets": [3, 11]},
    });
    assert_eq!(read(safetensors(header.clone(), &halves)), two_rows());
    refused(read(safetensors(header, &halves[..10])), "truncated");
    refused(named("a.safetensors", [0x7f; 16]), "claims");
}

#[test]
fn each_compression_is_undone_and_a_cut_one_is_refused() {
    let compress = |name: &str, text: &[u8]| match name {
        "gzip" => {
            let mut out = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            out.write_all(text).and_then(|()| out.finish()).unwrap()
        }
        "bzip2" => {
            let mut out = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
            out.write_all(text).and_then(|()| out.finish()).unwrap()
        }
        "zstd" => zstd::encode_all(text, 1).unwrap(),
        // One stored block of four bytes, with no check.
        _ => [
            b"\xfd7zXZ\0\0\0\xff\x12\xd9A\x02\0!\x01\x16\0\0\0t/\xe5\xa3\x01\0\x03",
            text,
            b"\0\0\x01\x14\x04g\xa6E\t\x06r\x9ez\x01\0\0\0\0\0YZ",
        ]
        .concat(),
    };
    for name in ["gzip", "bzip2", "zstd", "xz"] {
        let joined =
            [compress(name, b"1,2\n"), compress(name, b"3,20"), compress(name, b"0\n\n\n")]
                .concat();
        assert_eq!(read(&joined), two_rows(), "{name}");
        refused(
            read(&joined[..joined.len() - 3]),
            &format!("its {name} data is truncated or damaged"),
        );
    }
}

#[test]
fn zstd_may_have_a_long_window() {
    let mut out = zstd::Encoder::new(Vec::new(), 1).unwrap();
    out.window_log(31)
        .and_then(|()| out.write_all(b"1,2\n3,200\n"))
        .and_then(|()| out.flush())
        .unwrap();
    let bytes = out.finish().unwrap();
    assert!(zstd::decode_all(&bytes[..]).is_err(), "the default window is too short for it");
    assert_eq!(read(bytes), two_rows());
}

/// As Parquet, an Arrow file and an Arrow stream.
fn tables(columns: Vec<(&str, ArrayRef)>) -> [Vec<u8>; 3] {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut parquet =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    let mut file = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    parquet.write(&batch).unwrap();
    file.write(&batch).and_then(|()| stream.write(&batch)).unwrap();
    [parquet.into_inner().unwrap(), file.into_inner().unwrap(), stream.into_inner().unwrap()]
}

#[test]
fn every_sort_of_arrow_list_is_a_vector() {
    fn rows<T>(number: impl Fn(f32) -> T) -> Vec<Option<Vec<Option<T>>>> {
        NUMBERS
            .chunks(2)
            .map(|row| Some(row.iter().map(|&it| Some(number(it))).collect()))
            .collect()
    }
    let lists: [ArrayRef; 3] = [
        Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(rows(f64::from))),
        Arc::new(LargeListArray::from_iter_primitive::<UInt8Type, _, _>(rows(|it| it as u8))),
        Arc::new(FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(rows(|it| it), 2)),
    ];
    let (ids, langs) = (
        Arc::new(Int64Array::from(vec![7, 9])),
        Arc::new(DictionaryArray::<Int32Type>::from_iter([Some("en"), None])),
    );
    for file in lists
        .into_iter()
        .flat_map(|list| tables(vec![("ID", ids.clone()), ("lang", langs.clone()), ("v", list)]))
    {
        assert_eq!(
            read(&file),
            Ok(json!([["7", [1.0, 2.0], {"lang": "en"}], ["9", [3.0, 200.0], {}]]))
        );
        refused(read(&file[..file.len() - 20]), "truncated or invalid");
    }
    for (second, cause) in [
        (None, r#"row 1 cannot be read: its "v" is null"#),
        (Some(vec![None]), "holds a null"),
        (Some(vec![]), "row 1 has the wrong length"),
    ] {
        let list =
            ListArray::from_iter_primitive::<Float64Type, _, _>([Some(vec![Some(1.0)]), second]);
        tables(vec![("v", Arc::new(list))]).iter().for_each(|file| refused(read(file), cause));
    }
}

#[test]
fn an_export_builds_the_same_index_again() {
    let labels = [
        Label::new("007")
            .with("year", 2020)
            .with("mixed", 1)
            .with("value", "x")
            .with("huge", u64::MAX),
        Label::new("=a,\"b\"\n\u{9b}")
            .with("score", 2.0)
            .with("mixed", 1.0)
            .with("new", true)
            .with("fields", "{}"),
    ];
    let schema = |metric, length, dtype| Schema::new(metric, length, dtype).unwrap();
    for (schema, items) in [
        (
            schema(Metric::Cosine, 2, Dtype::F32).with_z_normalize(true).unwrap(),
            Items::new(vec![0.1_f32, 2.0, 3.0, 1e-40], 2).unwrap(),
        ),
        (schema(Metric::Dot, 1, Dtype::F64), Items::new(vec![0.1, -0.0], 1).unwrap()),
        (
            schema(Metric::Tanimoto, 10, Dtype::Bit)
                .with_bit_order(Some(BitOrder::LowestFirst))
                .unwrap(),
            Items::new(vec![0x10_u8, 1, 0, 0], 10).unwrap(),
        ),
        (schema(Metric::Hamming, 4, Dtype::Symbol), Items::sequences(&b"ACCACAAC"[..], 4).unwrap()),
        (schema(Metric::Exact, 0, Dtype::Byte), Items::blobs([&b"\xff"[..], b""])),
    ] {
        let build = |schema, items: &Items, labels: &[Label]| {
            let mut builder = Builder::in_memory(schema, BuildOptions::default()).unwrap();
            builder.push_labelled(items, labels).and_then(|()| builder.finish()).unwrap()
        };
        let (index, all) = (build(schema, &items, &labels), |index: &Index| {
            Vec::from_iter(index.items().unwrap().map(Result::unwrap))
        });
        assert_eq!(all(&index)[1].fields["mixed"], Field::Float(1.0));
        // Only Parquet has room for the schema.
        for (format, name, expected) in [
            (ExportFormat::JsonLines, "a.jsonl", (&schema).into()),
            (ExportFormat::Parquet, "-", Expected::default()),
        ] {
            let mut bytes = Vec::new();
            format
                .write::<_, Box<dyn std::error::Error>>(&mut bytes, &schema, || index.items())
                .unwrap();
            let mut reader =
                Reader::from_bytes(name, &bytes, expected, &Dialect::default()).unwrap();
            let batch = reader.next_batch(9).unwrap().unwrap();
            let again = build(*reader.schema(), &batch.items, &batch.labels.unwrap());
            assert_eq!((again.schema(), all(&again)), (schema, all(&index)), "{format:?}");
        }
    }
}
