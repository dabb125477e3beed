import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from tests import limits_table

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
RELEASED = sorted(Path(__file__).parent.glob("releases/*/tutorials/*.md"))
BLOCK = re.compile(r"^(?:[^\n]*`([\w./-]+)`:\n\n)?```(\w+)\n((?s:.*?))^```", re.M)


def program(page):
    return "\n".join(code for _, kind, code in BLOCK.findall(page.read_text()) if kind == "python")


def assert_reads_as(output, printed):
    """An ellipsis in the docs stands for anything, and spacing does not count."""
    parts = (r"\s+".join(map(re.escape, part.split())) for part in printed.split("…"))
    assert re.fullmatch(r"\s*" + ".*?".join(parts) + r"\s*", output, re.S), output


@pytest.mark.parametrize("page", [p for p in PAGES if program(p)], ids=lambda page: page.name)
def test_a_pages_python_runs_as_printed(page, tmp_path):
    (tmp_path / "page.py").write_text(program(page))
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def typed(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[1] != "text"]


def printed(page):
    return [text for _, kind, text in BLOCK.findall(page.read_text()) if kind == "text"]


def assert_still_prints(outputs, released):
    """There may be new lines, and other counts of visits."""
    for output, text in zip(outputs, printed(released), strict=True):
        text = re.sub(r"(?m)^[├└]─.*|\(\d+% to \d+%\)", "", text)
        assert_reads_as(output, "…".join(["", *text.splitlines(), ""]))


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_runs_as_printed(page, tmp_path):
    outputs = follow(page, tmp_path)
    for output, text in zip(outputs, printed(page), strict=True):
        assert_reads_as(output, text)
    for released in RELEASED:
        if typed(released) == typed(page):
            assert_still_prints(outputs, released)


@pytest.mark.parametrize(
    "page",
    [page for page in RELEASED if typed(page) not in map(typed, TUTORIALS)],
    ids=lambda page: f"{page.parts[-3]}-{page.name}",
)
def test_a_releases_tutorial_still_runs(page, tmp_path):
    """Those whose programs have since been rewritten."""
    assert_still_prints(follow(page, tmp_path), page)


def follow(page, tmp_path):
    """A block after "`name`:" is a file, and `sh` is typed. Gives the output for each `text`."""
    (work := tmp_path / "work").mkdir()
    shell = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        # What a tutorial installs stays in its own folder. To pip, 0 switches isolation off.
        "PYTHONPATH": str(tmp_path / "site"),
        "PIP_TARGET": str(tmp_path / "site"),
        "PIP_NO_BUILD_ISOLATION": "0",
        "PIP_NO_DEPS": "1",
        "PIP_NO_INDEX": "1",
    }
    outputs = []
    for name, kind, text in BLOCK.findall(page.read_text()):
        if kind == "sh":
            command = ["bash", "-ec", text]
            done = subprocess.run(command, cwd=work, env=shell, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif kind == "text":
            outputs.append(done.stdout)
        else:
            assert name, f"this block has no file name:\n{text}"
            (work / name).parent.mkdir(exist_ok=True)
            (work / name).write_text(text)
    assert outputs
    return outputs


def test_the_notebook_runs_in_a_kernel_and_shows_what_is_saved_in_it(tmp_path):
    def shown(notebook):
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
        return [output.get("text") or dict(output.data) for output in outputs]

    notebook = nbformat.read(DOCS / "tutorials" / "first-search.ipynb", as_version=4)
    saved = shown(notebook)
    nbclient.execute(notebook, cwd=tmp_path, timeout=60)
    assert shown(notebook) == saved
    assert any("<details" in output["text/html"] for output in saved if isinstance(output, dict))


def test_the_table_of_settings_that_do_not_apply_is_the_engines_own():
    assert limits_table.TABLE.findall(limits_table.PAGE.read_text()) == [limits_table.table()]


def test_the_site_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "-f", ".mkdocs.yml", "-d", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
