import gzip

import nomiss
import numpy as np
import pytest


def test_locate_finds_both_strands_in_memory_and_in_files(tmp_path):
    (tmp_path / "text.fa.gz").write_bytes(gzip.compress(b">one\nttGAca\nTTGTC\n>two\nGACT\n"))
    (tmp_path / "patterns.fa").write_text(">p\nGACA\n")
    for patterns, text in [
        ({"p": "GACA"}, {"one": "ttGAcaTTGTC", "two": b"GACT"}),
        (tmp_path / "patterns.fa", str(tmp_path / "text.fa.gz")),
    ]:
        it = nomiss.locate(patterns, text, 1)
        columns = it.patterns, it.records, it.starts, it.ends, it.strands, it.distances
        assert list(zip(*columns, strict=True)) == [
            ("p", "one", 1, 5, "-", 1),
            ("p", "one", 2, 6, "+", 0),
            ("p", "one", 7, 11, "-", 0),
            ("p", "two", 0, 4, "+", 1),
        ]
    assert nomiss.locate(["GAC"], b"GACTGGGACTTT", 0, pam="NGG").starts.tolist() == [0]
    assert len(nomiss.locate(["GACA"], b"CCCC", 0)) == 0
    with pytest.raises(nomiss.InputError, match="pattern 1"):
        nomiss.locate(["ACGT", "AC!T"], b"ACGT", 0)


@pytest.mark.parametrize("with_pattern", [True, False])
def test_a_resumed_stream_goes_on_as_an_unbroken_one(with_pattern, random, tmp_path):
    pattern = random.bytes(3000)
    text = random.bytes(100) + pattern + random.bytes(100)
    whole = nomiss.Stream(pattern, 0.25, method="sketch").push(text)
    assert whole.offsets.tolist() == list(range(201)) and whole.estimates[100] == 0
    assert abs(np.median(whole.estimates) - 2988) < 0.25 * 2988

    stream = nomiss.Stream(pattern, 0.25, method="sketch")
    first = stream.push(text[:3050])
    stream.save(tmp_path / "state", with_pattern=with_pattern)
    resumed = nomiss.Stream.resume(tmp_path / "state", None if with_pattern else pattern)
    assert [*first.estimates, *resumed.push(text[3050:]).estimates] == whole.estimates.tolist()
    assert resumed.info()["text_length"] == len(text)
