"""An index on a server."""

import base64
import io
import json
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from itertools import chain
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import numpy as np

from nomiss import _native, errors
from nomiss._fields import Fields, QueryWhere, Where, conditions
from nomiss._form import Bits, Form, InMemory
from nomiss._items import File, Values, queries_in_memory, read
from nomiss._jobs import Duplicates, Found, Graph, Recall, found_lists, recall_of
from nomiss._options import Ids, Mode, id_texts, require_one, to_json
from nomiss._results import Added, Deleted, Hits, offsets_of
from nomiss._warn import warn

_ARROW = "application/vnd.apache.arrow.stream"
# Longer options, such as a list of ids, go in a JSON body, since proxies limit a URL's length.
_MAX_OPTIONS = 1024
_BY_CODE = {
    "stale_snapshot": errors.StaleSnapshotError,
    "distance_overflow": errors.InputError,
    "locked": errors.LockedError,
    "damaged_index": errors.DamagedError,
    "disk_full": errors.StorageError,
}
_BY_STATUS = {
    400: errors.InputError,
    404: errors.NotFoundError,
    **dict.fromkeys((413, 422, 429), errors.LimitError),
}


class Client:
    """The index `name` of the server at `url`. It has a few of the methods of `Index`.

    Each call has a connection of its own, so threads may share a client. `timeout` is in seconds.
    """

    def __init__(
        self, url: str, name: str, *, key: str | None = None, timeout: float | None = None
    ) -> None:
        self._url, self._timeout = urlsplit(url), timeout
        if self._url.scheme not in ("http", "https") or not self._url.hostname:
            raise errors.InputError(f"the URL must be like http://localhost:7440, not {url!r}")
        self._path = f"{self._url.path.rstrip('/')}/v1/indexes/{quote(name, safe='')}"
        self._headers = {} if key is None else {"Authorization": f"Bearer {key}"}
        self._form = Form.of(self.info())

    def search(
        self,
        queries: Values | None = None,
        k: int | None = None,
        *,
        ids: Ids | None = None,
        radius: float | None = None,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: QueryWhere | None = None,
        group_by: str | None = None,
        with_fields: bool = False,
        snapshot: str | None = None,
    ) -> Hits:
        """Searches as `Index.search` does, for queries in memory."""
        asked: dict[str, Any] = {
            "k": k,
            "radius": radius,
            "min_similarity": min_similarity,
            "mode": mode,
            "where": conditions(where),
            "group_by": group_by,
            "with_fields": with_fields,
            "columns": True,
            "snapshot": snapshot,
        }
        options = {name: value for name, value in asked.items() if value is not None}
        require_one(queries=queries, ids=ids)
        items = None if queries is None else queries_in_memory(queries, self._form, "a client")
        if isinstance(items, np.ndarray) and len(to_json(options)) <= _MAX_OPTIONS:
            array = io.BytesIO()
            np.save(array, items)
            texts = {
                name: it if isinstance(it, str) else to_json(it) for name, it in options.items()
            }
            answer = self._send(f"/search?{urlencode(texts)}", array.getvalue(), "x-npy", _ARROW)
        else:
            if items is not None:
                options["queries"] = _json_values(items)
            elif ids is not None:
                options["ids"] = id_texts(ids)
            answer = self._send("/search", to_json(options).encode(), accept=_ARROW)
        warn(*answer.get("warnings", ()))
        return _hits(answer, mode, with_fields)

    def add(self, items: Values, *, ids: Ids | None = None, fields: Fields | None = None) -> Added:
        """Inserts as `Index.add` does, for items in memory."""
        batch = read(items, self._form, ids, fields)
        if isinstance(batch, File):
            raise errors.InputError("a client takes no file; put a single item in a list")
        is_first = self._form.conventions is None
        is_in_order = is_first and self._form.bit_order == "highest-first"
        written = (batch.conventions or {}).get("bits_from") if is_in_order else None
        rows = [{"value": value} for value in _json_values(batch.values, written)]
        given: dict[str, Sequence[Any] | None] = {"id": batch.ids, "fields": batch.fields}
        for key, column in given.items():
            if column is not None and len(column) != len(rows):
                raise errors.InputError(f"there are {len(rows)} items, but {len(column)} of {key}")
            for row, value in zip(rows, column or (), strict=False):
                row[key] = value
        answer = self._post("/items", {"items": rows})
        if is_first:
            self._form = Form.of(self.info())
        return Added(*(answer[name] for name in Added._fields))

    def delete(self, ids: Ids | None = None, *, where: Where | None = None) -> Deleted:
        """Deletes the items that have `ids`, or those that pass `where`."""
        require_one(ids=ids, where=where)
        answer = self._job("/delete", where, ids=None if ids is None else id_texts(ids))
        return Deleted(*(answer[name] for name in Deleted._fields))

    def dedup(
        self,
        radius: float | None = None,
        *,
        min_similarity: float | None = None,
        keep: str = "first",
        apply: bool = False,
        where: Where | None = None,
        kept: bool = True,
    ) -> Duplicates:
        """Finds the items to drop, as `Index.dedup` does.

        The ids that are `kept` count towards the server's limit on hits, so they can be left out.
        """
        near = {"radius": radius, "min_similarity": min_similarity}
        answer = self._job("/dedup", where, keep=keep, kept=kept, apply=apply, **near)
        ids, others, distances = (
            np.array([row[key] for row in answer["duplicates"]], dtype)
            for key, dtype in (("id", object), ("duplicate_of", object), ("distance", float))
        )
        rest, stats = np.array(answer.get("kept", []), object), json.dumps(answer["stats"])
        return Duplicates(ids, others, distances, rest, stats, answer["snapshot"])

    def graph(
        self,
        k: int | None = None,
        *,
        radius: float | None = None,
        min_similarity: float | None = None,
        mode: Mode = "exact",
        where: Where | None = None,
        with_fields: bool = False,
    ) -> Graph:
        """Finds each item's nearest others, as `Index.graph` does."""
        near = {"k": k, "radius": radius, "min_similarity": min_similarity}
        answer = self._job("/graph", where, mode=mode, with_fields=with_fields, **near)
        nodes = np.array([result["query"] for result in answer["results"]], object)
        return Graph.of(_hits(answer, mode, with_fields), nodes)

    def recall(
        self, queries: Values, found: Found, k: int, *, where: QueryWhere | None = None
    ) -> Recall:
        """Measures what another tool `found`, as `Index.recall` does, for queries in memory."""
        values = _json_values(queries_in_memory(queries, self._form, "a client"))
        lists = _native.read_found(found_lists(found), len(values))
        return recall_of(self._job("/recall", where, queries=values, found=lists, k=k))

    def _job(self, route: str, where: QueryWhere | None, **options: object) -> dict[str, Any]:
        """Posts the options that are not None, and issues the answer's warnings."""
        options["where"] = conditions(where)
        answer = self._post(route, {name: it for name, it in options.items() if it is not None})
        warn(*answer.get("warnings", ()))
        return answer

    def info(self) -> dict[str, Any]:
        """Describes the index, as `Index.info` does."""
        return self._send("", None)

    def _post(self, route: str, body: object) -> dict[str, Any]:
        return self._send(route, to_json(body).encode())

    def _send(
        self, route: str, body: bytes | None, form: str = "json", accept: str = "application/json"
    ) -> dict[str, Any]:
        connect = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        connection = connect(self._url.netloc, timeout=self._timeout)
        headers = {**self._headers, "Content-Type": f"application/{form}", "Accept": accept}
        try:
            connection.request("GET" if body is None else "POST", self._path + route, body, headers)
            response = connection.getresponse()
            if response.status == 200 and response.getheader("Content-Type") == _ARROW:
                return _from_arrow(response.read())
            answer: dict[str, Any] = json.load(response)
            if response.status == 200:
                return answer
            code, message = answer["error"]["code"], answer["error"]["message"]
        except (OSError, HTTPException, ValueError, LookupError, TypeError) as error:
            message = f"no answer from nomiss at {self._url.netloc}: {error!r}"
            raise errors.ServerError(message) from error
        finally:
            connection.close()
        raise _BY_CODE.get(code, _BY_STATUS.get(response.status, errors.ServerError))(message)


