"""Has schemathesis try the server against its own OpenAPI description.

Arguments: the nomiss binary, and the number of examples for each route.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
INDEXES: dict[str, list[object]] = {
    "points": [[0, 1], [3, 4], [6, 8]],
    "hashes": ["0f", "f0", "ff"],
}


def fill(nomiss: str, folder: Path) -> None:
    for name, values in INDEXES.items():
        lines = "\n".join(
            json.dumps({"value": value, "fields": {"year": 2020}}) for value in values
        )
        build = [nomiss, "build", str(folder / name), "-"]
        subprocess.run(build, input=lines, text=True, check=True, capture_output=True)


def main(nomiss: str, examples: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        fill(nomiss, folder / "indexes")
        serve = [nomiss, "serve", str(folder / "indexes"), "--listen", "127.0.0.1:0"]
        with subprocess.Popen(
            [*serve, "--log-level", "error"], stdout=subprocess.PIPE, text=True
        ) as server:
            try:
                assert server.stdout is not None
                base = server.stdout.readline().split()[-1]
                run = [str(Path(sys.executable).with_name("schemathesis")), "run"]
                run += [f"{base}/openapi.json", "--checks", ",".join(CHECKS), "--seed", "1"]
                run += ["--max-examples", examples, "--suppress-health-check", "all"]
                # Random names find no index, so some runs are pinned to one that stays.
                for name in [*INDEXES, None]:
                    pinned = f'[parameters]\nname = "{name}"\nid = "0"\n' if name else ""
                    (folder / "schemathesis.toml").write_text(pinned)
                    spared = ["--exclude-method", "DELETE"] if name else []
                    subprocess.run([*run, *spared], cwd=folder, check=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).resolve()), sys.argv[2])
