"""The entry point: running a command, and what happens when one fails.

Each command is the function `command` of the module with its name. Those modules import the
library inside that function, so that `--help` does not wait for NumPy and Numba.
"""

import atexit
import gc
import importlib
import io
import sys
import warnings
from collections.abc import Iterable

import typer

from spinfilter.cli import COMMANDS
from spinfilter.cli.options import with_groups
from spinfilter.cli.terminal import note, use_plain_letters, warn
from spinfilter.model.errors import InputError
from spinfilter.model.version import VERSION


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input ends in one line on standard error and exit status 1."""
    if arguments is None:
        arguments = sys.argv[1:]
        # Importing and compiling make millions of objects that stay. Searching them for cycles,
        # as they appear and again at exit, would be a quarter of a short command's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    use_plain_letters(sys.stdout)
    use_plain_letters(sys.stderr)
    app = build_app(arguments[:1] if set(arguments[:1]) & set(COMMANDS) else COMMANDS)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(str(message))
        try:
            try:
                app(arguments, prog_name="spinfilter")
            finally:
                sys.stdout.flush()
        except InputError as error:
            note(f"error: {error}")
            sys.exit(1)
        except OSError as error:
            # What is still in the buffer would fail again, with a traceback, at exit.
            sys.stdout = io.StringIO()
            note(f"error: {error.filename or 'standard output'}: {error.strerror or error}")
            sys.exit(1)


def build_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """The application, with the commands called `names`."""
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
        # Left to itself, Click cuts the summary short to fit one line.
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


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
