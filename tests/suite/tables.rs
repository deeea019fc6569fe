//! The text formats, as people save them.

use nomiss::{BitOrder, Dtype, Item, Items, Kind, Metric, Values};
use nomiss_formats::{Decimal, Dialect, Expected, Reader};
use serde_json::{Value, json};

/// Each item as `[id, value, fields]`, with bits as hex, or the error without the file's name.
pub fn read_as(
    name: &str,
    bytes: impl AsRef<[u8]>,
    expected: Expected,
    dialect: &Dialect,
) -> Result<Value, String> {
    let mut reader = Reader::from_bytes(name, bytes.as_ref(), expected, dialect)
        .map_err(|error| error.problem.to_string())?;
    let mut all = Vec::new();
    while let Some(batch) = reader.next_batch(2).map_err(|error| error.problem.to_string())? {
        for row in 0..batch.items.len() {
            let label = batch.labels.as_ref().map(|labels| labels[row].clone()).unwrap_or_default();
            let value = match batch.items.slice(row..row + 1).values() {
                Values::F32(numbers) => json!(numbers),
                Values::F64(numbers) => json!(numbers),
                Values::Bits(bytes) => {
                    json!(String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}"))))
                }
                _ => json!(String::from_utf8_lossy(batch.items.row(row))),
            };
            all.push(json!([label.id, value, label.fields]));
        }
    }
    Ok(all.into())
}

pub fn read(bytes: impl AsRef<[u8]>) -> Result<Value, String> {
    read_as("-", bytes, Expected::default(), &Dialect::default())
}

pub fn with(change: impl FnOnce(&mut Dialect)) -> Dialect {
    let mut dialect = Dialect::default();
    change(&mut dialect);
    dialect
}

#[track_caller]
pub fn refused(outcome: Result<Value, String>, cause: &str) {
    assert!(outcome.as_ref().is_err_and(|error| error.contains(cause)), "{outcome:?}");
}

fn utf_16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let clean = "id,x,y,city\na,1.5,-2,Köln\nb,1250.25,4e-3,\"Bad Ems, DE\"\n";
    let expected = Ok(
        json!([["a", [1.5, -2.0], {"city": "Köln"}], ["b", [1250.25, 0.004], {"city": "Bad Ems, DE"}]]),
    );
    for text in [
        clean.into(),
        format!("\u{feff}{}\u{1a}", clean.replace('\n', "\r\n")),
        clean.replace('\n', "\r"),
        clean.replace('\n', ",,\n\n,,,\n"),
        format!("Cities of 2024, by size\n\n# a comment\n{}# the end, at last", clean.replace("id", " ID ")),
        format!("{}\nid,x,y,city\nb,\"1,250.25\",4e-3, \"Bad Ems, DE\"", clean.rsplitn(3, '\n').last().unwrap()),
        "sep=;\nid;x;y;city\na;1,5;−2;Köln\nb;1.250,25;0,004;Bad Ems, DE\n".into(),
        "id\tx\ty\tcity\na\t1,5\t-2\tKöln\nb\t1250,25\t4e-3\tBad Ems, DE\n".into(),
        "# id x y city\n  a   1.5 -2 Köln\nb 1250.25\t.004 \"Bad Ems, DE\"\n".into(),
        "id,embedding,city\na,\"[1.5, -2]\",Köln\nb,[1250.25 0.004],\"Bad Ems, DE\"\n".into(),
        "id,embedding,city\na,\"[ 1.5\n -2. ]\",Köln\nb,[1250.25, 0.004],\"Bad Ems, DE\"\n".into(),
        ",0,1,city\na,1.5,-2,Köln\nb,1250.25,4e-3,\"Bad Ems, DE\"\n".into(),
        ",id,0,1,city\n0,a,1.5,-2,Köln\n1,b,1250.25,4e-3,\"Bad Ems, DE\"\n".into(),
        "\"x\" \"y\" \"city\"\n\"a\" 1.5 -2 \"Köln\"\n\"b\" 1250.25 0.004 \"Bad Ems, DE\"\n".into(),
        r#"{"id":"a","value":[1.5,-2],"fields":{"city":"Köln"}}
           {"value":[1250.25,0.004],"id":"b","fields":{"city":"Bad Ems, DE"}}"#.into(),
        r#"[{"Id":"a","x":1.5,"y":-2,"city":"Köln","tags":[]},
            {"Id":"b","y":0.004,"x":1250.25,"city":"Bad Ems, DE","gone":null}]"#.into(),
        r#"{"count":2,"data":[{"id":"a","vector":[1.5,-2],"metadata":{"city":"Köln"}},{"id":"b","vector":[1250.25,0.004],"metadata":{"city":"Bad Ems, DE"}}]}"#.into(),
    ] {
        assert_eq!(read(&text), expected, "{text}");
    }
    let latin = Vec::from_iter(clean.chars().map(|letter| letter as u8));
    for bytes in [
        latin,
        utf_16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf_16(clean, u16::to_be_bytes),
    ] {
        assert_eq!(read(&bytes), expected, "{bytes:?}");
    }
    let cyrillic = with(|it| it.encoding = "cp1251".parse().ok());
    assert_eq!(
        read_as("-", b"id,x\n\xff,1\n", Expected::default(), &cyrillic),
        Ok(json!([["я", [1.0], {}]]))
    );
}

