//! Ordinary files that a reader could take for something else, each with its right answer.

use nomiss_tests::npy;

use crate::shell::{Ran, Shell};

const ORIGIN: &str = "0,0\n";

/// Searches `items` for the five nearest of `queries`.
fn search(items: impl AsRef<[u8]>, queries: impl AsRef<[u8]>, flags: &str) -> Ran {
    let shell = Shell::new();
    shell.write("items", items);
    shell.pipe(queries.as_ref(), format!("search items - -k 5 {flags}").trim_end())
}

impl Ran {
    /// Each hit as `id@distance`.
    #[track_caller]
    pub fn hits(&self) -> String {
        assert_eq!(self.status, 0, "{self:?}");
        let hit = |line: &str| line.split_once('\t').unwrap().1.replace('\t', "@");
        Vec::from_iter(self.out.lines().skip(1).map(hit)).join(" ")
    }

    fn warnings(&self) -> String {
        self.err.lines().filter(|line| line.starts_with("warning:")).collect()
    }

    /// The hits of a search that had nothing to warn of.
    #[track_caller]
    pub fn sure_hits(&self) -> String {
        assert_eq!(self.warnings(), "");
        self.hits()
    }

    #[track_caller]
    pub fn warns(&self, part: &str) -> &Self {
        assert!(self.warnings().contains(part), "{self:?}");
        self
    }

    #[track_caller]
    fn fails(&self, cause: &str) {
        assert!(self.status == 2 && self.out.is_empty() && self.err.contains(cause), "{self:?}");
    }
}

