"""Data as other libraries hold and save it, each with its right answer."""

import datetime as dt
import pathlib
import pickle
import sqlite3
import subprocess
import uuid
import zipfile
from decimal import Decimal

import h5py
import nomiss
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def hits(index, query=(0, 0), **options):
    return list(index.search(query, k=5, **options)[0])


def saved(table, folder, **options):
    pq.write_table(pa.table(table), folder / "a.parquet", **options)
    return folder / "a.parquet"


@pytest.mark.parametrize(
    ("column", "where", "stored"),
    [
        (pa.array([dt.date(2024, 1, 2)]), {"gte": "2024-01-01"}, "2024-01-02"),
        (pa.array([0.7], pa.float32()), {"gte": 0.7}, 0.7),
        (pa.array(np.array([0.7], np.float16)), 0.7, 0.7),
        (pa.array([Decimal("19.90")]), 19.9, 19.9),
        (pa.array([dt.time(12, 30)]), {"lt": "13:00"}, "12:30:00"),
        (
            pa.array([1_704_196_800_500], pa.timestamp("ms", "Europe/Berlin")),
            "2024-01-02 13:00:00.5+01:00",
            "2024-01-02T12:00:00.500Z",
        ),
        (pa.array([[0.7]], pa.large_list(pa.float32())), 0.7, [0.7]),
    ],
)
def test_a_typed_column_is_a_field(column, where, stored, tmp_path):
    table = pa.table({"id": ["a"], "embedding": [[3.0, 4.0]], "field": column})
    apart = nomiss.build([[3, 4]], ids=["a"], fields=table.select(["field"]))
    for index in (nomiss.build(saved(table, tmp_path)), nomiss.build(table), apart):
        assert hits(index, where={"field": where}) == [("a", 5)]
        assert index.get("a").fields == {"field": stored}


def test_maps_are_dotted_and_other_types_are_reported(tmp_path):
    pairs = pa.array([[("name", "x")]], pa.map_(pa.string(), pa.string()))
    table = {"vector": [[3, 4]], "by": pairs, "took": [dt.timedelta(1)], "raw": [b"\xff"]}
    with pytest.warns() as warnings:
        index = nomiss.build(saved(table, tmp_path))
    assert [
        name in str(it.message) for name, it in zip(("took", "raw"), warnings, strict=True)
    ] == [True] * 2
    assert index.get(0).fields == {"by.name": "x"}
    with pytest.warns(match='"lnag".*"by.name"'):
        assert hits(index, where={"lnag": "en"}) == []


def test_python_s_own_values_are_fields_and_ids():
    key, day = uuid.UUID(int=5), dt.date(2024, 1, 2)
    fields = {
        "tags": [np.array(["a", "b"])],
        "by": [{"name": "x", "none": None}],
        "day": [day],
        "score": pd.Series([0.7], dtype="float32"),
        "key": [key],
        "gone": [pd.NaT],
    }
    index = nomiss.build([[3, 4]], ids=[key], fields=fields)
    stored = {
        "tags": ["a", "b"],
        "by.name": "x",
        "day": "2024-01-02",
        "score": 0.7,
        "key": str(key),
    }
    assert index.get(key).fields == stored
    where = {"day": day, "score": np.float32(0.7), "key": {"in": {key}}, "tags": "b"}
    assert index.search([0, 0], k=1, where=where, with_fields=True).fields == [stored]
    assert index.add([[0, 1]], ids=[pathlib.Path("a/b.jpg")]).ids == ["a/b.jpg"]
    assert index.delete(key).deleted == 1
    frame = pd.DataFrame({"id": [pathlib.Path("a")], "vector": [np.array([3, 4])], "any": [{1}]})
    assert [item[::2] for item in nomiss.build(frame).items()] == [("a", {"any": [1]})]