#[test]
fn odd_marks_and_stray_lines_are_not_misread() {
    for number in ["-1 462,5", "-1\u{a0}462,5", "-1'462,5", "-1.462,5"] {
        let expected = Ok(json!([["a", [-1462.5, 0.5], {}]]));
        assert_eq!(read(format!("id;x;y\na;{number};0,5\n")), expected, "{number}");
    }
    let line = "{\"id\": \"a\", \"value\": [1, 2, 3], \"fields\": {\"gone\": null}}\n";
    assert_eq!(read(format!("// a comment\n{line}")), Ok(json!([["a", [1.0, 2.0, 3.0], {}]])));
    refused(read(format!("{}{line}", &line[9..])), "line 1 cannot be read");
    refused(read("id,x,y\n,m,m\na,1.5,2\nb,3,4\n"), "line 2 cannot be read: its \"x\"");
    assert_eq!(read(b"id,x\n\xe9\xc3\xa9,1\n"), Ok(json!([["éé", [1.0], {}]])));
    refused(read("@r\nAC GT\n+r\nYY YY\n"), "line 1");
    refused(read(format!(">a\n{}", "A".repeat(17 << 20))), "record at line 1 has over");
    let named = read_as("a.fa", "no bases here\n", Expected::default(), &Dialect::default());
    refused(named, "invalid as FASTA");
}

#[test]
fn rows_without_a_header_lose_nothing() {
    let plain = Ok(json!([[null, [0.0, 1.0], {}], [null, [2.5, 3.0], {}]]));
    for text in [
        "0,1\n2.5,3",
        "0 1\n2.5 3",
        "0;1\n2,5;3",
        "[0,1]\n[2.5,3]",
        "[[0,1],\n[2.5,3]]",
        "[0. 1.]\n[2.5 3.]",
        "Points\n0,1\n2.5,3",
    ] {
        assert_eq!(read(text), plain, "{text}");
    }
    assert_eq!(
        read("0,1,2\n0.5,1.5,2.5\n"),
        Ok(json!([[null, [0.5, 1.5, 2.5], {}]])),
        "pandas' header"
    );
    assert_eq!(read("0,1,2\n3,4,5\n").unwrap()[0][1], json!([0.0, 1.0, 2.0]));
    let words = read("3 4\nthe 1 2 3 4\n\" 5 6 7 8\n#1 9 9 9 9\n").unwrap();
    assert_eq!(json!([words[0][0], words[1][0], words[2][0]]), json!(["the", "\"", "#1"]));
    assert_eq!(read("1.5\n-2\n"), Ok(json!([[null, [1.5], {}], [null, [-2.0], {}]])));
}

