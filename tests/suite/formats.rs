//! `.npy` arrays and lines of hex, sound and not.

use nomiss::{Items, Kind, Metric, Values};
use nomiss_formats::{Expected, Reader};
use nomiss_tests::{npy, npy_f32};

/// The file's items, read two at a time, or the error without the file's name.
fn read(bytes: &[u8], expected: Expected) -> Result<Items<'static>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let open = || Reader::open(file.path(), expected).map_err(|error| error.problem.to_string());
    let (mut reader, mut streamed) = (open()?, Vec::new());
    while let Some(batch) = reader.next_batch(2).map_err(|error| error.problem.to_string())? {
        streamed.extend_from_slice(batch.items.as_bytes());
    }
    let whole = open()?.up_to(usize::MAX).unwrap();
    assert_eq!(whole.as_bytes(), streamed);
    Ok(whole)
}

fn items(values: impl Into<Values<'static>>, length: usize) -> Result<Items<'static>, String> {
    Ok(Items::new(values, length).unwrap())
}

fn bits(length: Option<usize>) -> Expected {
    Expected { metric: Some(Metric::Hamming), length, ..Expected::default() }
}

#[track_caller]
fn refuses(bytes: &[u8], expected: Expected, cause: &str) {
    let error = read(bytes, expected).unwrap_err();
    assert!(error.contains(cause), "{error}");
}

#[test]
fn every_real_dtype_keeps_its_value() {
    let one = |dtype, data: &[u8]| read(&npy(dtype, false, "(1, 1)", data), Expected::default());
    assert_eq!(one("|u1", &[200]), items(vec![200.0_f32], 1));
    assert_eq!(one("|i1", &[200]), items(vec![-56.0_f32], 1));
    assert_eq!(one("<u2", &[0, 0x80]), items(vec![32768.0_f32], 1));
    assert_eq!(one(">i2", &[0xff, 0xfe]), items(vec![-2.0_f32], 1));
    assert_eq!(one("<f2", &[0, 0x3e]), items(vec![1.5_f32], 1));
    assert_eq!(one(">f4", &0.1_f32.to_be_bytes()), items(vec![0.1_f32], 1));
    assert_eq!(one("<i4", &i32::MAX.to_le_bytes()), items(vec![2_147_483_647.0_f64], 1));
    assert_eq!(one("<u4", &[0xff; 4]), items(vec![4_294_967_295.0_f64], 1));
    assert_eq!(one("<i8", &(-7_i64).to_le_bytes()), items(vec![-7.0_f64], 1));
    assert_eq!(one(">f8", &0.1_f64.to_be_bytes()), items(vec![0.1_f64], 1));
    assert!(
        one("<u8", &[0xff; 8])
            .unwrap_err()
            .contains("row 0 cannot be read: it holds an integer that an f64 would round")
    );
    assert!(one("<c8", &[0; 8]).unwrap_err().contains("'<c8', which is complex"));
}

#[test]
fn any_order_and_rank_of_array_gives_the_same_rows() {
    let array =
        |fortran, shape, data: &[u8]| read(&npy("|u1", fortran, shape, data), Expected::default());
    let counted = |count: u8, length| items((1..=count).map(f32::from).collect::<Vec<_>>(), length);
    assert_eq!(array(true, "(2, 3)", &[1, 4, 2, 5, 3, 6]), counted(6, 3));
    assert_eq!(array(true, "(3, 2)", &[1, 3, 5, 2, 4, 6]), counted(6, 2));
    assert_eq!(array(true, "(2, 2, 3)", &[1, 7, 4, 10, 2, 8, 5, 11, 3, 9, 6, 12]), counted(12, 6));
    assert_eq!(array(false, "(1, 2, 2)", &[1, 2, 3, 4]), counted(4, 4));
    assert_eq!(array(false, "()", &[1]), counted(1, 1));
    assert_eq!(array(false, "(3,)", &[1, 2, 3]), counted(3, 3));
    assert_eq!(array(false, "(0, 5)", &[]), counted(0, 5));
}

#[test]
fn bits_come_packed_or_as_booleans() {
    let packed = npy("|u1", false, "(1, 2)", &[0xab, 0xc0]);
    assert_eq!(read(&packed, bits(None)), items(vec![0xab_u8, 0xc0], 16));
    assert_eq!(read(&packed, bits(Some(10))), items(vec![0xab_u8, 0xc0], 10));
    refuses(&packed, bits(Some(9)), "row 0 has bits set past the width of 9");
    refuses(&packed, bits(Some(24)), "2 bytes of packed bits, not 3");
    let flags = npy("|b1", false, "(1, 10)", &[1, 0, 1, 0, 1, 0, 1, 1, 1, 1]);
    assert_eq!(read(&flags, Expected::default()), items(vec![0xab_u8, 0xc0], 10));
    refuses(&npy_f32(&[1.0], 1), bits(None), "bits must be bool, or uint8");
}

#[test]
fn a_broken_array_is_refused() {
    let any = Expected::default();
    let sound = npy_f32(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], 2);
    (6..sound.len()).for_each(|end| refuses(&sound[..end], any, "truncated"));
    refuses(&[&sound[..], &sound].concat(), any, "goes on past its array");
    refuses(&npy_f32(&[1.0, 2.0, 3.0, f32::NAN], 1), any, "row 3 holds NaN in column 0");
    refuses(
        &npy("|b1", false, "(2, 1)", &[1, 2]),
        any,
        "row 1 cannot be read: it holds an invalid bool",
    );
    refuses(&npy("<f4", false, "(3, 0)", &[]), any, "length from 1 to 65536, not 0");
    refuses(&npy("<f4", false, "(99999999999, 99999999999)", &[]), any, "impossible shape");
    refuses(&npy("<f4", false, "(0xffffffffffff, 0xffffffffffff)", &[]), any, "impossible shape");
    refuses(&npy("<f4", true, "(99999999, 999)", &[]), any, "truncated");
    refuses(&npy("<f4", false, &"(".repeat(5000), &[]), any, "structured");
    refuses(b"\x93NUMPY\x02\x00\xff\xff\xff\xff", any, "claims 4294967295 bytes");

    for place in 0..sound.len() - 24 {
        for byte in *b"\0 09-,(['x\xff" {
            let mut altered = sound.clone();
            altered[place] = byte;
            assert!(
                read(&altered, any).is_err() || read(&altered, any).unwrap().as_bytes().len() >= 24
            );
        }
    }
}

