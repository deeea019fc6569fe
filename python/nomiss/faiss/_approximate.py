"""The names of FAISS's other indexes. They exist for `isinstance`, and making one is an error."""

import re
from functools import cache
from typing import NoReturn

from nomiss.faiss._errors import CallError

# The names of FAISS's GPU classes stay missing, since programs look for those to find a GPU.
_OTHER_INDEX = re.compile(r"Index[A-Z0-9]\w*|SearchParameters[A-Z]\w*")


def refusal(name: str) -> CallError:
    instead = (
        "IndexBinaryFlat, inside IndexBinaryIDMap for ids of your own"
        if "Binary" in name or name.startswith("B")
        else "IndexFlatL2 or IndexFlatIP, inside IndexIDMap for ids of your own"
    )
    return CallError(f"nomiss has only FAISS's exact flat indexes, and no {name}: use {instead}")


@cache
def stand_in(name: str) -> type:
    if not _OTHER_INDEX.fullmatch(name):
        raise AttributeError(f"nomiss.faiss has FAISS's exact indexes alone, and no {name!r}")

    def refuse(*_arguments: object, **_options: object) -> NoReturn:
        raise refusal(name)

    return type(name, (), {"__init__": refuse})