#[test]
fn fields_are_found_however_they_are_held() {
    for (items, filter) in [
        (r#"{"id":"a","values":[3,4],"metadata":{"tags":["red","big"]}}"#, "tags=red"),
        (r#"{"id":"a","vector":[3,4],"payload":{"lang":"en"}}"#, "lang=en"),
        (r#"{"id":"a","vector":[3,4],"properties":{"by":{"name":"x"}}}"#, "by.name=x"),
        (r#"{"id":"a","vector":[3,4],"authors":[],"years":[1999,2020]}"#, "years>2000"),
        (r#"{"id":"a","lang":"en","vector":[3,4],"metadata":{"lang":"en"}}"#, "lang=en"),
        ("id,x,y,at\na,3,4,2024-01-02 12:00:00\n", "at>=2024-01-02T06:00:00"),
        ("id,x,y,at\na,3,4,2024-01-02T01:00+02:00\n", "at<2024-01-02T00:00Z"),
        ("id,v,zip\nb,[0 1],01234\na,[3 4],10115\n", "zip=\"10115\""),
        ("id,v,zip\nb,[0 1],01234\na,[3 4],10115\n", "zip>1000"),
        ("id,x,y,size\nb,0,1,S\nc,0,1,XL\na,3,4,42\n", "size>=40"),
        ("id,x,y,tags\na,3,4,\"['red', 'big']\"\nb,0,1,[]\n", "tags=red"),
        ("id,x,y,tags\na,3,4,['red' 'big']\n", "tags=big"),
        ("id,x,y,tag\na,3,4,\"[red, big]\"\nb,0,1,[blue]\n", "tag=red"),
        ("id,x,y,tags\na,3,4,\"{red,big}\"\n", "tags=red"),
        ("id,x,y,by\na,3,4,[deleted]\n", "by=\"[deleted]\""),
        (
            "id,x,y,by\na,3,4,\"{'name': 'x', 'on': datetime.date(2024, 1, 2)}\"\n",
            "by.on=2024-01-02",
        ),
        ("id,x,y,metadata\na,3,4,\"{\"\"lang\"\": \"\"en\"\"}\"\n", "lang=en"),
    ] {
        assert_eq!(
            search(items, ORIGIN, &format!("--where {filter}")).sure_hits(),
            "a@5",
            "{items}"
        );
    }
    let late = format!(
        "id,v,year\n{}a,[3 4],2020\n",
        String::from_iter((0..300).map(|id| format!("{id},[0 1],\n")))
    );
    assert_eq!(search(late, ORIGIN, "--where year>=2020").sure_hits(), "a@5");
}

#[test]
fn a_filter_that_does_not_suit_its_field_is_said() {
    for (cell, filter, warning) in [
        ("2020", "at=\"2020\"", "holds numbers and no text"),
        ("45364", "at>=2024-01-01", "holds numbers and no text"),
        ("2024-01-02 12:00", "at>2020", "holds text and no numbers"),
        ("13/03/2024", "at>=2024-01-01", "dates such as \"13/03/2024\""),
        ("13.03.2024", "at>=14.01.2024", "dates such as \"14.01.2024\""),
        ("2024/03/13", "at<2024-04-01", "dates such as"),
        ("2024-01-02", "at>=2024-01-02T00:00", "dates with timestamps"),
        ("2024-01-02T00:00", "at<=2024-01-02", "dates with timestamps"),
    ] {
        let ran = search(
            format!("id,embedding,at\na,\"[3, 4]\",{cell}\n"),
            ORIGIN,
            &format!("--where {filter}"),
        );
        assert_eq!(ran.warns(warning).hits(), "", "{filter}");
    }
    for (cell, filter) in [
        ("13/03/2024", "at=13/03/2024"),
        ("x", "at!=3"),
        ("2024-01-02T00:00", "at>=2024-01-02"),
        ("b2020", "at>a"),
    ] {
        let ran = search(
            format!("id,embedding,at\na,\"[3, 4]\",{cell}\n"),
            ORIGIN,
            &format!("--where {filter}"),
        );
        assert_eq!(ran.sure_hits(), "a@5");
    }
}

#[test]
fn a_spreadsheet_s_errors_negatives_and_totals_are_said() {
    search("x,y,id\n#DIV/0!,1,b\n3,4,a\n", ORIGIN, "").fails("line 2");
    search("x,y,id\n3,4,a\n#N/A,1,b\n", ORIGIN, "").fails("line 3");
    assert_eq!(search("x,y,id\n3,4,a\n#WERT!,1,b\n", ORIGIN, "").warns("bad row").hits(), "a@5");
    for negative in ["(2.5)", "2.5-"] {
        search(format!("id,x,y\na,3,4\nb,1,{negative}\nc,1,{negative}\n"), ORIGIN, "")
            .fails("line 3");
    }
    let mixed = "id,x,y,z\na,3,4,0.5\nb,6,8,<0.1\nc,6,8,<0.1\n";
    assert_eq!(search(mixed, ORIGIN, "").warns("\"z\" holds numbers").hits(), "a@5 b@10 c@10");
    let ran = search("id,x,y\na,3,4\nb,3,4\nTotal,6,8\n", ORIGIN, "");
    assert_eq!(ran.warns("line 4 looks like a row of totals").hits(), "a@5 b@5 Total@10");
    assert_eq!(search("id,x,y\ntotal,6,8\na,3,4\n", ORIGIN, "").sure_hits(), "a@5 total@10");
}

#[test]
fn what_is_left_out_or_unknown_is_said() {
    let items =
        r#"{"id":"a","vector":[3,4],"lang":"en","by":[{"name":"x"}],"metadata":{"lang":"de"}}"#;
    let ran = search(items, ORIGIN, "--where lnag=en");
    assert_eq!(ran.warns("nearest name is \"lang\"").warns("\"by\" holds a list of").hits(), "");
    assert_eq!(search(items, ORIGIN, "--where metadata.lang=de").warns("two fields").hits(), "a@5");
    let shell = Shell::new();
    shell.write("items", items);
    shell.ok("pairs items --radius 1 --where lnag=en").warns("\"lang\"");
    shell.ok("cluster items -k 1 --where lnag!=en").warns("\"lang\"");
    let wrapped = r#"{"train":[[3,4]],"test":[[0,1]]}"#;
    assert_eq!(search(wrapped, ORIGIN, "").warns("other lists").hits(), "0@5");
}

#[test]
fn a_line_with_a_hash_sign_is_a_row_if_it_reads_as_one() {
    let items = "text,embedding\nhello,\"[3, 4]\"\n# Install,\"[0, 1]\"\n# a comment\n";
    let ran = search(items, ORIGIN, "");
    assert_eq!(ran.warns("--comments").hits(), "1@1 0@5");
    assert!(ran.err.contains("passed over 1 comment\n"), "{ran:?}");
    assert_eq!(search(items, ORIGIN, "--comments yes").sure_hits(), "0@5");
    search(items, ORIGIN, "--comments no").fails("line 4");
    for (items, hits) in [
        ("id,x,y\n#ff0000,3,4\n#00ff00,0,1\n", "#00ff00@1 #ff0000@5"),
        ("name,x,y\n# a,3,4\n", "0@5"),
        ("# a,3,4\n# b,0,1\nc,6,8\n", "# b@1 # a@5 c@10"),
        ("the 3 4\n# 0 1\n", "#@1 the@5"),
        ("id,embedding\na,[3 4]\n#b,\"[0\n 1]\"\n", "#b@1 a@5"),
    ] {
        assert_eq!(search(items, ORIGIN, "").warns("--comments").hits(), hits, "{items}");
    }
    let many = "#note\n".repeat(300_000) + "3,4\n";
    assert_eq!(search(many, ORIGIN, "").sure_hits(), "0@5");
    assert_eq!(search("2 2\nthe 3 4\n# 0 1\n", ORIGIN, "").sure_hits(), "#@1 the@5");
    assert_eq!(search("# x,y\n3,4\n#1,2\n", "y,x\n4,3\n", "").sure_hits(), "0@0");
}

#[test]
fn a_column_that_numbers_things_is_no_coordinate() {
    for name in ["doc_id", "imageId", "index", "idx", "Unnamed: 0", "ROW_NUMBER", "userid"] {
        let items = format!("x,{name},y\n3,700,4\n0,900,1\n");
        assert_eq!(search(&items, format!("{name},x,y\n5,0,0\n"), "").sure_hits(), "900@1 700@5");
        assert_eq!(search(&items, ORIGIN, "").sure_hits(), "900@1 700@5");
    }
    for (items, flags, hits) in [
        ("2 2\n7 3 4\n9 0 1\n", "", "9@1 7@5"),
        ("doc_id,x,y\n700.0,3,4\n900.0,0,1\n", "--where doc_id=700", "700@5"),
        ("doc_id,x,y\n7,3,4\n7,0,1\n", "--where doc_id=7", "1@1 0@5"),
        ("id,doc_id,x,y\na,7,3,4\nb,9,0,1\n", "--where doc_id=7", "a@5"),
        ("doc_id,embedding\n7,[3 4]\n9,[0 1]\n", "", "1@1 0@5"),
        ("doc_id,x,y\n1234567890123456,3,4\n", "", "1234567890123456@5"),
        (r#"{"doc_id":700,"x":3,"y":4}"#, "", "700@5"),
        ("grid,valid\n3,4\n", "", "0@5"),
    ] {
        assert_eq!(search(items, ORIGIN, flags).sure_hits(), hits, "{items}");
    }
    let repeats_late =
        String::from_iter((0..400).chain([7]).map(|id| format!("{},9,9\n", id + 1000)));
    assert!(
        search(format!("doc_id,x,y\n5,3,4\n{repeats_late}"), ORIGIN, "")
            .sure_hits()
            .starts_with("0@5 1@")
    );
    assert_eq!(search("0,4\n1,0\n", ORIGIN, "").warns("--id-column").hits(), "1@1 0@4");
    assert_eq!(search("0,4\n1,0\n", ORIGIN, "--id-column none").sure_hits(), "1@1 0@4");
}

#[test]
fn add_follows_the_index_and_row_numbers_replace_nothing() {
    for (first, second, hits) in [
        (",x,y\n0,3,4\n1,6,8\n", ",x,y\n0,0,1\n", "2@1 0@5 1@10"),
        ("Unnamed: 0,x,y\n0,3,4\n", "Unnamed: 0,x,y\n0,0,1\n", "1@1 0@5"),
        ("\"\",x,y\n\"1\",3,4\n", "\"\",x,y\n\"1\",0,1\n", "0@1 1@5"),
        (",x,y\n5,3,4\n", ",x,y\n5,0,1\n", "5@1"),
        ("doc_id,x,y\n700,3,4\n900,6,8\n", "y,x,doc_id\n1,0,900\n", "900@1 700@5"),
        ("doc_id,x,y\n0,3,4\n0,6,8\n", "doc_id,x,y\n0,0,1\n", "2@1 0@5 1@10"),
    ] {
        for start in [&["build index first"][..], &["create index --length 2", "add index first"]] {
            let shell = Shell::new();
            shell.write("first", first);
            shell.write("second", second);
            for line in start.iter().chain([&"add index second"]) {
                shell.ok(line);
            }
            assert_eq!(
                shell.pipe(ORIGIN.as_bytes(), "search index - -k 5").sure_hits(),
                hits,
                "{first}"
            );
        }
    }
}

#[test]
fn the_files_of_one_command_follow_the_first() {
    let shell = Shell::new();
    shell.write("first", ",x,y\n0,3,4\n");
    shell.write("second", ",y,x\n0,1,0\n");
    for line in ["build built first second", "create added --length 2", "add added first second"] {
        shell.ok(line);
    }
    for index in ["built", "added"] {
        assert_eq!(shell.pipe(b"0,1", &format!("search {index} - --radius 0")).sure_hits(), "1@0");
    }
}

#[test]
fn columns_go_by_the_names_that_the_index_recorded() {
    let items = "id,x,y\na,3,4\n";
    for queries in ["y,x\n4,3\n", "Y,X\n4,3\n", r#"{"y":4,"x":3}"#, "3,4\n"] {
        assert_eq!(search(items, queries, "").sure_hits(), "a@0", "{queries}");
    }
    assert_eq!(search(items, "u,v\n3,4\n", "").warns("by position").hits(), "a@0");
    assert_eq!(search(items, "z,y,x\n9,4,3\n", "").warns("\"z\"").hits(), "a@0");
    let items = "name;year;x;y\na;2020;3,0;4\n";
    let flags = "--id-column name --label-column year --delimiter ; --decimal comma --header yes";
    for queries in ["3.0,4\n", "y;name;x\n4;q;3,0\n", "y,x\n4,3\n"] {
        assert_eq!(search(items, queries, flags).sure_hits(), "a@0", "{queries}");
    }
    assert_eq!(search("7,3,4\n", "3,4\n", "--id-column 1").sure_hits(), "7@0");
    let ran = search(items, "3,4,12\n", &format!("{flags} --query-id-column 3"));
    assert_eq!(ran.out.lines().nth(1), Some("12\ta\t0"));
    search(items, "3,4\n", &format!("{flags} --query-id-column key")).fails("no column \"key\"");
}

#[test]
fn a_vector_in_one_cell_is_read_as_it_was_printed() {
    for cell in [
        "[np.float32(3.0), np.float32(4.0)]",
        "array([3., 4.], dtype=float32)",
        "[[3. 4.]]",
        "tensor([3., 4.], device='cuda:0', grad_fn=<SelectBackward0>)",
        "[tensor(3.), tensor(4.)]",
        "tf.Tensor([3. 4.], shape=(2,), dtype=float32)",
        "{3,4}",
        "{1:3,2:4}/2",
        "WrappedArray(3.0, 4.0)",
        "DenseVector([3.0, 4.0])",
        "(2,[0,1],[3.0,4.0])",
        "SparseVector(2, {0: 3.0, 1: 4.0})",
        "['3.0', '4.0']",
        "AABAQAAAgEA=",
        "3 4",
    ] {
        let csv = format!("id,year,embedding\na,2020,\"{cell}\"\n");
        let json = format!(r#"{{"id":"a","year":2020,"embedding":"{cell}"}}"#);
        for items in [csv, json] {
            assert_eq!(search(&items, ORIGIN, "").sure_hits(), "a@5", "{items}");
        }
    }
    for items in [
        r#"{"id":"a","year":2020,"embedding":["3.0","4.0"]}"#,
        r#"{"id":"a","embedding":"AABAQAAAgEA="}"#,
        r#"{"id":"a","year":2020,"embedding":[[3,4]]}"#,
        r#"{"id":"a","year":2020,"data":{"embedding":[3,4]}}"#,
        r#"{"id":"a","features":{"type":1,"values":[3,4]}}"#,
        r#"{"id":"a","embedding":[3,4],"sizes":[7,7]}"#,
        "id,year,v\na,2020,\"tensor([3., 4.])\"\n",
    ] {
        assert_eq!(search(items, ORIGIN, "").sure_hits(), "a@5", "{items}");
    }
    assert_eq!(search("tensor([3., 0., 0., 4.])\n", "{0,0,0,0}\n", "").sure_hits(), "0@5");
}

#[test]
fn an_item_that_cannot_be_read_gives_way_to_no_other_column() {
    for (name, cell, cause) in [
        ("embedding", "tensor([3., 4., ..., 5.])", "cut short"),
        ("v", "[3. 4. ... 5.]", "cut short"),
        ("v", "[3.0, 4.0, 5.0", "cut short"),
        ("v", "[3.0, oops, 5.0]", "\"oops\""),
        ("embedding", "<Array at 0x7f>", "not a number"),
        ("text_embedding", "", "cells"),
        ("phash", "not computed", "no known format"),
    ] {
        search(format!("id,year,{name}\na,2020,\"{cell}\"\n"), "0\n", "").fails(cause);
    }
    search("phash,source\n,web\n,app\n", "web\n", "").fails("\"phash\" is empty");
    search(r#"{"year":2020,"embedding":[null,4]}"#, "0\n", "").fails("null");
}

fn integers(dtype: &str, all: &[u64]) -> Vec<u8> {
    npy(
        dtype,
        false,
        &format!("({},)", all.len()),
        &Vec::from_iter(all.iter().flat_map(|it| it.to_le_bytes())),
    )
}

#[test]
fn hashes_as_integers_keep_all_64_bits() {
    let (high, hamming) = (1 << 62, "--metric hamming");
    let items = integers("<u8", &[high, 3]);
    for queries in [
        integers("<i8", &[high + 1]),
        b"4611686018427387905\n".into(),
        b"0x4000000000000001".into(),
    ] {
        assert_eq!(search(&items, queries, hamming).sure_hits(), "0@1 1@2");
    }
    assert_eq!(search(&items, integers("<u8", &[1]), hamming).sure_hits(), "1@1 0@2");
    assert_eq!(search(&items, "4000000000000001", hamming).warns("--integers").hits(), "0@1 1@2");
    let (items, query) = ("id,hash\na,4611686018427387904\n", "4612811918334230528");
    assert_eq!(search(items, query, "--integers").sure_hits(), "a@1");
    search(items, query, hamming).warns("--integers");
    search(format!("{items}b,3\n"), query, hamming).fails("--integers");
    search(format!("{items}b,3\n"), query, "").fails("--integers");
    let signed = r#"{"id":"a","width":640,"phash":-2}"#;
    assert_eq!(search(signed, "9223372036854775806", hamming).sure_hits(), "a@1");
    assert_eq!(search(signed, "7ffffffffffffffe", hamming).sure_hits(), "a@1");
}

#[test]
fn packed_bits_come_as_bytes_of_either_sign() {
    let hamming = "--metric hamming";
    assert_eq!(search(r#"{"id":"a","embedding":[255,16]}"#, "ff11", hamming).sure_hits(), "a@1");
    let signed = npy("|i1", false, "(1, 2)", &[127, 0x90]);
    assert_eq!(search(&signed, "[127,-111]", hamming).sure_hits(), "0@1");
    assert_eq!(search(&signed, "ff11", hamming).warns("--signed-bytes").hits(), "0@1");
    let flags = "--metric hamming --signed-bytes twos-complement";
    assert_eq!(search(&signed, "7f91", flags).sure_hits(), "0@1");

    let (single, counts) = ([1, 1, 1, 0, 0, 0, 0, 0], [0, 2, 1, 0, 3, 0, 1, 1]);
    let [single, counts] = [single, counts].map(|row| npy("|u1", false, "(1, 8)", &row));
    search(&single, &single, hamming).warns("--length 8");
    search(&counts, &counts, "--metric tanimoto").warns("counts");
    assert_eq!(search(&single, "e1", "--metric hamming --length 8").sure_hits(), "0@1");
}

#[test]
fn a_fingerprint_is_itself_in_every_form() {
    let (digits, fps) = ("1110000000000000\n", "#FPS1\n#num_bits=16\n0700\t0\n");
    let flags = npy("|b1", false, "(1, 16)", &[[1; 3].as_slice(), &[0; 13]].concat());
    let forms = [digits.as_bytes(), fps.as_bytes(), &flags, b"[1,1,1,0,0,0,0,0,0,0,0,0,0,0,0,0]"];
    for (items, queries) in itertools::iproduct!(forms, forms) {
        assert_eq!(search(items, queries, "--metric tanimoto").sure_hits(), "0@0");
    }
    assert_eq!(search("0700\n", fps, "--metric tanimoto").sure_hits(), "0@0");
    assert_eq!(search(digits, "e000\n", "--metric tanimoto").sure_hits(), "0@0");
}

#[test]
fn maps_and_word2vec_s_binary_form_are_read() {
    let map = "{\n \"a.jpg\": \"ffd7918181c9ffff\",\n \"b, c.jpg\": \"00d7918181c9ffff\"\n}";
    assert_eq!(search(map, "ffd7918181c9fffe", "").sure_hits(), "a.jpg@1 b, c.jpg@9");
    assert_eq!(
        search(r#"{"a.jpg":"0000000000000001"}"#, "00000000000000ff", "--length 64").sure_hits(),
        "a.jpg@7"
    );
    assert_eq!(
        search(r#"{"a.jpg":[3,4],"b.jpg":[0,1]}"#, ORIGIN, "").sure_hits(),
        "b.jpg@1 a.jpg@5"
    );
    let numbers = |all: [f32; 2]| all.map(f32::to_le_bytes).concat();
    let binary = [b"2 2\nthe ", &numbers([3.0, 4.0])[..], b"\n# ", &numbers([0.0, 1.0])].concat();
    assert_eq!(search(&binary, ORIGIN, "").sure_hits(), "#@1 the@5");
    search(&binary[..binary.len() - 1], ORIGIN, "").fails("truncated");
}

#[test]
fn formats_that_are_not_read_are_refused_by_name() {
    let shell = Shell::new();
    shell.write("patterns", "GACA\n");
    shell.write("sound.fa", ">a\nGACA\n");
    for (text, name) in [
        (
            &b"LOCUS       X   20 bp    DNA\nORIGIN\n        1 ttttttttga catttttttt\n//\n"[..],
            "GenBank",
        ),
        (b"ORIGIN\n        1 ttttttttga catttttttt\n//\n", "GenBank"),
        (
            b"ID   X; SV 1; linear; DNA\nSQ   Sequence 20 BP;\n     ttttttttga catttttttt 20\n//\n",
            "EMBL",
        ),
        (b"@HD\tVN:1.6\nr\t4\t*\t0\t0\t*\t*\t0\t0\tGACA\tIIII\n", "SAM"),
        (b"r\t4\t*\t0\t0\t*\t*\t0\t0\tGACA\tIIII\n", "SAM"),
        (b"BAM\x01\0\0\0\0", "BAM"),
        (b"\x43\x27\x41\x1a\0\0\0\0", "2bit"),
    ] {
        shell.write("text", text);
        for flags in ["text", "text --alphabet dna", "sound.fa text --output hits.tsv"] {
            shell.refuses(&format!("locate patterns {flags} -k 0"), &format!("it is {name}"));
        }
        shell.ok("locate patterns text -k 0 --alphabet bytes");
    }
    for (file, bytes, name) in [
        ("a", &b"MATLAB 5.0 MAT-file, Platform: posix\n1 2\n"[..], "MATLAB"),
        ("a.mat", b"\0\0\0\0\x01\0\0\0\x02\0\0\0", "MATLAB"),
        ("a", b"\x80\x04\x95\x0d\0\0\0\0\0\0\0]\x94.", "pickle"),
        ("a.pkl", b"(lp0\nF3.0\naF4.0\na.", "pickle"),
        ("a.pt", b"\x80\x02\x8a\x0al\xfc", "PyTorch"),
        ("a", b"SQLite format 3\0\x10\0", "SQLite"),
    ] {
        shell.write(file, bytes);
        shell.refuses(&format!("info {file}"), name);
        shell.refuses(&format!("info {file} --metric hamming"), name);
        shell.ok(&format!("info {file} --metric exact --whole-files"));
    }
}

#[test]
fn an_export_reads_back_with_its_ids_and_runs_no_formula() {
    let ids = [
        "-abc",
        "'-abc",
        "''=1",
        "=1+1",
        "+1",
        "@a",
        "\ta",
        "\ra",
        " a ",
        "\u{a0}a",
        "#a",
        "# a",
        "'a",
        "a\\tb",
        "\\-a",
        "a\r\nb",
        "\"=1\"",
        "\"",
        "id",
        "007",
        "1.0",
        "NA",
        "\u{1b}[0m",
        "\u{feff}a",
    ];
    let shell = Shell::new();
    for (metric, value) in [
        ("l2", "[-1.5,2]"),
        ("hamming", "\"0101\""),
        ("exact", r#""{\"base64\":\"\"}""#),
        ("exact", "\"=a b\""),
        ("exact", "\"\""),
    ] {
        let line = |id| {
            format!(
                "{{\"id\":{},\"value\":{value},\"fields\":{{\"a\":[\"x\\\\ \\\"y\"]}}}}\n",
                serde_json::json!(id)
            )
        };
        shell.write("items.jsonl", String::from_iter(ids.map(line)));
        let run = |line: &str| shell.ok(&format!("export {line} --metric {metric}")).out;
        for (name, flags) in [("out.csv", ""), ("out.tsv", ""), ("raw.csv", " --raw")] {
            run(&format!("items.jsonl {name}{flags}"));
            assert_eq!(run(&format!("{name} -")), run("items.jsonl -"), "{name}");
        }
        for (name, delimiter) in [("out.csv", ','), ("out.tsv", '\t')] {
            let text = std::fs::read_to_string(shell.0.path().join(name)).unwrap();
            let cells = text.lines().flat_map(|line| line.split(delimiter));
            assert!(
                cells
                    .map(|it| it.strip_prefix('"').unwrap_or(it))
                    .all(|it| !it.starts_with(['=', '+', '-', '@'])),
                "{text}"
            );
        }
    }
    assert_eq!(
        search("id,x,y\n'-abc,3,4\na\\tb,6,8\n", ORIGIN, "").sure_hits(),
        "'-abc@5 a\\\\tb@10"
    );

    shell.write("zips.csv", "id,v,zip\nb,[0 1],01234\na,[3 4],10115\n");
    for name in
        ["out.jsonl", "out.csv"].into_iter().chain(cfg!(feature = "arrow").then_some("out.parquet"))
    {
        shell.ok(&format!("export zips.csv {name}"));
        let ran =
            shell.pipe(ORIGIN.as_bytes(), &format!("search {name} - -k 5 --where zip=\"10115\""));
        assert_eq!(ran.sure_hits(), "a@5", "{name}");
    }
}

#[test]
fn a_first_row_or_column_of_whole_numbers_among_fractions_is_said() {
    let spectra = "400,410,420\n3.0,4.0,0.0\n";
    assert_eq!(search(spectra, "3,4,0\n", "--radius 5").warns("--header").hits(), "1@0");
    assert_eq!(search(spectra, "420,400,410\n0.0,3.0,4.0\n", "--header yes").sure_hits(), "0@0");
    assert_eq!(search(",0,1\na,3,4\n", "1,0\n4.0,3.0\n", "").sure_hits(), "a@0");
    assert_eq!(search(",1,2\n7,3.0,4.0\n", ORIGIN, "").sure_hits(), "7@5");
    let keyed = "164,3.0,4.0\n288,0.0,1.0\n";
    assert_eq!(search(keyed, "164,0,0\n", "--radius 5").warns("--id-column 1").hits(), "0@5");
}

#[test]
fn cells_that_change_their_meaning_are_said() {
    let late = format!("x,y,z\n{}3,4,1\n", "6,8,\n".repeat(300));
    assert_eq!(search(late, ORIGIN, "--radius 5").warns("\"z\" is empty in its").hits(), "300@5");
    for (items, warning, hits) in [
        ("id,x,y\n2.0,3,4\n", "as they are written", "2.0@5"),
        ("id,x,y\na,6,8\n,3,4\n", "has no id", "0@5 a@10"),
        ("id,v,r\na,[3 4],1.5\nb,[6 8],inf\n", "infinity", "a@5 b@10"),
        (r#"{"x":[3,4],"y":[6,8]}"#, "if they name columns", "x@5 y@10"),
    ] {
        assert_eq!(search(items, ORIGIN, "").warns(warning).hits(), hits);
    }
    search("id,x,y,z\na,1,2,3\nb,1,2,\n", "0,0,0\n", "").fails("\"z\" is empty");
    search(r#"{"x":{"0":3},"y":{"0":4}}"#, ORIGIN, "").fails("orient=\"records\"");
    search(r#"{"phash":{"of":"a"},"width":640}"#, "00\n", "--metric hamming").fails("phash");
    let flags = "a,b,c\nTrue,False,True\n";
    assert_eq!(search(flags, "a,b,c\nTrue,True,True\n", "--metric hamming").sure_hits(), "0@1");
}

#[test]
fn a_map_may_hold_whole_rows() {
    let rows =
        r#"{"a": {"embedding": [3, 4], "lang": "en"}, "b": {"lang": "de", "embedding": [0, 1]}}"#;
    assert_eq!(search(rows, ORIGIN, "").sure_hits(), "b@1 a@5");
    assert_eq!(search(rows, ORIGIN, "--where lang=en").sure_hits(), "a@5");
}

#[test]
fn a_map_whose_first_values_are_all_malformed_is_refused() {
    let shell = Shell::new();
    let broken = String::from_iter((0..300).map(|name| format!("\"{name}.jpg\":NaN,")));
    shell.write("map.json", format!("{{{broken}\"z.jpg\":[1.5,2.5]}}"));
    shell.refuses("build index map.json", "map.json");
}

/// The first row has a word that could be a heading, and numbers that count as pandas' do.
#[test]
fn a_row_of_data_never_takes_the_place_of_the_header_above_it() {
    for first in ["a,User guide,0,1", "a,label,0,1", "a,doc_id,0,1"] {
        let items = format!("id,title,x,y\n{first}\nb,Reference,3,4\n");
        assert_eq!(search(items, ORIGIN, "").sure_hits(), "a@1 b@5");
    }
}