#[test]
fn hex_lines_may_be_untidy() {
    let expected = items(vec![0xab_u8, 0x0f, 0x12, 0x34], 16);
    for text in ["ab0f\n1234\n", "AB0F\r\n1234", "\u{feff}# hashes\n\n  aB0f \n\n1234\n\n"] {
        assert_eq!(read(text.as_bytes(), Expected::default()), expected);
    }
    assert_eq!(read(b"abc\n", Expected::default()), items(vec![0xab_u8, 0xc0], 12));
    assert_eq!(read(b"ab8\nab80\n", bits(Some(9))), items([0xab_u8, 0x80].repeat(2), 9));
    assert_eq!(read(b"", bits(Some(8))), items(Vec::<u8>::new(), 8));
}

#[test]
fn the_odd_line_out_is_the_one_named() {
    let any = Expected::default();
    let (long, short) = ("2".repeat(64), "2".repeat(32));
    refuses(
        format!("{long}\n{short}\n{long}\n").as_bytes(),
        any,
        "line 2 has the wrong length: 32 hex digits, not 64",
    );
    refuses(format!("{short}\n{long}\n{long}\n").as_bytes(), any, "line 1 has the wrong length");
    refuses(b"ab0f\n\nabxf\n", any, "line 3 is not hex: it holds 'x'");
    refuses(b"1.5?\n", any, "no known format");
    refuses(&vec![b'2'; 1 << 20], any, "a length from 1 to 1048576");
    refuses(&vec![b'1'; 16 << 20], any, "line 1 is over");
    refuses(b"", any, "it is empty");
    refuses(
        b"ab0f\n",
        Expected { metric: Some(Metric::L2), ..any },
        "of kind vector, but these are of kind bits",
    );
}

#[test]
fn what_could_be_dna_is_not_taken_for_hex() {
    let any = Expected::default();
    assert_eq!(read(b"ACCA\nCAAC\n", any), Ok(Items::sequences(&b"ACCACAAC"[..], 4).unwrap()));
    assert_eq!(
        read(b"ACCA\n", Expected { kind: Some(Kind::Bits), ..any }),
        items(vec![0xac_u8, 0xca], 16)
    );
    assert_eq!(read(("ACCA\n".repeat(500) + "ACC0").as_bytes(), any).unwrap().len(), 501);
}
