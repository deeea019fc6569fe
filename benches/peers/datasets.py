"""The benchmark data sets, made once from public packages and cached outside the checkout."""

import gzip
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Metric = Literal["l2", "cosine", "hamming", "tanimoto"]

CACHE = Path(os.environ.get("NOMISS_BENCH_CACHE", Path.home() / ".cache" / "nomiss-bench"))
QUERIES = 1000
FASHION = Path("/usr/share/datasets/fashion-mnist")
WORDNET = Path("/usr/share/wordnet")
MOSES, MOLECULES = "molsets==0.3.1", 300_000
MODEL = "Xenova/all-MiniLM-L6-v2"


@dataclass(frozen=True)
class DataSet:
    """Items to index, and queries that are not among them."""

    name: str
    metric: Metric
    items: Array
    queries: Array


def cached(name: str, make: Callable[[], Array]) -> Array:
    path = CACHE / f"{name}.npy"
    if not path.exists():
        print(f"making {path}", file=sys.stderr)
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial.npy")
        np.save(partial, make())
        partial.rename(path)
    array: Array = np.load(path)
    return array


def fashion_images(part: str) -> Array:
    raw = gzip.decompress((FASHION / f"{part}-images-idx3-ubyte.gz").read_bytes())
    return np.frombuffer(raw, np.uint8, offset=16).reshape(-1, 28, 28)


def pdq_hashes(images: Array) -> Array:
    """Packed hashes, shaped (image, orientation, byte)."""
    import pdqhash

    def orientations(image: Array) -> Array:
        hashes, _quality = pdqhash.compute_dihedral(np.repeat(image[:, :, None], 3, axis=2))
        return np.packbits(np.array(hashes, np.uint8), axis=1)

    return np.stack([orientations(image) for image in images])


def glosses() -> list[str]:
    return [
        line.split("|", 1)[1].strip()
        for part in ("noun", "verb", "adj", "adv")
        for line in (WORDNET / f"data.{part}").read_text("latin-1").splitlines()
        if not line.startswith(" ")  # the licence header is indented
    ]


def embed(texts: list[str]) -> Array:
    """Mean-pooled unit vectors, as sentence-transformers makes them."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    by_length: dict[int, list[tuple[int, list[int]]]] = {}
    for row, text in enumerate(texts):
        tokens = [token for token in tokenizer.encode(text).ids if token != 0]  # 0 is padding
        by_length.setdefault(len(tokens), []).append((row, tokens))

    vectors = np.empty((len(texts), 384), np.float32)
    for group in by_length.values():  # equal lengths need no padding
        for start in range(0, len(group), 64):
            rows, batch = zip(*group[start : start + 64], strict=True)
            ids = np.array(batch, np.int64)
            inputs = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            vectors[list(rows)] = model.run(None, inputs)[0].mean(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


@cache
def wordnet() -> DataSet:
    vectors = cached("wordnet", lambda: embed(glosses()))
    held_out = np.random.default_rng(0).choice(len(vectors), QUERIES, replace=False)
    return DataSet("wordnet", "cosine", np.delete(vectors, held_out, axis=0), vectors[held_out])


@cache
def fashion() -> DataSet:
    def flat(images: Array) -> Array:
        return images.reshape(len(images), -1).astype(np.float32)

    return DataSet(
        "fashion", "l2", flat(fashion_images("train")), flat(fashion_images("t10k")[:QUERIES])
    )


@cache
def pdq() -> DataSet:
    items = cached("pdq-items", lambda: pdq_hashes(fashion_images("train")).reshape(-1, 32))
    queries = cached("pdq-queries", lambda: pdq_hashes(fashion_images("t10k")[:QUERIES])[:, 0])
    return DataSet("pdq", "hamming", items, queries)


@cache
def gaussian() -> DataSet:
    """Every direction is as strong as any other, so there is no structure to use."""
    points = np.random.default_rng(0).standard_normal((100_000 + QUERIES, 768), np.float32)
    return DataSet("gaussian", "l2", points[QUERIES:], points[:QUERIES])


def random_codes(rows: int) -> DataSet:
    """Of 256 bits. Every other query is a stored code with up to 40 bits flipped."""
    random = np.random.default_rng(0)
    items, queries = (random.integers(0, 256, (n, 32), np.uint8) for n in (rows, QUERIES))
    for query in queries[::2]:
        flips = random.permutation(256) < random.integers(41)
        query[:] = random.choice(items) ^ np.packbits(flips)
    return DataSet("codes", "hamming", items, queries)


@cache
def codes() -> DataSet:
    return random_codes(4_000_000)


@cache
def smiles() -> tuple[list[str], list[str]]:
    """A sample of the MOSES training set: the molecules to index, and those held out as queries."""

    def sample() -> Array:
        with tempfile.TemporaryDirectory() as folder:
            download = ["pip", "download", "--quiet", "--no-deps", "--dest", folder, MOSES]
            subprocess.run([sys.executable, "-m", *download], check=True)
            with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
                packed = wheel.read("moses/dataset/data/train.csv.gz")
        texts = np.array(gzip.decompress(packed).split()[1:])
        return np.random.default_rng(0).choice(texts, MOLECULES + QUERIES, replace=False)

    texts = [text.decode() for text in cached("moses-smiles", sample)]
    return texts[QUERIES:], texts[:QUERIES]


def morgan(texts: list[str]) -> Array:
    """RDKit's fingerprints, of radius 2 and 2,048 bits, packed."""
    from rdkit import Chem
    from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator

    generator = GetMorganGenerator(radius=2, fpSize=2048)
    molecules = map(Chem.MolFromSmiles, texts)
    return np.stack([np.packbits(generator.GetFingerprintAsNumPy(it)) for it in molecules])


@cache
def molecules() -> DataSet:
    stored, held_out = smiles()
    items = cached("moses-items", lambda: morgan(stored))
    return DataSet("molecules", "tanimoto", items, morgan(held_out))
