import multiprocessing
import pickle
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import nomiss
import numpy as np
import pandas as pd
import pytest


def brute_force(items, queries, k):
    items, queries = np.asarray(items, float), np.asarray(queries, float)
    distances = np.sqrt(((queries[:, None] - items) ** 2).sum(2))
    order = np.argsort(distances, 1, kind="stable")[:, :k]
    return order.ravel(), np.take_along_axis(distances, order, 1).ravel()


def misaligned(array):
    data = b"\0" + array.astype(np.float32).tobytes()
    return np.frombuffer(data, np.float32, offset=1).reshape(array.shape)


LAYOUTS = {
    "f16": lambda it: it.astype(np.float16),
    "f32": lambda it: it.astype(np.float32),
    "f64": lambda it: it.astype(np.float64),
    "i64": lambda it: it,
    "u8": lambda it: it.astype(np.uint8),
    "big-endian": lambda it: it.astype(">f4"),
    "fortran": lambda it: np.asfortranarray(it, np.float32),
    "strided": lambda it: np.repeat(it, 2, 1).astype(np.float32)[:, ::2],
    "reversed": lambda it: it[::-1].astype(np.float32)[::-1],
    "misaligned": misaligned,
    "images": lambda it: it.reshape(len(it), 2, -1),
    "lists": lambda it: it.tolist(),
    "column of arrays": lambda it: np.fromiter(it, object),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_brute_force_with_its_ties(layout, random):
    items, queries = random.integers(3, size=(300, 6)), random.integers(3, size=(9, 6))
    hits = nomiss.build(layout(items)).search(layout(queries), k=7)
    ids, distances = brute_force(items, queries, 7)
    assert hits.offsets.tolist() == list(range(0, 64, 7))
    assert hits.ids.tolist() == list(map(str, ids))
    assert hits.distances.tolist() == distances.tolist()
    assert list(hits[-1]) == list(zip(map(str, ids[-7:]), distances[-7:], strict=True))


def test_a_plain_array_is_not_copied(random):
    items = random.random((5000, 256), np.float32)
    tracemalloc.start()
    nomiss.build(items[:100]).search(items, radius=0)
    nomiss.build(items)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < items.nbytes / 10


def test_every_kind_comes_from_arrays_or_lists():
    flags = np.array([[1, 0, 1, 0, 0, 0, 0, 0, 1, 1], [0] * 10], bool)
    bits = nomiss.build(flags)
    assert bits.info()["length"] == 10 and bits.get(0).value.tolist() == [0xA0, 0xC0]
    for query in (
        flags[0],
        flags[:1].astype(np.uint8),
        np.packbits(flags[0]),
        ["a0c0"],
        b"\xa0\xc0",
    ):
        assert list(bits.search(query, k=2)[0]) == [("0", 0), ("1", 4)]
    assert nomiss.build(np.packbits(flags, 1), metric="tanimoto").info()["length"] == 16
    assert nomiss.build(["00ff", "0f0f"]).search(["00fe"], k=1).distances == [1]

    sequences = nomiss.build(np.array(["ACGT", "acgg"]))
    assert list(sequences.search([b"ACGG"], k=2)[0]) == [("1", 0), ("0", 1)]
    assert [item.value for item in sequences.items()] == ["ACGT", "ACGG"]
    blobs = nomiss.build([b"\xff\0", b"text"])
    assert blobs.search(["text", "other"], radius=0).offsets.tolist() == [0, 1, 1]
    assert blobs.get("0").value == b"\xff\0"
    assert nomiss.build(["ACGT"], metric="exact").info()["kind"] == "blob"
    assert all(len(index.search([], k=1)) == 0 for index in (bits, sequences, blobs))


def test_writes_fields_and_replicas(tmp_path):
    fields = {"year": np.array([2019, 2021]), "lang": ["en", "fr"]}
    with nomiss.build([[0, 0], [3, 4]], tmp_path / "a", ids=["x", 7], fields=fields) as index:
        added = index.add([[1, 0]], fields=[{"year": 2**63, "new": True}])
        assert (added.ids, added.replaced) == (["0"], 0)
        with pytest.raises(nomiss.LockedError):
            nomiss.open(tmp_path / "a").add([[1, 1]])
        assert index.delete(["x", "gone"])[:2] == (1, ["gone"])
    index = pickle.loads(pickle.dumps(nomiss.open(tmp_path / "a")))
    hits = index.search([0, 0], k=5, where={"year": {"gte": 2020}}, with_fields=True)
    assert hits[0].fields == [{"year": 2**63, "new": True}, {"year": 2021, "lang": "fr"}]
    assert (len(index), index.get("x"), hits.stats["queries"]) == (2, None, 1)

    replica = index.copy(tmp_path / "b", signatures_only=True)
    candidates = replica.search([0, 0], radius=5, mode="candidates")
    assert (candidates.distances <= [1, 5]).all() and (candidates.upper >= [1, 5]).all()
    assert candidates.yes.tolist()[0]
    assert list(index.verify([0, 0], candidates, radius=5)[0]) == [("0", 1), ("7", 5)]
    assert index.verify([0, 0], [["7", "?"]], k=1).unknown_ids == ["?"]
    index.delete("7")
    index.compact()
    index.check()
    with pytest.raises(nomiss.StaleSnapshotError):
        index.verify([0, 0], candidates, radius=5)


def test_files_are_read_as_by_the_command(tmp_path, command):
    table = tmp_path / "items.csv"
    table.write_text("id;x;y;year\na;1,5;2;2020\nb;bad;1;2021\nc;0,5;2;2022\n")
    with pytest.raises(nomiss.InputError, match="line 3"):
        nomiss.build(table, tmp_path / "index")
    with pytest.warns(match="skipped: 1"):
        file = nomiss.File(table, label_columns=["year"], skip_bad=True)
        index = nomiss.build(file, tmp_path / "index")
    np.save(tmp_path / "queries.npy", np.array([[0.5, 2]], np.float32))
    assert list(index.search(tmp_path / "queries.npy", k=2)[0]) == [("c", 0), ("a", 1)]
    assert index.add(str(tmp_path / "queries.npy")).added == 1
    out = subprocess.check_output([command, "get", tmp_path / "index", "a"])
    assert out == b'{"id":"a","value":[1.5,2.0],"fields":{"year":2020}}\n'
    assert subprocess.run([command, "info", tmp_path / "none"], check=False).returncode == 2


def test_data_frames_keep_their_ids_and_their_gaps(tmp_path):
    frame = pd.DataFrame({"x": [0.5, 1.5], "on": [1.0, 0.0]}, pd.Index([101, 205], name="doc"))
    frame.to_parquet(tmp_path / "a.parquet")
    assert list(nomiss.build(tmp_path / "a.parquet").search([1.5, 0], radius=0)[0]) == [("205", 0)]
    fields = pd.DataFrame({"lang": ["en", None], "year": pd.array([None, 2020])})
    index = nomiss.build(frame.astype({"on": bool}), ids=frame.index, fields=fields)
    assert [item.fields for item in index.items()] == [{"lang": "en"}, {"year": 2020}]
    assert index.delete(np.int64(101)).deleted == 1
    assert nomiss.build(pd.DataFrame({"v": [[1, 2, 3]]})).info()["length"] == 3
    with pytest.warns(match="lose precision as f32"):
        nomiss.build([[2.0**24 + 1]], dtype="f32")


def test_pairs_groups_and_clusters():
    index = nomiss.build([[0], [9], [1], [8], [2]], fields={"odd": [False, True] * 2 + [False]})
    assert list(index.pairs(1)) == [("0", "2", 1), ("1", "3", 1), ("2", "4", 1)]
    assert list(index.pairs(1, where={"odd": True})) == [("1", "3", 1)]
    assert index.groups(1) == [["0", "2", "4"], ["1", "3"]]
    assert index.cluster(2).labels.tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda it: it.search([[1, 2, 3]], k=1), "3 dimensions, not 2"),
        (lambda it: it.search([[1, 2], [np.nan, 0]], k=1), "row 1"),
        (lambda it: it.search([[1, 2], [1]], k=1), "ragged"),
        (lambda it: it.search([[1j, 2]], k=1), "complex"),
        (lambda it: it.search([[1, 2]]), "needs k"),
        (lambda it: it.search([[1, 2]], k=-1), "negative"),
        (lambda it: it.search([[1, 2]], k=1, mode="fast"), "no mode"),
        (lambda it: it.search([[1, 2]], k=1, where={"a": {"near": 1}}), "near"),
        (lambda it: it.search(["ACGT"], k=1), "vector"),
        (lambda it: it.add([[1, 2], [3, 4]], ids=["a"]), "ids for 1"),
        (lambda it: it.add([[1, 2], [3, 4]], ids=["a", "a"]), "the id"),
        (lambda it: it.add([[1, 2]], ids=[1.5]), "an id is"),
        (lambda it: it.add([[1, 2]], fields={"lang": "en"}), "for each"),
        (lambda it: it.delete(pd.DataFrame([4, 5])), "ids must be a list"),
        (lambda it: it.delete(b"0"), "ids must be a list"),
        (lambda _: nomiss.build(np.array([b"ab\0", b"abc"])), "trailing zeros"),
        (lambda it: it.add([[2**53 + 1, 2]]), "may not hold"),
        (lambda it: it.add(np.ma.masked_less([[1.0, 2.0]], 2)), "masked"),
        (lambda _: nomiss.build([[1, 2]], metric="manhattan"), "manhattan"),
        (lambda _: nomiss.build([[1, 2]], metrik="l2"), "metrik"),
        (lambda _: nomiss.build([[1, 2]], metric="hamming"), "0 and 1"),
        (lambda _: nomiss.build([[0.0]] * 70_000 + [[np.inf]]), "row 70000"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(call, cause):
    index = nomiss.build([[1.0, 2.0]])
    with pytest.raises(nomiss.InputError, match=cause):
        call(index)
    assert len(index) == 1


def test_a_build_is_all_or_nothing(tmp_path):
    with pytest.raises(FileNotFoundError):
        nomiss.open(tmp_path / "index")
    builder = nomiss.Builder(tmp_path / "index")
    builder.push([[1.0]])
    with pytest.raises(ValueError, match="ragged"):
        builder.push([[1.0], []])
    with pytest.raises(nomiss.InputError, match="failed"):
        builder.finish()
    assert not any(tmp_path.iterdir())
    nomiss.create(tmp_path / "index", length=2)
    with pytest.raises(nomiss.ExistsError, match="force=True"):
        nomiss.build([[1.0]], tmp_path / "index")
    assert len(nomiss.build([[1.0]], tmp_path / "index", force=True)) == 1


def test_threads_share_an_index():
    index = nomiss.create(length=1)

    def write_and_read(number):
        index.add([[number]], ids=[number])
        return list(index.search([[number]], k=1)[0])

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(write_and_read, range(200)))
    assert found == [[(str(number), 0)] for number in range(200)]


