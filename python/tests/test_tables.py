"""One table means the same in every format, and as a data frame."""

import csv
import datetime as dt
import json
import operator
import random
import uuid
from decimal import Decimal

import nomiss
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

ROWS, WORDS = 300, ["red", "big", "it's", "a, b", "é", "#1"]
START = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
# Each field's type in Arrow, and how a value is drawn.
FIELDS = {
    "flag": (pa.bool_(), lambda rng: rng.random() < 0.5),
    "year": (pa.int64(), lambda rng: rng.randrange(2015, 2025)),
    "score": (pa.float32(), lambda rng: rng.randrange(10) / 10),
    "price": (pa.decimal128(6, 2), lambda rng: Decimal(rng.randrange(20)).scaleb(-2) * 25),
    "word": (pa.string(), lambda rng: rng.choice(WORDS)),
    "zip": (pa.string(), lambda rng: rng.choice(["01234", "10115", "99999"])),
    "lang": (pa.dictionary(pa.int8(), pa.string()), lambda rng: rng.choice(["en", "de"])),
    "day": (pa.date32(), lambda rng: START.date() + dt.timedelta(rng.randrange(9))),
    "at": (pa.timestamp("us", "UTC"), lambda rng: START + dt.timedelta(hours=rng.randrange(60))),
    "tags": (pa.list_(pa.string()), lambda rng: rng.sample(WORDS, rng.randrange(3))),
    "sizes": (pa.list_(pa.int32()), lambda rng: rng.sample(range(9), rng.randrange(4))),
    "by": (pa.struct({"name": pa.string()}), lambda rng: {"name": rng.choice(WORDS)}),
    "key": (pa.uuid(), lambda rng: uuid.UUID(int=rng.randrange(1, 5) << 100)),
}
ITEMS = {
    "vectors": ("embedding", pa.list_(pa.float32()), "l2"),
    "coordinates": (None, pa.float32(), "l2"),
    "hex": ("phash", pa.string(), "hamming"),
    "integers": ("phash", pa.int64(), "hamming"),
}


def draw_table(rng, kind):
    """The rows, their schema in a shuffled order, and the items as an array."""
    column, of, metric = ITEMS[kind]
    points = np.array([[rng.randrange(-32, 32) / 8 for _ in "xyz"] for _ in range(ROWS)])
    hashes = np.array([rng.getrandbits(64) for _ in range(ROWS)], np.uint64)
    rows = []
    for row in range(ROWS):
        cells = {
            "vectors": {column: points[row].tolist()},
            "coordinates": dict(zip("xyz", points[row].tolist(), strict=True)),
            "hex": {column: f"{hashes[row]:016x}"},
            "integers": {column: int(hashes.view(np.int64)[row])},
        }[kind]
        fields = {
            name: draw(rng) if rng.random() < 0.9 else None for name, (_, draw) in FIELDS.items()
        }
        rows.append({"id": f"{rng.choice(WORDS)} {row}", **cells, **fields})
    types = [("id", pa.string()), *((name, of) for name in cells)]
    types += [(name, of) for name, (of, _) in FIELDS.items()]
    rng.shuffle(types)
    return rows, pa.schema(types), points if metric == "l2" else hashes


def written(rng, value):
    """A value as JSON has it. A timestamp gets any offset."""
    if isinstance(value, dt.datetime):
        zone = dt.timezone(dt.timedelta(minutes=30 * rng.randrange(-20, 20)))
        return value.astimezone(zone).isoformat(rng.choice("T "))
    return float(value) if isinstance(value, Decimal) else str(value)


def sources(rng, rows, schema, folder):
    plain = [json.loads(json.dumps(row, default=lambda value: written(rng, value))) for row in rows]
    with (folder / "a.jsonl").open("w") as out:
        for row in plain:
            print(json.dumps(dict(rng.sample(list(row.items()), len(row)))), file=out)
    yield folder / "a.jsonl"
    for name, delimiter, nested in [("a.csv", ",", repr), ("a.tsv", "\t", json.dumps)]:
        names = rng.sample(schema.names, len(schema))
        with (folder / name).open("w", newline="") as out:
            writer = csv.writer(out, delimiter=delimiter)
            writer.writerow(names)
            for cells in ([row[name] for name in names] for row in plain):
                writer.writerow(nested(it) if isinstance(it, list | dict) else it for it in cells)
        yield folder / name

    stored = [{**row, "key": row["key"] and row["key"].bytes} for row in rows]
    storage = schema.set(schema.get_field_index("key"), pa.field("key", pa.binary(16)))
    table = pa.Table.from_pylist(stored, storage).cast(schema)
    pq.write_table(table, folder / "a.parquet", row_group_size=70)
    pyarrow.feather.write_feather(table, folder / "a.arrow")
    (folder / "parts").mkdir()
    for number, first in enumerate(range(0, ROWS, 25)):
        part = table.slice(first, 25).select(rng.sample(schema.names, len(schema)))
        pq.write_table(part, folder / "parts" / f"part-{number}.parquet")
    yield from (folder / "a.parquet", folder / "a.arrow", folder / "parts", table)
    keys = pa.array([row["key"] for row in plain])
    table = table.set_column(schema.get_field_index("key"), "key", keys)
    yield from (table.to_pandas(), pl.from_arrow(table), rows)


def draw_filter(rng):
    name = rng.choice(list(FIELDS))
    given = FIELDS[name][1](rng)
    while given == []:
        given = FIELDS[name][1](rng)
    if isinstance(given, dict):
        name, given = "by.name", given["name"]
    tests = ["eq", "ne", "in", "nin"] + (["lt", "lte", "gt", "gte"] if name != "zip" else [])
    return name, rng.choice(tests), given[0] if isinstance(given, list) else given


def passes(row, name, test, given):
    value = (row["by"] or {}).get("name") if name == "by.name" else row[name]
    values = value if isinstance(value, list) else [] if value is None else [value]
    holds = {"lt": operator.lt, "lte": operator.le, "gt": operator.gt, "gte": operator.ge}
    return any(holds.get(test, operator.eq)(it, given) for it in values) != (test in ("ne", "nin"))


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*starts with # and reads as a whole row")
@pytest.mark.parametrize("kind", ITEMS)
@pytest.mark.parametrize("seed", range(2))
def test_a_table_gives_the_same_answers_from_every_source(kind, seed, tmp_path):
    rng = random.Random(f"{kind} {seed}")
    rows, schema, items = draw_table(rng, kind)
    if items.ndim == 2:
        distances = np.sqrt(((items - items[0]) ** 2).sum(1))
    else:
        distances = np.bitwise_count(items ^ items[0])
    query = (
        pd.DataFrame(items[:1, ::-1], columns=list("zyx")) if kind == "coordinates" else items[:1]
    )
    filters = [draw_filter(rng) for _ in range(60)]
    options = {}
    if kind == "coordinates":
        options = {"label_columns": ["year", "score", "price", "zip", "sizes"]}
    if kind == "integers":
        options = {"integers": True}

    for source in sources(rng, rows, schema, tmp_path):
        wrap = nomiss.File if hasattr(source, "exists") else nomiss.Frame
        index = nomiss.build(wrap(source, **options), metric=ITEMS[kind][2])
        for name, test, given in filters:
            where = {name: {test: [given] if test in ("in", "nin") else given}}
            expected = [
                (rows[row]["id"], distances[row])
                for row in np.argsort(distances, kind="stable")
                if passes(rows[row], name, test, given)
            ]
            found = list(index.search(query, ROWS, where=where)[0])
            assert found == expected, (source if wrap is nomiss.File else type(source), where)
