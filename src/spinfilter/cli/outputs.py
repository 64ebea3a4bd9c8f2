"""A command's files. It only names them; they are written once it has printed its report."""

import shlex
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeVar

from spinfilter.cli.terminal import as_flags, note
from spinfilter.files.drafts import cancelled
from spinfilter.model.errors import InputError

Result = TypeVar("Result")


@dataclass
class _Output:
    path: Path
    write: Callable[[Path], object] | None
    text: Callable[[], str] | None = None
    fault: str | None = "not written (interrupted)"


_outputs: list[_Output] = []
_inputs: list[Path] = []
_arguments: list[str] = []


def save(
    path: Path | None, write: Callable[[Path], object], text: Callable[[], str] | None = None
) -> None:
    """Have `write(path)` called after the report, if a path was given.

    Args:
        text: The contents on one line, to print if no disk takes them.
    """
    if path is not None:
        _outputs.append(_Output(path, write, text))


def reading(inputs: Iterable[Path | None]) -> None:
    """Count these among the files that a page names as its source."""
    _inputs.extend(filter(None, inputs))


def draw(path: Path | None, describe: str, *args: object, **options: object) -> None:
    """As `save`, for a picture or a page. `describe` names the function that makes its chart."""

    def write(to: Path) -> None:
        from spinfilter.files.output import figure_format, save_figure
        from spinfilter.plots.origin import Origin

        chart = resolve_name(f"spinfilter.plots.{describe}")(*args, **options)
        origin = Origin(shlex.join(["spinfilter", *_arguments]), tuple(_inputs))
        if figure_format(to) == "html":
            from spinfilter.plots.page import as_page

            as_page(chart, origin, as_flags).save(to)
        else:
            from spinfilter.plots.picture import picture

            save_figure(picture(chart, origin), to)

    save(path, write)


def save_now(path: Path, write: Callable[[Path], Result]) -> Result | None:
    """For an export, whose report comes from writing it. None if no disk takes the file."""
    _outputs.append(output := _Output(path, None))
    try:
        return _attempt(output, write)
    except Exception:
        _outputs.pop()  # It refused its input, so there is no result to account for.
        raise


def saved(path: Path) -> None:
    """Count a file that grew while the command worked."""
    _outputs.append(_Output(path, None, fault=None))


@contextmanager
def delivering(arguments: Iterable[str] = ()) -> Iterator[None]:
    """Around a command: try each of its files, and say which were written and which not."""
    _outputs[:], _inputs[:], _arguments[:] = [], [], arguments
    faults = []
    try:
        try:
            yield
        except InputError as error:
            faults.append(str(error))
        except Exception:
            _write_all()  # A bug in the report must not cost the result.
            raise
        _write_all()
    except BaseException:
        if _outputs:
            failed = any(output.fault for output in _outputs)
            note(f"error: {_account()}" if failed else _account())
        raise
    if faults or any(output.fault for output in _outputs):
        raise InputError(". ".join([*faults, _account()] if _outputs else faults))
    if _outputs:
        note(_account())


def _write_all() -> None:
    sys.stdout.flush()
    for output in _outputs:
        try:
            if output.write and not cancelled.is_set():
                _attempt(output, output.write)
        except Exception as error:  # Matplotlib raises all kinds.
            output.fault = f"not written ({str(error) or type(error).__name__})"
    if cancelled.is_set():
        raise KeyboardInterrupt


def _attempt(output: _Output, write: Callable[[Path], Result]) -> Result | None:
    from spinfilter.files.output import WriteError

    before = _identity(output.path)
    try:
        result = write(output.path)
        output.fault = None
        return result
    except KeyboardInterrupt:
        # It may have come just after the file was replaced.
        output.fault = output.fault if _identity(output.path) == before else None
        raise
    except WriteError as error:
        output.fault = str(error).removeprefix(f"{output.path}: ")
    with suppress(OSError, InputError):
        spare = Path(tempfile.mkdtemp(prefix="spinfilter-"), output.path.name)
        try:
            result = write(spare)
        finally:
            with suppress(OSError):
                spare.parent.rmdir()  # Only if it is empty.
        output.fault += f", but is saved as {spare}"
        return result
    if output.text:
        print(output.text(), file=sys.stderr)
        output.fault += ", but its contents are the line above"
    return None


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return path.stat().st_ino, path.stat().st_mtime_ns
    return None


def _account() -> str:
    names: dict[str | None, list[str]] = {}
    for output in _outputs:
        names.setdefault(output.fault, []).append(str(output.path))
    written = names.pop(None, [])
    if len(written) > 3 and not names:  # Only a folder of results has so many.
        written = [f"{len(written)} files to {_outputs[0].path.parent}"]
    parts = [f"{', '.join(paths)}: {fault}" for fault, paths in names.items()]
    last = f"Wrote {', '.join(written)}" if written else "No file was replaced"
    return ". ".join([*parts, last])
