import nomiss
import numpy as np
import pytest


def test_a_client_answers_as_the_index_does(serve, tmp_path, random):
    vectors, bits = random.normal(size=(50, 4)), random.random((50, 12)) < 0.5
    all_items = {
        "vec tors": vectors,
        "bits": bits,
        "dna": ["ACGT", "ACGG"],
        "blobs": [b"\xff", b""],
    }
    indexes = {
        name: nomiss.build(items, tmp_path / name, fields={"n": range(len(items))})
        for name, items in all_items.items()
    }
    url = serve()
    for name, index in indexes.items():
        client = nomiss.Client(url, name, key="secret")
        for mode in ("exact", "candidates"):
            options = {
                "radius": 0 if name == "blobs" else 2,
                "mode": mode,
                "where": {"n": {"lt": 40}},
            }
            ours, theirs = (
                it.search(all_items[name][:5], **options, with_fields=True)
                for it in (client, index)
            )
            assert len(ours.ids) > 0
            for part in ("offsets", "ids", "distances", "upper", "yes", "fields", "snapshot"):
                np.testing.assert_array_equal(getattr(ours, part), getattr(theirs, part))

    assert client.add([b"\xfe"], ids=["new"], fields=[{"n": 1}]).ids == ["new"]
    assert client.delete(["new", "old"])[:2] == (1, ["old"])
    with pytest.raises(nomiss.InputError, match="needs k"):
        client.search([b""])
    with pytest.raises(nomiss.StaleSnapshotError):
        client.search([b""], radius=0, snapshot=index.snapshot)
    with pytest.raises(nomiss.NotFoundError):
        nomiss.Client(url, "none", key="secret")
    with pytest.raises(nomiss.ServerError, match="key"):
        nomiss.Client(url, "bits")