def _json_values(items: InMemory, bits_from: str | None = None) -> list[Any]:
    """Converts items to JSON values.

    An index's first items are sent in the form `bits_from`, in which they were written, so that the
    index records that form.
    """
    if isinstance(items, Bits) and bits_from == "integers":
        return list(items.packed.view(">u8").ravel().tolist())
    if isinstance(items, Bits) and bits_from == "positions":
        return list(np.unpackbits(items.packed, axis=1, count=items.width).tolist())
    if isinstance(items, Bits):
        return [row.tobytes().hex() for row in items.packed]
    if isinstance(items, np.ndarray):
        return list(items.tolist())
    return [
        it if isinstance(it, str) else {"base64": base64.b64encode(it).decode()} for it in items
    ]


def _from_arrow(body: bytes) -> dict[str, Any]:
    """An answer with the keys of the JSON one, but with flat `columns` for its `results`."""
    columns, metadata = _native.read_arrow_hits(body)
    snapshot = metadata.pop("snapshot")
    if "fields" in columns:
        columns["fields"] = json.loads(f"[{','.join(columns['fields'])}]")
    rest = {key: json.loads(text) for key, text in metadata.items()}
    return {"columns": columns, "snapshot": snapshot, **rest}


def _hits(answer: dict[str, Any], mode: Mode, with_fields: bool) -> Hits:
    """The hits of either kind of answer. An older server, or one without Arrow, sends JSON."""
    results = answer.get("results", ())

    def own_column(result: dict[str, Any], key: str) -> Any:
        return result["columns"][key] if "columns" in result else [it[key] for it in result["hits"]]

    def column(key: str) -> Any:
        if "columns" in answer:
            return answer["columns"][key]
        return list(chain.from_iterable(own_column(result, key) for result in results))

    if "columns" in answer:
        offsets = offsets_of(column("query"), answer["stats"]["queries"])
    else:
        offsets = np.cumsum([0, *(len(own_column(it, "id")) for it in results)], dtype=np.int64)
    first = {"exact": "distance", "candidates": "lower", "estimate": "estimate"}[mode]
    hits = Hits(
        offsets,
        np.asarray(column("id"), object),
        np.asarray(column(first), np.float64),
        fields=column("fields") if with_fields else None,
        snapshot=answer["snapshot"],
        _stats=json.dumps(answer["stats"]),
    )
    if mode == "candidates":
        # JSON has null for no bound, which becomes NaN here.
        upper = np.asarray(column("upper"), np.float64)
        hits.upper = np.where(np.isnan(upper), np.inf, upper)
        hits.yes = np.asarray(column("verdict"), object) == "yes"
    return hits
