import doctest
import os
import re
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import nomiss
import pytest

ROOT = Path(__file__).parents[2]
RECIPES = ROOT / "docs/recipes.md"
PAGES = [
    page
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    if "```python" in page.read_text() and page != RECIPES
]
# A section that shows what its commands print is run as a whole.
SECTIONS = {
    section.split("\n")[0]: section
    for page in (ROOT / "README.md", RECIPES)
    for section in page.read_text().split("\n## ")
    if "```text" in section
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if "import nomiss.ray" in code:
        request.getfixturevalue("cluster")
    exec(compile(code, page, "exec"), {})


def with_free_ports(script):
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = {":7440": a, ":7441": b}
        return re.sub(r":744[01]", lambda port: f":{ports[port[0]].getsockname()[1]}", script)


@pytest.mark.parametrize("title", SECTIONS)
def test_a_recipe_prints_what_it_shows(title, tmp_path, command):
    script, expected = "", ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", SECTIONS[title], re.DOTALL):
        if language == "text":
            expected += code
        else:
            script += f"python - <<'PYTHON'\n{code}PYTHON\n" if language == "python" else code
    environment = {**os.environ, "PATH": f"{command.parent}:{os.environ['PATH']}", "no_proxy": "*"}
    arguments = ["bash", "-euo", "pipefail", "-c", with_free_ports(script)]
    with subprocess.Popen(
        arguments, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, start_new_session=True
    ) as shell:
        try:
            assert shell.communicate(timeout=120)[0].decode() == expected
            assert shell.returncode == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)


def test_every_recipe_is_run():
    assert set(re.findall(r"^## (.*)", RECIPES.read_text(), re.MULTILINE)) < set(SECTIONS)


def test_the_docstring_runs():
    assert doctest.testmod(nomiss) == (0, 3)
