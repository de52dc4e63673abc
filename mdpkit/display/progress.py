"""One self-erasing status line on standard error, for work that turns out to be long."""

import shutil
import sys
import threading
import time
from typing import Self

QUIET_SECONDS = 1.5
REFRESH_SECONDS = 0.2

_shown = threading.local()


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

    def __enter__(self) -> Self:
        self._depth: int = getattr(_shown, "depth", 0)
        _shown.depth = self._depth + 1
        return self

    def update(self, status: str) -> None:
        now = time.monotonic()
        if self._enabled and self._depth == 0 and now >= self._due:
            self._due = now + REFRESH_SECONDS
            line = f"{self._title}: {status} ({now - self._started:.0f} s)"
            self._write(line[: shutil.get_terminal_size((120, 24)).columns - 1])

    def __exit__(self, *_: object) -> None:
        _shown.depth = self._depth
        if self._width:
            self._write("")
            sys.stderr.write("\r")

    def _write(self, line: str) -> None:
        sys.stderr.write("\r" + line.ljust(self._width))
        sys.stderr.flush()
        self._width = len(line)


def _is_watched() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))
