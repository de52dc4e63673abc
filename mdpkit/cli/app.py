"""The commands put together, and every way in which a run can end."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

import mdpkit
from mdpkit.cli import terminal
from mdpkit.cli.compare import compare
from mdpkit.cli.prove import prove
from mdpkit.cli.rental import rental
from mdpkit.cli.reproduce import reproduce
from mdpkit.cli.solve import solve
from mdpkit.cli.status import Status
from mdpkit.errors import ConvergenceError, MdpkitError, ModelError

# Boxed help would cut long flags short in a narrow terminal.
app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
app.command()(rental)
app.command()(reproduce)
for _command in (solve, compare, prove):
    app.command(epilog=f"The gallery: {', '.join(mdpkit.gallery.MODELS)}.")(_command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        terminal.write(f"mdpkit {mdpkit.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Solve Markov decision processes, with an error bound on every answer.

    To begin, try: mdpkit rental --example
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default that of this process, and give its exit code."""
    terminal.prepare_streams()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: terminal.warn(message)
        try:
            return _run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        except BrokenPipeError:
            _drop_unwritten_output()
            return Status.PIPE_CLOSED
        except Exception as error:
            status, message = _diagnose(error)
            if sys.flags.dev_mode and status == Status.FAILED:
                raise
            terminal.complain(message)
            _drop_unwritten_output()
            return status


def _run(arguments: list[str]) -> int:
    """Typer's own runner would box its errors, and report a closed pipe as a failure."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("mdpkit", arguments) as context:
            return int(command.invoke(context))
    except typer.Exit as done:
        return done.exit_code


def _diagnose(error: Exception) -> tuple[Status, str]:
    # The class of usage errors lives in Click or in Typer, depending on the version.
    if hasattr(error, "format_message"):
        return Status.BAD_INPUT, error.format_message()
    if isinstance(error, ModelError):
        return Status.BAD_INPUT, str(error)
    if isinstance(error, ConvergenceError):
        return Status.INCOMPLETE, str(error)
    if isinstance(error, MdpkitError | OSError):
        return Status.FAILED, str(error)
    if isinstance(error, MemoryError):
        return Status.FAILED, "out of memory"
    return Status.FAILED, f"a fault in mdpkit ({type(error).__name__}: {error}); python -X dev -m mdpkit shows where"


def _drop_unwritten_output() -> None:
    """Python would try again as it exits, and report the failure at length."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
