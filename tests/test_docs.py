"""The Python blocks of each page run, in order, as one script; and its links lead somewhere."""

import re
import runpy
import shutil
import sys
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block that needs what a test cannot have, such as a cluster, follows this line and is compiled.
NOT_RUN = "<!-- not run -->\n"
BLOCK = re.compile(rf"^({NOT_RUN})?```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page):
    text, script = page.read_text(encoding="utf-8"), ModuleType("__main__")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "__main__", script)
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start(2))  # Tracebacks show the page's line.
            code = compile(padding + block[2], page, "exec")
            if not block[1]:
                exec(code, vars(script))
    return script


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    try:
        run_page(page)
    finally:
        plt.close("all")


def test_the_readme_example_gives_the_value_that_it_quotes():
    page = ROOT / "README.md"
    quoted = float(re.search(r"the exact value is ([\d.]+)", page.read_text(encoding="utf-8"))[1])
    var = run_page(page).var
    rounding = 5e-5  # It is quoted to four places, and the run is more precise than that.
    assert abs(var.value - quoted) < 4 * var.standard_error + rounding < 0.01 * quoted


def test_a_broken_block_fails_at_its_own_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nx = 0\n```\n{NOT_RUN}```python\ny\n```\n```python\n1 / x\n```\n")
    with pytest.raises(ZeroDivisionError) as caught:
        run_page(page)
    assert caught.traceback[-1].lineno + 1 == 9


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_files_exist(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_demo_prints_each_answer_near_the_exact_one():
    rows = runpy.run_path(ROOT / "examples" / "five_calls.py")["rows"]
    assert len(rows) == 3
    for _, found, exact in rows:
        assert abs(found.value - exact) < 4 * found.standard_error < 0.2 * exact


def test_the_copula_figures_are_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = runpy.run_path(ROOT / "examples" / "copula_densities.py")["figure"]
    assert [len(ax.lines) for ax in figure.axes] == [7, 5, 5, 5, 5]
    assert (tmp_path / "copula_densities.png").stat().st_size > 10_000
