"""The exit codes."""

from enum import IntEnum


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    INCOMPLETE = 3
    # What a shell reports for a program that SIGINT or SIGPIPE ends.
    INTERRUPTED = 130
    PIPE_CLOSED = 141
