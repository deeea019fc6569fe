"""The flags, routes and Python names of the last release must all still exist.

To record those of a new release, run this file with that release installed.
"""

import importlib
import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

RECORD = Path(__file__).with_name("released.txt")
MODULES = ["nomiss", "nomiss.errors", "nomiss.faiss", "nomiss.ray", "nomiss.sklearn"]


def flags(command):
    def help_of(*words):
        return subprocess.check_output([command, *words, "--help"], text=True)

    commands = help_of().split("Commands:\n")[1].split("\n\n")[0]
    for name in set(re.findall(r"^  (\S+)", commands, re.MULTILINE)) - {"help"}:
        for line in re.findall(r"^ {2,6}(-.*?)(?:  |$)", help_of(name), re.MULTILINE):
            yield from (f"command {name} {flag}" for flag in re.findall(r"(?<!\S)--?[\w-]+", line))


def routes(command):
    with tempfile.TemporaryDirectory() as folder:
        arguments = [command, "serve", folder, "--listen", "127.0.0.1:0"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
            try:
                base = server.stdout.readline().split()[-1]
                spec = json.load(build_opener(ProxyHandler({})).open(f"{base}/openapi.json"))
            finally:
                server.terminate()
    for path, methods in spec["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield route
            yield from (f"{route} {it['name']}" for it in operation.get("parameters", []))
    for name, schema in spec["components"]["schemas"].items():
        for part in schema.get("allOf", [schema]):
            yield from (f"body {name} {key}" for key in part.get("properties", []))


def parameters(name, function):
    """A parameter that can be given by position must keep that too."""
    try:
        all_of_them = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, it in enumerate(all_of_them):
        if it.kind == it.POSITIONAL_OR_KEYWORD and it.name != "self":
            yield f"python {name} {it.name} at {place}"
        if it.kind in (it.POSITIONAL_OR_KEYWORD, it.KEYWORD_ONLY) and it.name != "self":
            yield f"python {name} {it.name}"
        if it.kind == it.VAR_KEYWORD:
            for options in getattr(it.annotation, "__args__", ()):
                yield from (f"python {name} {key}" for key in options.__annotations__)


def is_ours(value):
    return getattr(value, "__module__", "").startswith("nomiss")


def python_names(with_inherited):
    """What our classes inherit from other libraries is not recorded, but may stand in for ours."""
    for module in map(importlib.import_module, MODULES):
        own = [name for name, it in vars(module).items() if name.isupper() or is_ours(it)]
        for short in getattr(module, "__all__", own):
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if short.startswith("_"):
                continue
            yield f"python {name}"
            yield from parameters(name, value)
            bases = value.__mro__ if inspect.isclass(value) else ()
            for base in bases if with_inherited else filter(is_ours, bases):
                members = {*vars(base), *inspect.get_annotations(base)}
                for member in (it for it in members if not it.startswith("_")):
                    yield f"python {name}.{member}"
                    yield from parameters(f"{name}.{member}", getattr(value, member, None))


def names(command, with_inherited=False):
    return {*flags(command), *routes(command), *python_names(with_inherited)}


def test_nothing_that_was_released_is_gone(command):
    released = set(RECORD.read_text().splitlines())
    assert {line.split()[0] for line in released} == {"body", "command", "python", "route"}
    assert sorted(released - names(command, with_inherited=True)) == []


if __name__ == "__main__":
    all_names = names(Path(sys.executable).with_name("nomiss"))
    RECORD.write_text("".join(f"{name}\n" for name in sorted(all_names)))
