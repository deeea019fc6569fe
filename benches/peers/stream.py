"""Measures the state, the memory and the speed of `nomiss stream` on random bytes."""

import json
import random
import sys
import tempfile
from pathlib import Path

from measured import run

ALIGNMENTS = 1 << 25


def main(nomiss: str) -> None:
    print(
        "| pattern | state, MB | of pattern and window | peak memory, MB | saved, MB "
        "| without the pattern, MB | pattern, s | million symbols a second |"
    )
    print("|---|" + "--:|" * 7)
    with tempfile.TemporaryDirectory() as temporary:
        pattern, start, rest, state, message = (Path(temporary) / name for name in "abcde")
        for power in (22, 26):
            draw = random.Random(power).randbytes
            pattern.write_bytes(draw(1 << power))
            start.write_bytes(draw(1 << power))
            rest.write_bytes(draw(ALIGNMENTS))
            stream = [nomiss, "stream", "--stats", "--radius", "0"]
            settings = ["--epsilon", "0.25", "--method", "sketch"]
            first = run(*stream, pattern, start, *settings, "--save", state)
            # Every symbol now ends an alignment, which is the slow part.
            second = run(*stream, "--resume", state, rest, "--save", message, "--without-pattern")
            before, after = (json.loads(it.err.splitlines()[-1]) for it in (first, second))
            speed = after["symbols"] / (after["seconds"] - after["pattern_seconds"])
            size = max(before["state_bytes"], after["state_bytes"])
            print(
                f"| 2^{power} | {size / 1e6:.1f} | {size / (2 << power):.2f} "
                f"| {max(first.peak_bytes, second.peak_bytes) / 1e6:.1f} "
                f"| {state.stat().st_size / 1e6:.1f} | {message.stat().st_size / 1e6:.1f} "
                f"| {before['pattern_seconds']:.1f} | {speed / 1e6:.1f} |"
            )


if __name__ == "__main__":
    main(sys.argv[1])
