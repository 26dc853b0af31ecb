"""The manual tells the truth: its examples run, its links work, and nothing is left out."""

import doctest
import os
import re
import shlex
import subprocess
import sys

import pytest
import yaml
from harness import PATIENCE_S, ROOT, gr_isac
from listings import assert_prints_what_is_shown, listings, runnable

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_in(folder, command):
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if listings(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path):
    for code in listings(page, "python"):
        if code.startswith(">>>"):
            session = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
            assert doctest.DocTestRunner().run(session).failed == 0
        else:
            run_in(tmp_path, [sys.executable, "-c", code])


def test_commands_run_and_print_what_is_shown(tmp_path):
    """The README's are those of qa_demo.py."""
    page = ROOT / "docs/commands.md"
    lines = runnable(page)
    command = f'gr_isac() {{ {shlex.quote(sys.executable)} -m gnuradio.isac.cli "$@"; }}'
    script = "\n".join([command, *lines]).replace("./run ", "gr_isac ")
    printed = run_in(tmp_path, ["bash", "-e", "-c", script])
    assert printed
    assert_prints_what_is_shown(page, printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_page_block_example_and_command_is_listed():
    labels = [yaml.safe_load(path.read_text())["label"] for path in ROOT.glob("grc/*.yml")]
    commands = re.findall(r"^  (\w+)  ", gr_isac("--help").stdout, re.MULTILINE)
    assert "demo" in commands
    for page, names in {
        "README.md": [f"docs/{page.name}" for page in PAGES[1:]],
        "docs/blocks.md": labels + [f"`{path.stem}`" for path in ROOT.glob("apps/*.grc")],
        "docs/commands.md": [f"`{command}" for command in commands],
    }.items():
        assert [name for name in names if name not in (ROOT / page).read_text()] == []