# Each call would take minutes. The signal comes from a thread, which needs the GIL to send it.
INTERRUPTED = """
import os, signal, threading, numpy as np, nomiss
signal.signal(signal.SIGINT, signal.default_int_handler)
random = np.random.default_rng(1)
bits = random.integers(256, size=(2_000_000, 32), dtype=np.uint8)
index = nomiss.build(bits, metric="hamming", backend="cpu")
text, zeros = bits.tobytes(), bytes(1 << 22)
for call in (
    lambda: index.search(bits, radius=60),
    lambda: index.pairs(60),
    lambda: nomiss.locate([row.tobytes() for row in bits[:200]], [text] * 999, 9, alphabet="bytes"),
    lambda: nomiss.Stream(zeros, 0.25, method="exact", radius=0).push(text),
):
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        call()
    except KeyboardInterrupt:
        print(index.search(bits[5], k=1).ids[0])
"""


def test_ctrl_c_ends_a_long_call_and_the_index_goes_on():
    assert subprocess.check_output([sys.executable, "-c", INTERRUPTED], timeout=100) == b"5\n" * 4


def test_a_forked_child_gets_an_error_and_does_not_hang():
    index = nomiss.build([[1.0]])

    def child():
        signal.alarm(30)
        with pytest.raises(nomiss.Error, match="spawn"):
            index.search([[1.0]], k=1)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0


FORKING = """
import os, sys, nomiss
nomiss.build([[1.0]], "old").close()
writer = nomiss.build([[1.0]], "written")
writer.add([[2.0]])
with nomiss.Builder("old", force=True) as builder:
    builder.push([[5.0], [6.0]])
    if os.fork() == 0:
        sys.exit()
    assert os.wait()[1] == 0
    assert len(builder.finish()) == 2
try:
    nomiss.open("written").add([[3.0]])
except nomiss.LockedError:
    print(len(nomiss.open("old")))
"""


def test_a_forked_child_that_exits_leaves_its_parents_build_and_lock_alone(tmp_path):
    ran = subprocess.run(
        [sys.executable, "-c", FORKING], cwd=tmp_path, capture_output=True, timeout=60, check=False
    )
    assert (ran.stdout, ran.stderr) == (b"2\n", b"")