@pytest.mark.parametrize("frame_of", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frame_s_columns_have_the_roles_of_a_file_s(frame_of):
    index = nomiss.build(frame_of({"doc_id": [700, 900], "x": [3, 0], "y": [4, 1]}))
    assert hits(index, frame_of({"y": [4], "x": [3]}))[0] == ("700", 0)
    assert index.add(frame_of({"y": [8], "doc_id": [900], "x": [6]})).replaced == 1
    assert hits(index) == [("700", 5), ("900", 10)]
    index = nomiss.build(frame_of({"x": [3.0], "y": [4.0]}))
    assert hits(index, frame_of({"y": [4], "x": [3]})) == [("0", 0)]
    with pytest.warns(match="by position"):
        assert hits(index, frame_of({"u": [3], "v": [4]})) == [("0", 0)]
    index = nomiss.build(frame_of({"phash": [-2], "width": [640]}), metric="hamming")
    assert hits(index, [2**63 - 2]) == [("0", 1)]


def test_a_range_index_counts_by_its_start_and_step(tmp_path):
    frame = pd.DataFrame({"x": [9, 3, 9, 0], "y": [9, 4, 9, 1]})
    for part, ids in [(frame.iloc[1:], ["1", "2", "3"]), (frame.iloc[::-2], ["3", "1"])]:
        part.to_parquet(tmp_path / "a.parquet")
        pyarrow_file = tmp_path / "a.arrow"
        with pa.ipc.new_file(pyarrow_file, pa.table(part).schema) as out:
            out.write(pa.table(part))
        with pytest.warns(match="labels of the data frame's index"):
            plain = nomiss.build(part)
        for index in (nomiss.build(tmp_path / "a.parquet"), nomiss.build(pyarrow_file), plain):
            assert [item.id for item in index.items()] == ids
    frame.to_parquet(tmp_path / "a.parquet")
    assert plain.add(tmp_path / "a.parquet").replaced == 0
    with pytest.warns(match="index is not used"):
        assert plain.add(frame.iloc[1:]).replaced == 0


def test_hashes_as_integers_never_go_through_a_float(tmp_path):
    index = nomiss.build(saved({"phash": [-2]}, tmp_path), metric="hamming")
    for query in ([2**63 - 2], 2**63 - 2, ["9223372036854775806"], ["7ffffffffffffffe"]):
        assert hits(index, query) == [("0", 1)]
    index = nomiss.build(np.array([2**62, 3], np.uint64), metric="hamming")
    assert hits(index, [2**62 + 1]) == [("0", 1), ("1", 2)]
    assert hits(index, [1]) == [("1", 1), ("0", 2)]
    assert hits(nomiss.build([2**64 - 1, -2], metric="hamming"), [-1]) == [("0", 0), ("1", 1)]


def test_bits_are_the_same_in_every_form(tmp_path):
    (tmp_path / "a.fps").write_text("#FPS1\n#num_bits=16\n0700\t0\n")
    flags = np.arange(16)[None] < 3
    forms = [
        tmp_path / "a.fps",
        flags,
        flags.astype(int),
        ["1110000000000000"],
        pd.DataFrame(flags),
    ]
    for items in forms:
        grown = nomiss.create(length=16, metric="tanimoto")
        if items is not forms[0]:
            grown.add(items)
        for index in filter(len, [nomiss.build(items, metric="tanimoto"), grown]):
            assert [hits(index, query) for query in forms] == [[("0", 0)]] * len(forms)
    packed = np.array([[255, 16]], np.uint8)
    signed = (packed.astype(int) - 128).astype(np.int8)
    assert hits(nomiss.build(signed, metric="hamming"), signed + 0) == [("0", 0)]
    assert hits(nomiss.build(packed.tolist(), metric="hamming"), packed) == [("0", 0)]
    with pytest.warns(match="one bit each"):
        nomiss.build(flags.astype(np.uint8), metric="tanimoto")


def test_a_damaged_parquet_page_is_an_error(tmp_path):
    options = {"compression": None, "use_dictionary": False, "write_statistics": False}
    path = saved({"vector": [[3.0, 4.0]]}, tmp_path, write_page_checksum=True, **options)
    assert hits(nomiss.build(path)) == [("0", 5)]
    three, six = (np.float64(it).tobytes() for it in (3, 6))
    path.write_bytes(path.read_bytes().replace(three, six))
    with pytest.raises(nomiss.InputError, match="checksum"):
        nomiss.build(path)


def test_a_folder_of_parts_keeps_the_keys_in_its_paths(tmp_path, command):
    columns = {
        "id": ["a", "b"],
        "x": [3, 0],
        "y": [4, 1],
        "year": [2020, 2021],
        "lang": ["e/n", None],
    }
    pq.write_to_dataset(pa.table(columns), tmp_path / "parts", ["year", "lang"])
    for name in ("_SUCCESS", "._SUCCESS.crc", "year=2020/.part-0.parquet.crc"):
        (tmp_path / "parts" / name).write_bytes(b"crc")
    index = nomiss.build(tmp_path / "parts")
    assert [item[::2] for item in index.items()] == [
        ("a", {"year": 2020, "lang": "e/n"}),
        ("b", {"year": 2021}),
    ]
    search = [command, "search", tmp_path / "parts", "-", "-k", "1"]
    assert subprocess.check_output(search, input=b"0,0").endswith(b"0\tb\t1\n")
    (tmp_path / "parts" / "cut.parquet").write_bytes(b"")
    with pytest.raises(nomiss.InputError, match="cut.parquet"):
        nomiss.build(tmp_path / "parts")


@pytest.mark.parametrize(
    "storage", [{}, {"chunks": (7, 3), "compression": "gzip", "shuffle": True}]
)
@pytest.mark.parametrize(
    ("dtype", "distance", "metric"),
    [("<f4", "angular", "cosine"), (">f8", "euclidean", "l2"), ("?", "hamming", "hamming")],
)
def test_hdf5_is_read_as_ann_benchmarks_ships_it(storage, dtype, distance, metric, tmp_path):
    train = (np.random.default_rng(1).random((50, 16)) - 0.5).clip(0).astype(dtype)
    with h5py.File(tmp_path / "a.hdf5", "w") as out:
        out.attrs["distance"] = distance
        out.create_dataset("train", data=train, **storage)
        out["test"], out["neighbors"] = train[[7, 3]], np.zeros((2, 9), int)
    index, same = nomiss.build(tmp_path / "a.hdf5"), nomiss.build(train, metric=metric)
    assert index.info()["metric"] == metric
    assert [it.value.tolist() for it in index.items()] == [it.value.tolist() for it in same.items()]
    assert index.search(tmp_path / "a.hdf5", k=1).ids.tolist() == ["7", "3"]


def test_other_programs_files_are_refused_by_name(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps(np.ones((2, 2))))
    sqlite3.connect(tmp_path / "SQLite").execute("create table items (x)").connection.close()
    for name, entry in [("xlsx", "xl/workbook.xml"), ("PyTorch", "archive/data.pkl")]:
        with zipfile.ZipFile(tmp_path / name, "w") as out:
            out.writestr(entry, "")
    for name in ("pickle", "SQLite", "xlsx", "PyTorch"):
        with pytest.raises(nomiss.InputError, match=f"it is .*{name}"):
            nomiss.build(tmp_path / name)
    (tmp_path / "a.gb").write_text("LOCUS       X 20 bp\nORIGIN\n  1 ttttttttga catttttttt\n//\n")
    with pytest.raises(nomiss.InputError, match="GenBank"):
        nomiss.locate(["GACA"], tmp_path / "a.gb", 0)


def test_biopython_s_sequences_are_sequences():
    text = SeqRecord(Seq("ttGAcaTT"), id="chr1")
    for given, name in [(text, "chr1"), ([text], "chr1"), (text.seq, "0"), ({"a": text}, "a")]:
        sites = nomiss.locate(Seq("GACA"), given, 0, strand="forward")
        assert (sites.records.tolist(), sites.starts.tolist()) == ([name], [2])
    assert hits(nomiss.build([SeqRecord(Seq("ACGT"), id="a")]), Seq("ACGA")) == [("a", 1)]
    assert hits(nomiss.build([Seq("ACGT")]), [Seq("ACGA")]) == [("0", 1)]


@pytest.mark.parametrize(
    ("values", "where"),
    [([4.5, 3.0], {"gte": 4}), ([True, False], True), (["1.10", "1.1"], "1.10")],
)
def test_a_partition_s_key_keeps_its_type(values, where, tmp_path):
    frame = pd.DataFrame({"id": ["a", "b"], "x": [3.0, 0], "y": [4.0, 1], "key": values})
    frame.to_parquet(tmp_path / "parts", partition_cols=["key"])
    assert hits(nomiss.build(tmp_path / "parts"), where={"key": where}) == [("a", 5)]


def test_row_numbers_that_a_filter_left_are_said_to_replace(tmp_path):
    frame = pd.DataFrame({"embedding": [[3.0, 4], [0.0, 1], [6.0, 8]]})
    frame.iloc[[2, 0]].to_parquet(tmp_path / "a.parquet")
    frame.iloc[[2, 0]].to_csv(tmp_path / "a.csv")
    for source in (frame.iloc[[2, 0]], tmp_path / "a.parquet", tmp_path / "a.csv"):
        index = nomiss.build(frame)
        with pytest.warns(UserWarning, match="items with those are replaced"):
            index.add(source)
        assert len(index) == 3


def test_labels_that_are_lost_are_said(tmp_path):
    frame = pd.DataFrame({"x": [3.0, 0], "y": [4.0, 1], "key": ["a", "b"]}, pd.RangeIndex(10, 12))
    frame.to_parquet(tmp_path / "parts", partition_cols=["key"])
    series = pd.Series([[3.0, 4], [0.0, 1]], ["a.jpg", "b.jpg"])
    for source in (tmp_path / "parts", series):
        with pytest.warns(UserWarning, match="are numbered"):
            assert hits(nomiss.build(source)) == [("1", 1), ("0", 5)]


def test_a_row_of_a_frame_goes_by_its_labels():
    index = nomiss.build(pd.DataFrame({"x": [1.0, 9], "y": [9.0, 1]}))
    for queries in ({"y": [9.0], "x": [1.0]}, {"y": [9.0], "lang": ["en"], "x": [1.0]}):
        assert hits(index, pd.DataFrame(queries).iloc[0])[0] == ("0", 0)


def test_a_category_of_numbers_is_a_field():
    frame = pd.DataFrame({"x": [3.0, 0], "y": [4.0, 1], "grade": pd.Categorical([1, 2])})
    with pytest.warns(UserWarning, match="holds categories"):
        assert hits(nomiss.build(frame), where={"grade": 1}) == [("0", 5)]
    assert hits(nomiss.build(nomiss.Frame(frame, label_columns=["grade"]))) == [("1", 1), ("0", 5)]


def test_an_image_hash_as_pandas_writes_it_is_the_item(tmp_path):
    bits = np.unpackbits(np.frombuffer(bytes.fromhex("ffd7918181c9ffff"), np.uint8))
    row = {"id": "a", "phash": {"hash": bits.reshape(8, 8).astype(bool).tolist()}, "width": 640}
    pd.DataFrame([row]).to_json(tmp_path / "a.jsonl", orient="records", lines=True)
    # JSON declares no type for a list, so the metric says that these are bits.
    of_file = nomiss.build(tmp_path / "a.jsonl", metric="hamming")
    assert hits(of_file, ["ffd7918181c9fffe"]) == [("a", 1)]
    index = nomiss.build(["ffd7918181c9fffe"])
    assert hits(index, tmp_path / "a.jsonl") == [("0", 1)]
