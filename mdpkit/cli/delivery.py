"""Where a command's answer goes: the screen, the output file and the report."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

from mdpkit.cli import terminal
from mdpkit.cli.status import Status
from mdpkit.errors import ModelError
from mdpkit.io import write
from mdpkit.io.atomic import check_writable, write_atomic
from mdpkit.io.strict_json import to_json
from mdpkit.io.tables.writer import TABLE_WRITERS

PAGES = [".html", ".htm"]


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Each form of an answer is made only if it is asked for."""

    show: Callable[[], None]
    record: Callable[[], object]  # for JSON
    table: Callable[[], object]  # anything that `write` takes
    page: Callable[[], str] | None = None
    stored: object = None  # for a .mdpkit file
    texts: Mapping[str, Callable[[], str]] = field(default_factory=dict)  # for other kinds of file, by suffix
    failures: Sequence[str] = ()


class Delivery:
    """Checks the destinations when it is made, which is before the work."""

    def __init__(
        self,
        as_json: bool,
        output: str | None,
        report: str | None = None,
        *,
        others: Mapping[str, str | None] | None = None,
        suffixes: Iterable[str] = TABLE_WRITERS,
        has_page: bool = False,
    ) -> None:
        named = {**(others or {}), "--output": output, "--report": report}
        paths = {role: as_path(role, name) for role, name in named.items() if name is not None}
        for (first, one), (second, other) in combinations(paths.items(), 2):
            if _is_same_file(one, other):
                raise ModelError(f"{second} {other} would overwrite {first}; name another file")
        self._as_json = as_json
        self._output = paths.get("--output")
        self._report = paths.get("--report")
        if self._output is not None:
            _check_destination(self._output, list(suffixes), has_page)
        if self._report is not None:
            _check_destination(self._report, PAGES, has_page)

    def send(self, answer: Answer) -> Status:
        """Print first, so that a file that fails loses nothing; but write the files even if the reader has left."""
        try:
            if self._as_json:
                terminal.write(to_json(answer.record()))
            else:
                answer.show()
        except OSError:
            self._write(answer)
            raise
        for failure in answer.failures:
            terminal.complain(failure)
        self._write(answer)
        return Status.INCOMPLETE if answer.failures else Status.DONE

    def _write(self, answer: Answer) -> None:
        if self._output is not None:
            suffix = self._output.suffix.lower()
            if suffix == ".json":
                write_atomic(self._output, to_json(answer.record()) + "\n")
            elif suffix in answer.texts:
                write_atomic(self._output, answer.texts[suffix]())
            else:
                write(answer.stored if suffix == ".mdpkit" else answer.table(), self._output)
        if self._report is not None and answer.page is not None:
            write_atomic(self._report, answer.page())


def frame(rows: Iterable[Mapping[str, Any]]) -> object:
    """Make a table in which a gap does not turn whole numbers into floats."""
    import pandas as pd

    return pd.DataFrame(list(rows), dtype=object)


def as_path(role: str, name: str) -> Path:
    if not name.strip():
        raise ModelError(f"{role} has an empty name")
    return Path(os.path.expanduser(name))


def _check_destination(path: Path, suffixes: list[str], has_page: bool) -> None:
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        hint = "; for a page, use --report" if has_page and suffix in PAGES else ""
        raise ModelError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}{hint}")
    check_writable(path)


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
