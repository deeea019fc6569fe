import json
from urllib.request import ProxyHandler, Request, build_opener

import nomiss
import numpy as np
import pyarrow as pa
import pytest
from nomiss import _client, _native

ARROW = "application/vnd.apache.arrow.stream"
KEYS = {
    "exact": ["distance"],
    "estimate": ["estimate"],
    "candidates": ["lower", "upper", "verdict"],
}


@pytest.fixture
def url(serve, tmp_path):
    ids, fields = ["a", "7", "é,\n"], [{"n": 1, "tags": ["x"]}, {}, {"n": 3}]
    nomiss.build([[0, 1], [3, 4], [6, 8]], tmp_path / "points", ids=ids, fields=fields)
    nomiss.build(np.arange(70_000.0)[:, None], tmp_path / "line")
    return serve()


def post(url, route, body, accept):
    headers = {"Content-Type": "application/json", "Authorization": "Bearer secret"}
    request = Request(f"{url}/v1/indexes/{route}", json.dumps(body).encode(), headers)
    request.add_header("Accept", accept)
    with build_opener(ProxyHandler({})).open(request) as response:
        return response.headers["Content-Type"], response.read()


@pytest.mark.parametrize("mode", KEYS)
def test_arrow_has_the_hits_that_json_has(url, mode):
    queries = [[90, 90], [0, 0], [90, 90], [6, 7], [90, 90]]
    search = {"queries": queries, "radius": 6, "mode": mode, "with_fields": True}
    expected = json.loads(post(url, "points/search", search, "*/*")[1])
    media_type, body = post(url, "points/search", search, ARROW)
    table = pa.ipc.open_stream(body).read_all()
    assert (media_type, table.column_names) == (ARROW, ["query", "id", *KEYS[mode], "fields"])
    rows = [{**row, "fields": json.loads(row["fields"])} for row in table.to_pylist()]
    results = enumerate(expected["results"])
    assert rows == [{"query": query, **hit} for query, it in results for hit in it["hits"]]
    assert len(rows) == 4
    assert table.schema.metadata[b"snapshot"].decode() == expected["snapshot"]
    assert json.loads(table.schema.metadata[b"stats"])["queries"] == 5


def test_the_metadata_has_the_rest_of_an_answer_without_hits(url):
    verify = {"queries": [[0, 0]], "candidates": [["a", "b"]], "k": 1, "where": {"m": 1}}
    table = pa.ipc.open_stream(post(url, "points/verify", verify, ARROW)[1]).read_all()
    assert (table.num_rows, table.column_names) == (0, ["query", "id", "distance"])
    assert json.loads(table.schema.metadata[b"unknown_ids"]) == ["b"]
    assert len(json.loads(table.schema.metadata[b"warnings"])) == 1


def test_the_accept_header_is_weighed(url):
    for accept, is_arrow in {
        f"text/html, {ARROW.upper()}; q=0.5": True,
        f"application/json;q=0.9,{ARROW}": True,
        f"application/json, {ARROW};q=0.9": False,
        f"{ARROW};q=0": False,
    }.items():
        media_type, _ = post(url, "points/search", {"queries": [[0, 0]], "k": 1}, accept)
        assert media_type == (ARROW if is_arrow else "application/json"), accept


@pytest.mark.parametrize("accept", [ARROW, "application/json"])
def test_a_client_joins_record_batches_and_can_do_without(url, accept, monkeypatch):
    monkeypatch.setattr(_client, "_ARROW", ARROW if accept == ARROW else "text/unknown")
    client = nomiss.Client(url, "line", key="secret")
    hits = client.search([[-1e6], [0], [-1e6], [-69_998], [-1e6]], radius=70_000)
    assert hits.offsets.tolist() == [0, 0, 70_000, 70_000, 70_003, 70_003]
    assert hits.ids.astype(int).tolist() == [*range(70_000), 0, 1, 2]
    nothing = client.search([[-1e6]], radius=1, mode="candidates", with_fields=True)
    assert (len(nothing), nothing.fields, nothing.yes.dtype) == (1, [], bool)


def test_an_answer_that_is_cut_between_batches_is_refused(url):
    body = post(url, "points/search", {"queries": [[0, 0]], "k": 1}, ARROW)[1]
    assert _native.read_arrow_hits(body)[0]["id"].tolist() == ["a"]
    with pytest.raises(ValueError, match="cut short"):
        _native.read_arrow_hits(body[:-8])
