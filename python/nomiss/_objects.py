"""The objects of other libraries that stand for a sequence or a hash. None of those is imported."""

from typing import Any


def _is_a(value: object, *names: str) -> bool:
    return any(it.__name__ in names for it in type(value).__mro__)


def is_record(value: object) -> bool:
    """Whether this is Biopython's `SeqRecord`, which has an `id` and a `seq`."""
    return _is_a(value, "SeqRecord")


def as_text(value: Any) -> str | None:
    """The letters of Biopython's `Seq` or `SeqRecord`, or the hex of an `ImageHash`."""
    if is_record(value):
        value = value.seq
    return str(value) if _is_a(value, "Seq", "MutableSeq", "ImageHash") else None
