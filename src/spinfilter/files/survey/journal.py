"""A survey file while it grows: locked, appended to centre by centre, and sorted at the end."""

import errno
import os
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from spinfilter.files.output import atomic
from spinfilter.files.survey.layout import block_text, check_head, head_text, read_blocks
from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError, located
from spinfilter.survey.centre import Row
from spinfilter.survey.settings import Plan


class Journal:
    """An open survey file. Memory holds only where each job's rows are, in 12 bytes a job."""

    def __init__(self, path: PathLike, file: BinaryIO, plan: Plan) -> None:
        self._path, self._file, self._plan = path, file, plan
        self._starts, self._sizes = array("q"), array("i")
        self._last, self._in_order = -1, True
        head = head_text(plan)
        file.seek(0)
        if head.startswith(found := file.read(len(head))):
            self._append(head[len(found) :])
        with located(path):
            check_head(file, plan)
            end = file.tell()
            for job, _, start, end in read_blocks(file, plan):
                self._note(job, start, end)
        if file.seek(0, os.SEEK_END) > end:
            file.truncate(end)

    def __contains__(self, job: int) -> bool:
        return job < len(self._sizes) and self._sizes[job] > 0

    def add(self, job: int, rows: tuple[Row, ...]) -> None:
        """Put a job's rows on the disk."""
        start = self._file.seek(0, os.SEEK_END)
        self._append(text := block_text(self._plan, job, rows))
        self._note(job, start, start + len(text))

    def results(self) -> Iterator[tuple[int, tuple[Row, ...]]]:
        """Each job's number and rows, read back from the file."""
        for job, rows, start, _ in read_blocks(self._file, self._plan):
            if start == self._starts[job]:
                yield job, rows

    def finish(self) -> None:
        """Put the rows in the order of their jobs, so that the file is the same on every run."""
        if self._in_order:
            return
        with atomic(self._path) as final:
            final.write(head_text(self._plan))
            for start, size in zip(self._starts, self._sizes, strict=True):
                self._file.seek(start)
                final.write(self._file.read(size))
            if sys.platform == "win32":
                self._file.close()  # An open file cannot be replaced there.

    def _append(self, text: bytes) -> None:
        with _writing(self._path):
            self._file.write(text)
            self._file.flush()
            os.fsync(self._file.fileno())

    def _note(self, job: int, start: int, stop: int) -> None:
        for index in (self._starts, self._sizes):
            index.frombytes(bytes(index.itemsize * max(0, job + 1 - len(index))))
        self._starts[job], self._sizes[job] = start, stop - start
        self._last, self._in_order = job, self._in_order and job > self._last


@contextmanager
def open_journal(path: PathLike, plan: Plan) -> Iterator[Journal]:
    """The survey at `path`, new or resumed. A new one that gains no row is removed again."""
    is_new = not Path(path).exists()
    with _writing(path):
        file = Path(path).open("a+b")  # noqa: SIM115 (closed below, where a full disk may fail it)
    empty = False
    try:
        with _locked(path, file):
            try:
                yield Journal(path, file, plan)
            finally:
                empty = not file.closed and os.fstat(file.fileno()).st_size <= len(head_text(plan))
    finally:
        with suppress(OSError):
            file.close()
            if is_new and empty:
                Path(path).unlink()


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None


@contextmanager
def _locked(path: PathLike, file: BinaryIO) -> Iterator[None]:
    """Keep a second survey out. The system drops the lock if this process is killed."""
    try:
        _lock(file, hold=True)
    except OSError as error:
        # Some network file systems have no locks, and a survey should still run there.
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise InputError(f"{path}: another survey is writing to it") from None
    try:
        yield
    finally:
        # Closing is not enough, because an executor's forked workers share the lock.
        with suppress(OSError, ValueError):
            _lock(file, hold=False)


def _lock(file: BinaryIO, *, hold: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        # A byte far past the rows, so that other programs can still read them.
        place = os.lseek(file.fileno(), 0, os.SEEK_CUR)
        os.lseek(file.fileno(), 2**40, os.SEEK_SET)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if hold else msvcrt.LK_UNLCK, 1)
        finally:
            os.lseek(file.fileno(), place, os.SEEK_SET)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if hold else fcntl.LOCK_UN)
