"""JSON: named lists at any depth, a list of points, or one point a line."""

import json
import re
from typing import Any

from spinfilter.files.measured.arrays import tables_of
from spinfilter.files.measured.contents import TOO_DEEP, Contents
from spinfilter.files.measured.source import Source
from spinfilter.files.measured.table import Tables, require_size
from spinfilter.files.measured.xarray_json import describe
from spinfilter.model.errors import InputError

# Not "[General]" or "[us]", with which a text table may start.
_START = re.compile(r"""\s*(?:\{\s*["'}]|\{\s*$|\[\s*[\[{]|\[\s*[-\d.]+\s*,[^\]]*\]?\s*$)""")
_REMARK = re.compile(r"^[ \t]*(?://|#|```).*", re.MULTILINE)
_SPACE = re.compile(r"\s*")


def read_json(source: Source) -> Tables | None:
    """The tables among the lists of numbers."""
    # Lines are emptied and not dropped, so that an error gives the right number.
    if not _START.match(text := _REMARK.sub("", source.text)):
        return None
    require_size(max(map(text.count, ",[{")))
    # As floats, since a whole number can be too long to convert later.
    decoder = json.JSONDecoder(object_hook=_from_pandas, parse_int=float)
    values, end = [], 0
    try:
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            value, end = decoder.raw_decode(text, space.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"is damaged JSON: line {error.lineno}: {error.msg}") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    contents = Contents()
    contents.add("", value := values[0] if len(values) == 1 else values)
    describe(contents, value)
    return tables_of(contents, source)


def _from_pandas(entries: dict[str, Any]) -> object:
    """pandas writes a column as {"0": ..., "1": ...}, or a table as its columns and data."""
    if len(entries) > 1 and all(key == str(i) for i, key in enumerate(entries)):
        return list(entries.values())
    names, rows = entries.get("columns"), entries.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        return entries | {"data": [names, *rows]}
    return entries
