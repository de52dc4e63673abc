"""Every example in the README and the manual runs, and every link leads somewhere."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

pytestmark = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_session(text, page, names):
    session = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
    report = []
    failed = doctest.DocTestRunner(optionflags=OPTIONS).run(session, out=report.append, clear_globs=False).failed
    assert not failed, "".join(report)
    names.update(session.globs)


def run_commands(text):
    """Run each mdpkit command; output shown under it must be what it prints, with ... for anything."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "COLUMNS": "120",
    }
    for command, shown in re.findall(r"^\$ (mdpkit(?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        done = subprocess.run(command, shell=True, env=environment, capture_output=True, text=True, timeout=300)
        printed = done.stdout + done.stderr
        assert done.returncode == 0 or shown.strip(), f"{command}\n{printed}"
        assert not shown.strip() or doctest.OutputChecker().check_output(shown, printed, OPTIONS), (
            f"{command}\n{printed}"
        )


def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {"__name__": "__main__"}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "pycon", "console", "text", "sh"), f"a block of {language!r} would not be run"
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "pycon":
            run_session(text, page, names)
        elif language == "console":
            run_commands(text)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def test_links(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and not anchor.startswith("mdpkit."):  # the site's build checks links to objects
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
