"""Running a command, and what happens when one fails.

Each command is the function `command` of the module with its name. Those modules import the
library inside that function, so that `--help` does not wait for NumPy and Numba.
"""

import atexit
import gc
import importlib
import sys
import warnings
from collections.abc import Iterable
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from typing import Any

import typer
from typer.core import TyperCommand

from spinfilter.cli import COMMANDS
from spinfilter.cli.heartbeat import heartbeat
from spinfilter.cli.options import with_groups
from spinfilter.cli.outputs import delivering
from spinfilter.cli.terminal import Tolerant, note, warn
from spinfilter.model.errors import InputError
from spinfilter.model.version import VERSION


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input ends in one line on standard error and exit status 1."""
    is_program = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
        # Importing and compiling make millions of objects that stay. Searching them for cycles,
        # as they appear and again at exit, would be a quarter of a short command's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    out, err, faults = Tolerant(sys.stdout), Tolerant(sys.stderr), []
    status: int | str | None = 1
    with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
        names = arguments[:1] if set(arguments[:1]) & set(COMMANDS) else COMMANDS
        app = build_app(names, arguments)
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            with heartbeat(out, err) if is_program else nullcontext():
                app(arguments, prog_name="spinfilter")
        except SystemExit as stop:
            status = stop.code
        except InputError as error:
            faults.append(str(error))
        except OSError as error:
            faults.append(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        out.flush()
        # A reader that has had enough, such as `head`, is no news to the user.
        if out.error and not isinstance(out.error, BrokenPipeError):
            faults.insert(0, f"standard output: {out.error.strerror or out.error}")
        if faults:
            note(f"error: {'. '.join(faults)}")
    sys.exit(status or int(out.error is not None))


def build_app(names: Iterable[str] = COMMANDS, arguments: Iterable[str] = ()) -> typer.Typer:
    """The application, with the commands called `names`. Their plots quote `arguments`."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in names:
        command = with_groups(importlib.import_module(f"spinfilter.cli.{name}").command)
        command = delivering(arguments)(command)
        # Left to itself, Click cuts the summary short to fit one line.
        summary = (command.__doc__ or "").partition("\n")[0]
        app.command(name, cls=_Command, short_help=summary)(command)
    return app


class _Command(TyperCommand):
    """Its help lists the flags that stand for a setup's keys last, under their own heading."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {"Arguments": [], "Options": []}
        for each in self.get_params(ctx):
            usual = "Arguments" if each.param_type_name == "argument" else "Options"
            if record := each.get_help_record(ctx):
                sections.setdefault(getattr(each, "rich_help_panel", "") or usual, []).append(
                    record
                )
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"spinfilter {VERSION}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """From a measured spectrum to nuclear-spin gates and pulse timings.

    Quantities take their unit: 403G, 36.3kHz, 5us, 90deg. Files and JSON results are in SI.
    """
