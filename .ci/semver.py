"""Checks that a Rust program written against a release still compiles.

Arguments: cargo-semver-checks, and the release's commit.

The tool would build each crate's dependencies afresh, for both sides. So the descriptions that it
compares are made here, from what clippy has built already. It also cannot follow an export into
another crate. So the internal crates are checked too, cut down to what `nomiss` exports from them.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
PUBLIC = ["nomiss", "nomiss_server", "nomiss_stream"]
INTERNAL = ["nomiss_kernels", "nomiss_signatures", "nomiss_store"]
# rustdoc's JSON is unstable. Only rustdoc is told to allow it, or cargo would build all anew.
RUSTDOC = '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@" {flags}\n'
FLAGS = "-Z unstable-options --output-format json --document-private-items --document-hidden-items"


def describe(workspace: Path, scratch: Path) -> dict[str, Any]:
    """rustdoc's description of each crate."""
    wrapper = scratch / "rustdoc"
    wrapper.write_text(RUSTDOC.format(flags=f"{FLAGS} --cap-lints allow"))
    wrapper.chmod(0o755)
    for stale in TARGET.glob("doc/*.json"):
        stale.unlink()
    environment = {**os.environ, "RUSTDOC": str(wrapper), "CARGO_TARGET_DIR": str(TARGET)}
    command = ["cargo", "doc", "--quiet", "--workspace", "--no-deps", "--lib"]
    subprocess.run(command, cwd=workspace, env=environment, check=True)
    files = {name: TARGET / f"doc/{name}.json" for name in PUBLIC + INTERNAL}
    return {name: json.loads(file.read_text()) for name, file in files.items()}


def build_as_today(old: Path) -> None:
    """Lets a release's workspace share the dependencies that are built, and nothing else."""
    manifest, today = (old / "Cargo.toml").read_text(), (ROOT / "Cargo.toml").read_text()
    manifest = manifest[: manifest.index("[profile.")] + today[today.index("[profile.") :]
    manifest = manifest.replace("\nmembers = [", '\nmembers = ["features", ')
    # At one version, cargo would take the two sides' own crates for the same.
    (old / "Cargo.toml").write_text(re.sub(r'(version = "=?)0\.1\.0"', r'\g<1>0.0.1"', manifest))
    shutil.copytree(ROOT / ".ci/features", old / "features")


def top_level(crate: Any) -> list[Any]:
    module = crate["index"][str(crate["root"])]["inner"]["module"]
    return [crate["index"][str(item)] for item in module["items"]]


def exported_name(item: Any) -> str:
    return str(item["inner"]["use"]["name"] if "use" in item["inner"] else item["name"])


def exports(crate: Any) -> set[str]:
    """The paths of what a crate exports from others, but for hidden items."""
    uses = (it for it in top_level(crate) if "use" in it["inner"] and it["visibility"] == "public")
    return {it["inner"]["use"]["source"] for it in uses if "hidden" not in str(it["attrs"])}


def keep_only(crate: Any, name: str, paths: set[str]) -> None:
    for item in top_level(crate):
        if f"{name}::{exported_name(item)}" not in paths:
            item["visibility"] = "crate"


def main(tool: str, release: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        subprocess.run(["git", "archive", "-o", scratch / "old.tar", release], cwd=ROOT, check=True)
        shutil.unpack_archive(scratch / "old.tar", scratch / "old")
        build_as_today(scratch / "old")
        old, new = describe(scratch / "old", scratch), describe(ROOT, scratch)
        promised = {path for path in exports(old["nomiss"]) if path.split("::")[0] in INTERNAL}
        names = {exported_name(item) for item in top_level(new["nomiss"])}
        if lost := {path for path in promised if path.split("::")[-1] not in names}:
            sys.exit(f"nomiss no longer exports {sorted(lost)}")
        for name in PUBLIC + INTERNAL:
            command = [tool, "semver-checks", "--release-type", "minor"]
            for side, crates in (("baseline", old), ("current", new)):
                if name in INTERNAL:
                    keep_only(crates[name], name, promised)
                (scratch / f"{side}.json").write_text(json.dumps(crates[name]))
                command += [f"--{side}-rustdoc", str(scratch / f"{side}.json")]
            subprocess.run(command, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
