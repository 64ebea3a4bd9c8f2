"""Zip archives, which xlsx and npz files are, unpacked within a limit."""

import io
import zipfile
import zlib

from spinfilter.files.measured.table import MAX_MEGABYTES
from spinfilter.model.errors import InputError

MAX_MEMBERS = 2000


def unpack(data: bytes) -> dict[str, bytes]:
    """The members by name. No more is ever unpacked than the sizes that the archive declares."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS:
                raise InputError(f"has more than the limit of {MAX_MEMBERS:,} parts")
            if sum(member.file_size for member in members) > MAX_MEGABYTES * 1_000_000:
                raise InputError(f"unpacks to more than the limit of {MAX_MEGABYTES} MB")
            return {member.filename: _read(archive, member) for member in members}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        raise InputError("is damaged, cut short or encrypted; save it again") from None


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Python's other decompressors cannot be told when to stop.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("is packed in a way that neither xlsx nor npz files are")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)
