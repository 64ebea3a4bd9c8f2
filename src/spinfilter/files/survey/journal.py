"""A survey file while it grows: locked, appended to centre by centre, and sorted at the end."""

import os
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from spinfilter.files.output import atomic, writing
from spinfilter.files.survey.layout import FORMAT, block_text, check_head, head_text, read_blocks
from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError, located
from spinfilter.model.survey import Jobs, Row


class Journal:
    """An open survey file. Memory holds only where each job's rows are, in 12 bytes a job.

    Attributes:
        maker: What computed its rows.
        is_closed: That was another release, so the file is only read.
    """

    def __init__(self, path: PathLike, file: BinaryIO, jobs: Jobs, stated: dict[str, str]) -> None:
        self._path, self._file, self._jobs, self._stated = path, file, jobs, stated
        self._starts, self._sizes = array("q"), array("i")
        self._last, self._in_order = -1, True
        head = head_text(stated)
        file.seek(0)
        if head.startswith(found := file.read(len(head))):
            self._append(head[len(found) :])
        with located(path):
            self.maker = check_head(file, stated)
            end = file.tell()
            for job, _, start, end in read_blocks(file, jobs, stated):
                self._note(job, start, end)
        self.is_closed = self.maker != (FORMAT, stated["version"])
        if not self.is_closed and file.seek(0, os.SEEK_END) > end:
            file.truncate(end)

    def __contains__(self, job: int) -> bool:
        return job < len(self._sizes) and self._sizes[job] > 0

    def add(self, job: int, rows: tuple[Row, ...]) -> None:
        """Put a job's rows on the disk."""
        start = self._file.seek(0, os.SEEK_END)
        self._append(text := block_text(self._jobs, job, rows))
        self._note(job, start, start + len(text))

    def results(self) -> Iterator[tuple[int, tuple[Row, ...]]]:
        """Each job's number and rows, read back from the file."""
        for job, rows, start, _ in read_blocks(self._file, self._jobs, self._stated):
            if start == self._starts[job]:
                yield job, rows

    def finish(self) -> None:
        """Put the rows in the order of their jobs, so that the file is the same on every run."""
        if self._in_order or self.is_closed:
            return
        with atomic(self._path) as final:
            final.write(head_text(self._stated))
            for start, size in zip(self._starts, self._sizes, strict=True):
                self._file.seek(start)
                final.write(self._file.read(size))
            if sys.platform == "win32":
                self._file.close()  # An open file cannot be replaced there.

    def _append(self, text: bytes) -> None:
        with writing(self._path):
            self._file.write(text)
            self._file.flush()
            os.fsync(self._file.fileno())

    def _note(self, job: int, start: int, stop: int) -> None:
        for index in (self._starts, self._sizes):
            index.frombytes(bytes(index.itemsize * max(0, job + 1 - len(index))))
        self._starts[job], self._sizes[job] = start, stop - start
        self._last, self._in_order = job, self._in_order and job > self._last


@contextmanager
def open_journal(path: PathLike, jobs: Jobs, stated: dict[str, str]) -> Iterator[Journal]:
    """The survey at `path`, new or resumed. A new one that gains no row is removed again."""
    with _locked(path):
        is_new = not Path(path).exists()
        with writing(path):
            file = Path(path).open("a+b")  # noqa: SIM115 (closing may fail on a full disk)
        try:
            yield Journal(path, file, jobs, stated)
        finally:
            with suppress(OSError):
                file.close()
                if is_new and Path(path).stat().st_size <= len(head_text(stated)):
                    Path(path).unlink()


@contextmanager
def _locked(path: PathLike) -> Iterator[None]:
    """Keep a second survey out. The system drops the lock if this process is killed."""
    survey = Path(path).resolve()
    lock = FileLock(survey.with_name(f".{survey.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{path}: another survey is writing to it") from None
    except (OSError, NotImplementedError):
        pass  # Some network file systems have no locks, and a survey should still run there.
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()
