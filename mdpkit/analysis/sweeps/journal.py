"""The results file: a header line that identifies the study, then one line of JSON for each finished point.

Lines are only ever appended, each in one write, so a kill can damage no more than the last.
"""

import base64
import errno
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdpkit.analysis.sweeps.identity import Identity
from mdpkit.analysis.sweeps.work import Outcome, Task
from mdpkit.errors import ModelError

FORMAT = "mdpkit sweep"
VERSION = 1
LONGEST_HEADER = 10_000


class Journal:
    def __init__(self, stream: BinaryIO, path: Path) -> None:
        self._stream = stream
        self._path = path

    def load(self, study: Identity, count: int) -> dict[int, Outcome]:
        """Give the finished points, and make the file ready for more. A file that is refused stays as it was."""
        header = _line({"format": FORMAT, "version": VERSION, "points": count, "study": study.digests})
        self._stream.seek(0)
        first = self._stream.readline(LONGEST_HEADER)
        if not first.endswith(b"\n") and header.startswith(first):  # empty, or killed in its first write
            self._stream.truncate(0)
            self._write(header)
            return {}
        self._check_header(first, study)
        outcomes: dict[int, Outcome] = {}
        whole = len(first)
        for line_number, line in enumerate(self._stream, 2):
            if line.endswith(b"\n"):
                number, outcome = self._parse(line, line_number, count)
                outcomes.setdefault(number, outcome)
                whole += len(line)
        self._stream.truncate(whole)
        return outcomes

    def add(self, task: Task, outcome: Outcome) -> None:
        row: dict[str, Any] = {"point": task.number, "results": outcome.results, "error": outcome.error}
        # Only for people who read the file: the header vouches for the points.
        row["parameters"] = {name: item for name, item in task.point.items() if isinstance(item, str | int | float)}
        if outcome.warning:
            row["warning"] = outcome.warning
        if outcome.values is not None:
            row["values"] = base64.b64encode(outcome.values.astype("<f8").tobytes()).decode()
        self._write(_line(row))

    def _write(self, line: bytes) -> None:
        with _named_errors(self._path):
            self._stream.write(line)
            self._stream.flush()

    def _check_header(self, line: bytes, study: Identity) -> None:
        try:
            header = json.loads(line)
            is_ours = line.endswith(b"\n") and header["format"] == FORMAT
            version = header["version"]
            theirs = dict(header["study"]) if version == VERSION else {}
        except (ValueError, KeyError, TypeError, RecursionError):
            is_ours = False
        if not is_ours:
            raise ModelError(f"{self._path} is not the results file of a sweep; name another file")
        if version != VERSION:
            raise ModelError(f"{self._path} has format version {version!r}, and this mdpkit reads version {VERSION}")
        if differences := study.differences(theirs):
            raise ModelError(
                f"{self._path} holds a different study (it differs in: {', '.join(differences)}); "
                "name another file, or delete this one to start again"
            )

    def _parse(self, line: bytes, line_number: int, count: int) -> tuple[int, Outcome]:
        try:
            row = json.loads(line)
            number = row["point"]
            values = np.frombuffer(base64.b64decode(row["values"], validate=True), "<f8") if "values" in row else None
            outcome = Outcome(row["results"], row["error"], row.get("warning"), values)
            if type(number) is int and 0 <= number < count and _is_well_formed(outcome):
                return number, outcome
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise ModelError(f"{self._path}, line {line_number}, is damaged; delete that line to have its point done again")


def _is_well_formed(outcome: Outcome) -> bool:
    has_succeeded = isinstance(outcome.results, dict) and outcome.error is None
    has_failed = outcome.results is None and isinstance(outcome.error, str)
    return (has_succeeded or has_failed) and isinstance(outcome.warning, str | None)


@contextmanager
def open_journal(name: str | os.PathLike[str]) -> Iterator[Journal]:
    if not isinstance(name, str | os.PathLike):
        raise ModelError(f"resume must be the path of a results file, not {name!r}")
    path = Path(os.path.expanduser(name))
    with _named_errors(path):
        if path.exists() and not path.is_file():
            raise ModelError(f"cannot keep results in {path}: it is a folder or a device, not a file")
        stream = path.open("a+b")
    try:
        _lock(stream, path)
        _locked.add(stream)
        yield Journal(stream, path)
    finally:
        _locked.discard(stream)
        with _named_errors(path), stream:
            os.fsync(stream.fileno())


def _lock(stream: BinaryIO, path: Path) -> None:
    """This lock belongs to the open file, not the process. The system drops it when a killed sweep's files close."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # otherwise the file system has no locks
                raise ModelError(f"another sweep is writing to {path}") from None


def _let_go() -> None:
    """A forked worker shares the open file, and would hold its lock after the sweep has ended."""
    while _locked:
        with open(os.devnull, "r+b") as nothing:
            os.dup2(nothing.fileno(), _locked.pop().fileno())


_locked: set[BinaryIO] = set()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror or error
        raise ModelError(f"cannot keep results in {path}: {cause}") from None


def _line(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content).encode() + b"\n"
