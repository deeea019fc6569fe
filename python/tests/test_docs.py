import doctest
import re
from pathlib import Path

import nomiss
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    if "import nomiss.ray" in code:
        request.getfixturevalue("cluster")
    exec(compile(code, page, "exec"), {})


def test_the_docstring_runs():
    assert doctest.testmod(nomiss) == (0, 3)