#[test]
fn fields_keep_their_types_and_flags_settle_the_columns() {
    let text =
        "key,zip,year,score,new,label,x,y\n007,01234,2020,0.5,TRUE,3,1,2\n8,99999,,2,false,4,3,4\n";
    let dialect =
        with(|it| (it.id_column, it.value_columns) = (Some("KEY".into()), vec!["x:".into()]));
    let expected = json!([
        ["007", [1.0, 2.0], {"zip": "01234", "year": 2020, "score": 0.5, "new": true, "label": 3}],
        ["8", [3.0, 4.0], {"zip": 99999, "score": 2.0, "new": false, "label": 4}],
    ]);
    assert_eq!(read_as("-", text, Expected::default(), &dialect), Ok(expected));
    let dialect =
        with(|it| (it.id_column, it.label_columns) = (Some("none".into()), vec!["3".into()]));
    assert_eq!(
        read_as("-", "id,x,year\n5,1.5,2020\n", Expected::default(), &dialect),
        Ok(json!([[null, [1.5], {"id": 5, "year": 2020}]]))
    );
    refused(read_as("-", "a,b\n1,2\n", Expected::default(), &dialect), r#"no column "3""#);
}

#[test]
fn doubt_and_damage_name_their_line_or_their_flag() {
    for (text, cause) in [
        ("x\ty\n1,234\t5,678\n", "--decimal comma or"),
        ("id,a,b\np,[1],[2]\n", "--value-column"),
        ("id,x,y\na,1,2\nb,3\nc,4,5\n", "line 3 cannot be read: it has 2 cells, not 3"),
        ("1,2\n3,4\n5,6,7\n", "line 3 cannot be read: it has 3 cells, not 2"),
        ("1,oops\n3,4\n5,6\n", r#"line 1 cannot be read: its column_2 is "oops""#),
        ("NA,NA\n3,4\n5,6\n", "line 1"),
        ("x,y\n1,\n3,4\n", "line 2"),
        ("x,y\n1,nan\n", "line 2 holds NaN"),
        ("x;y\n1,5;2,5\n1.234;2,5\n", "line 3"),
        ("id,v\na,[1 2 ... 8 9]\n", "cut short"),
        ("name,town\nann,ulm\n", "--value-column"),
        ("{\"value\":[1]}\n{\"value\":[NaN]}\n", "line 2 cannot be read: it holds NaN"),
        ("{\"value\":[1]}\n{\"value\":null}\n", "missing or null"),
        ("[[1],\n[2]", "truncated"),
        ("[[1]]\n[[2]]", "goes on past"),
        ("ab0f12x4\nab0f1234\nab0f1234\n", "line 1 is not hex"),
        ("@r\nACGT\n+\nIII\n", "line 1 cannot be read: its qualities"),
        ("@r\nACGT\n+\nIIII\nACGT\n", "line 5 cannot be read"),
        (">r\nAC1T\n", "'1' at position 2"),
    ] {
        refused(read(text), cause);
    }
    let commas = with(|it| it.decimal = Some(Decimal::Comma));
    assert_eq!(
        read_as("-", "x\ty\n1,234\t5,678\n", Expected::default(), &commas).unwrap()[0][1],
        json!([1.234, 5.678])
    );
}

#[test]
fn hash_lists_come_in_the_forms_of_their_tools() {
    let hashes = ["0123456789".repeat(7)[..64].to_owned(), "f".repeat(63) + "e"];
    for form in [
        "H",
        "H,photo.jpg",
        "hash=H,norm=128,quality=100,filename=a=b.jpg",
        "pdq H",
        "7,100,H,0.033",
        "0xH",
        "H  a file, named so",
    ] {
        for header in ["", "pdq_hash\n"].into_iter().take(if form == "H" { 2 } else { 1 }) {
            let text = header.to_owned()
                + &hashes.iter().map(|hash| form.replace('H', hash)).collect::<Vec<_>>().join("\n");
            let found = read(&text).unwrap();
            assert_eq!(
                json!([found[0][0], found[0][1], found[1][1], found[2]]),
                json!([null, hashes[0], hashes[1], null]),
                "{text}"
            );
            assert_eq!(
                read(form.replace('H', &hashes[0])).unwrap()[0][1],
                hashes[0],
                "digits alone, as {form}"
            );
        }
    }
    let [one, other] = &hashes;
    assert_eq!(
        read(format!("{one},a,b\n{other}\n")),
        Ok(json!([[null, one, {"metadata": "a,b"}], [null, other, {}]]))
    );
    assert_eq!(
        read(format!("File,Hash\nb.jpg,{one}\n")),
        Ok(json!([[null, one, {"File": "b.jpg"}]]))
    );
    assert_eq!(
        read("id,phash\n1,0012\n2,3400\n"),
        Ok(json!([["1", "0012", {}], ["2", "3400", {}]]))
    );
}

#[test]
fn bits_are_hex_or_zeros_and_ones_by_the_whole_file() {
    assert_eq!(read("1010000001\n").unwrap()[0][1], "a040");
    assert_eq!(read("1010\n".repeat(300) + "1012").unwrap()[0][1], "1010");
    let of_width =
        |length| Expected { kind: Some(Kind::Bits), length: Some(length), ..Expected::default() };
    for (length, hex) in [(16, "1010"), (4, "a0")] {
        assert_eq!(
            read_as("-", "1010\n", of_width(length), &Dialect::default()).unwrap()[0][1],
            hex
        );
    }
    let tanimoto = Expected { metric: Some(Metric::Tanimoto), ..Expected::default() };
    assert_eq!(read_as("-", "1,0,1\n0,0,1\n", tanimoto, &Dialect::default()).unwrap()[1][1], "20");
}

#[test]
fn fps_has_its_width_and_puts_the_lowest_bit_first() {
    let fps = "#FPS1\n#num_bits=10\nff03\tDeaf Beef\tmore\n0100\t#2\n";
    let schema = *Reader::from_bytes("-", fps.as_bytes(), Expected::default(), &Dialect::default())
        .unwrap()
        .schema();
    assert_eq!((schema.length(), schema.bit_order()), (10, Some(BitOrder::LowestFirst)));
    assert_eq!(read(fps), Ok(json!([["Deaf Beef", "ff03", {}], ["#2", "0100", {}]])));
    refused(read(fps.replace("ff03", "ff04")), "line 3 has bits set past the width of 10");
    let flags = nomiss_tests::npy("|b1", false, "(10,)", &[1; 10]);
    for query in
        [&b"FF03"[..], b"1111111111", &flags, &nomiss_tests::npy("|u1", false, "(2,)", &[0xff, 3])]
    {
        assert_eq!(
            read_as("-", query, (&schema).into(), &Dialect::default()).unwrap()[0][1],
            "ff03"
        );
    }

    // The code of `trellis` covers only the places that are not padding.
    let items = Items::new(Vec::from_iter((0..1024_u16).flat_map(u16::to_le_bytes)), 10).unwrap();
    let mut builder = nomiss::Builder::in_memory(
        schema,
        crate::signatures::options(nomiss::Signature::Trellis, 9),
    )
    .unwrap();
    let index = builder.push(&items).and_then(|()| builder.finish()).unwrap();
    assert_eq!(index.pairs(&nomiss::Search::within(1.0)).unwrap().pairs.len(), 1024 * 10 / 2);
    assert_eq!(
        index.get("1023").unwrap().map(|Item { value, .. }| value.dtype()),
        Some(Dtype::Bit)
    );
}

#[test]
fn series_of_the_ucr_archive_keep_their_classes_apart() {
    let (one, other) = (Vec::from_iter((0..16).map(|at| f64::from(at) + 0.5)), vec![-0.25; 16]);
    let rows = [(2, &one), (1, &other), (2, &other)];
    let expected = Ok(json!(rows.map(|(class, series)| json!([null, series, {"label": class}]))));
    let text = |line: &dyn Fn(i32, &str) -> String, between: &str| {
        String::from_iter(rows.map(|(class, series)| {
            line(class, &Vec::from_iter(series.iter().map(f64::to_string)).join(between)) + "\n"
        }))
    };
    let ts = "% About\n@problemName P\n@classLabel true 1 2\n@data\n".to_owned();
    assert_eq!(read(text(&|class, series| format!("{class}\t{series}"), "\t")), expected);
    assert_eq!(
        read(text(&|class, series| format!("   {class}.0000000e+00  {series}"), "  ")),
        expected
    );
    assert_eq!(
        read(ts.clone() + &text(&|class, series| format!("{series}:{class}"), ",")),
        expected
    );
    assert_eq!(
        read(ts + &text(&|class, series| format!("(09:00,{series}):{class}"), "),(10:00,")),
        expected
    );
    let counts = "1\t5\t5\t5\t5\t5\t5\t5\n";
    let length = |name| {
        read_as(name, counts, Expected::default(), &Dialect::default()).unwrap()[0][1]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!((length("Cars_TRAIN.tsv"), length("cars.tsv")), (7, 8));
}

#[test]
fn sequences_are_the_same_wrapped_or_not() {
    for text in [
        ">a one\nACGT\n>b\nTTGN\n",
        "My reads\n>a\r\n;note\r\nAC\r\n\r\nG T \r\n > b\r\nTTGN",
        "@a one\nACGT\n+a one\nIIII\n@b\nTTGN\n+\n@+II\n",
        "@a\nAC\nGT\n+\nI\n@II\n\n@b\nTTGN\n+\n+I\nII",
        "a\tACGT\nb\tTTGN\n",
        "id,Sequence\na,ACGT\nb,TTGN\n",
    ] {
        assert_eq!(read(text), Ok(json!([["a", "ACGT", {}], ["b", "TTGN", {}]])), "{text}");
    }
    assert_eq!(read("sequence\nMKVL\n"), Ok(json!([[null, "MKVL", {}]])));
}
