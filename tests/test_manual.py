"""The examples in the README, in docs/ and in examples/ run as written."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda p: p.name)
def test_python_blocks(page):
    scope = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), scope)


@pytest.mark.parametrize(
    "line",
    [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if line.startswith("qbsa ")
    ],
)
def test_commands(line):
    command = [sys.executable, "-m", "qbsa_num", *shlex.split(line, comments=True)[1:]]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr


def test_the_readme_shows_real_output():
    (session,) = blocks(ROOT / "README.md", "pycon")
    test = doctest.DocTestParser().get_doctest(session, {}, "README.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("assign_state.py", "credible interval"),
        ("derive_prior.py", "0.02137 from the closed form"),  # (1/2)·5·4/(3·12·13)
        ("verify_paper.py", "rule of succession for pure states: proved"),
    ],
)
def test_scripts(script, expected, capsys):
    runpy.run_path(f"examples/{script}", run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_script_that_draws_the_readmes_figure(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["plot_posterior.py", "out.png"])
    runpy.run_path("examples/plot_posterior.py", run_name="__main__")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
