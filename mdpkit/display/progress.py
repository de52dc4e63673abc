"""One self-erasing status line on standard error, for work that turns out to be long."""

import shutil
import sys
import threading
import time
from typing import Self

QUIET_SECONDS = 1.5
REFRESH_SECONDS = 0.2


class _Open(threading.local):
    def __init__(self) -> None:
        self.stack: list[Progress] = []


_open = _Open()


class Progress:
    """A context whose `update` rewrites the line; only the outermost of nested ones is seen.

    With `enabled` left at None, the line shows on a terminal and in a notebook.
    """

    def __init__(self, title: str, enabled: bool | None = None) -> None:
        self._title = title
        self._enabled = _is_watched() if enabled is None else enabled
        self._started = time.monotonic()
        self._due = self._started + (0 if enabled else QUIET_SECONDS)
        self._width = 0

    @staticmethod
    def report(status: str) -> None:
        """Update the innermost open context, if there is one."""
        if _open.stack:
            _open.stack[-1].update(status)

    @staticmethod
    def announce(status: str) -> None:
        """Show at once, on the outermost line, why a wait is about to begin."""
        if _open.stack:
            _open.stack[0].update(status, at_once=True)

    def __enter__(self) -> Self:
        self._enabled = self._enabled and not _open.stack
        _open.stack.append(self)
        return self

    def update(self, status: str, *, at_once: bool = False) -> None:
        now = time.monotonic()
        if self._enabled and (at_once or now >= self._due):
            self._due = now + REFRESH_SECONDS
            line = f"{self._title}: {status} ({now - self._started:.0f} s)"
            columns = shutil.get_terminal_size((120, 24)).columns
            self._write(line[: columns - 1])

    def __exit__(self, *_: object) -> None:
        _open.stack.remove(self)
        if self._width:
            self._write("")
            sys.stderr.write("\r")

    def _write(self, line: str) -> None:
        sys.stderr.write("\r" + line.ljust(self._width))
        sys.stderr.flush()
        self._width = len(line)


def _is_watched() -> bool:
    if sys.stderr is None:
        return False
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
