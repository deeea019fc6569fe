"""Patterns in long texts."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self, TypeAlias, cast

import numpy as np

from nomiss import _native
from nomiss._fields import listed
from nomiss._items import File, Path, source
from nomiss._objects import as_text, is_record
from nomiss._options import count, id_text, tell
from nomiss._results import Floats, Integers, Texts
from nomiss.errors import InputError

Sequences: TypeAlias = Mapping[str, str | bytes] | Iterable[str | bytes] | bytes | File | Path


@dataclass(eq=False, slots=True)
class Sites:
    """The hits of `locate`, as columns, in order of record and start."""

    patterns: Texts
    records: Texts
    starts: Integers
    """The position of each hit's first symbol, from 0, along the text as it was given."""
    ends: Integers
    """The position just past each hit's last symbol."""
    strands: Texts
    """The strand of each hit, which is "+" or "-"."""
    distances: Integers

    def __len__(self) -> int:
        return len(self.starts)


def _encoded(text: str | bytes) -> bytes:
    if isinstance(text, bytes):
        return text
    letters = text if isinstance(text, str) else as_text(text)
    return bytes(memoryview(cast(Any, text))) if letters is None else letters.encode()


def _named(sequences: Sequences) -> "_native._Named":
    if isinstance(sequences, str | os.PathLike):
        sequences = File(sequences)
    if isinstance(sequences, File):
        return source(sequences)
    # A lone `Seq` is one sequence, and not one for each letter.
    is_one = isinstance(sequences, bytes) or as_text(sequences) is not None
    entries: Any = [sequences] if is_one else listed("sequences", sequences)
    if hasattr(entries, "items"):
        named = entries.items()
    else:
        named = ((it.id if is_record(it) else at, it) for at, it in enumerate(entries))
    return [(id_text(name), _encoded(symbols)) for name, symbols in named]


def locate(
    patterns: Sequences,
    text: Sequences,
    max_mismatches: int,
    *,
    alphabet: Literal["dna", "protein", "bytes"] = "dna",
    strand: Literal["both", "forward"] = "both",
    pam: str | None = None,
    n_matches: bool = False,
) -> Sites:
    """Every place where a pattern lies within `max_mismatches`. It is exact.

    `patterns` and `text` are each a file, a list of sequences, or a mapping from names to them.
    Biopython's `Seq` and `SeqRecord` are sequences too. Only DNA has a second strand. `pam` must
    follow the pattern without a mismatch. An N in the text is a mismatch, unless `n_matches`.
    """
    if strand not in ("both", "forward"):
        raise InputError(f'the strand is "both" or "forward", not {strand!r}')
    most, dna = count("max_mismatches", max_mismatches), (strand == "both", pam, n_matches)
    names, records, numbers, notes = _native.locate(
        _named(patterns), _named(text), most, alphabet, dna
    )
    tell(notes)
    pattern, record, starts, ends, is_reverse, distances = numbers.reshape(-1, 6).T.copy()
    return Sites(
        np.array(names, object)[pattern],
        np.array(records, object)[record],
        starts,
        ends,
        np.array(["+", "-"], object)[is_reverse],
        distances,
    )


class Estimates(NamedTuple):
    """The distance at each of some alignments."""

    offsets: Integers
    estimates: Floats


class Stream:
    """Estimates a long pattern's Hamming distance at each alignment of a text that comes in pieces.

    It is **probabilistic**: each estimate is within 1 ± `epsilon` with the chance `confidence`. The
    pattern is bytes, or a file of them. `every` and `radius` thin the estimates.
    """

    def __init__(
        self,
        pattern: bytes | Path,
        epsilon: float,
        *,
        confidence: float = 0.95,
        seed: int = 0,
        method: Literal["exact", "sketch"] | None = None,
        every: int | None = None,
        radius: float | None = None,
    ) -> None:
        seed, thinning = count("seed", seed), (every and count("every", every), radius)
        self._native = _native.Stream(pattern, epsilon, confidence, seed, method, thinning)

    @classmethod
    def resume(cls, path: Path, pattern: bytes | Path | None = None) -> Self:
        """Goes on from a saved state, which needs `pattern` only if it was saved without it."""
        stream = cls.__new__(cls)
        stream._native = _native.Stream.resume(path, pattern)
        return stream

    def push(self, text: bytes) -> Estimates:
        """Takes in more text, and returns the alignments that end in it.

        A state that `nomiss stream` saved from FASTA takes bare sequence, without headers.
        """
        return Estimates(*self._native.push(_encoded(text)))

    def save(self, path: Path, *, with_pattern: bool = True) -> None:
        """Saves the state, for `resume` or for `nomiss stream --resume`."""
        self._native.save(path, with_pattern)

    def info(self) -> dict[str, Any]:
        """The `method`, `rows`, `state_bytes`, `pattern_length` and `text_length`."""
        return dict(json.loads(self._native.info()))
