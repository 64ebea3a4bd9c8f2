"""The kinds of file that spinfilter writes, as their names and their contents show them."""

import re
from pathlib import Path

from spinfilter.files.text import decode
from spinfilter.model.errors import InputError, with_article

# The endings that each kind may have. The first is the usual one.
_ENDINGS = {
    "register": (".toml",),
    "noise table": (".toml",),
    "gate": (".json",),
    "round": (".json",),
    "JSON report": (".json",),
    "survey": (".csv",),
    "table": (".csv", ".tsv"),
    "Python script": (".py",),
    "OpenQASM program": (".qasm", ".qasm3"),
    "NumPy archive": (".npz", ".zip"),
    "picture": (".png", ".pdf", ".svg"),
    "page": (".html",),
}
# Endings that promise some format. Any other, such as .txt, suits every kind.
_PROMISING = {ending for endings in _ENDINGS.values() for ending in endings} | {
    *(".xlsx", ".xlsm", ".xls", ".ods", ".docx", ".doc", ".xml", ".yaml", ".yml"),
    *(".npy", ".mat", ".h5", ".hdf5", ".nc", ".parquet", ".pkl", ".gz", ".ipynb", ".jpg", ".jpeg"),
}
_STARTS = {
    "picture": rb"\x89PNG|%PDF|<\?xml[^\0]{0,400}<svg",
    "page": rb'<!DOCTYPE html>[^\0]{0,200}"generator" content="spinfilter',
    "web page of another program": rb"(?i)\s*<(?:!doctype )?html",
    "NumPy archive": rb"PK\x03\x04[\0-\xff]{26}[\w-]+\.npy",
}
# The first that is found in a text decides.
_SIGNS = {
    "survey": r"\A# spinfilter survey",
    "round": r'\A\s*\{(?=[\s\S]*"shots"\s*:)(?=[\s\S]*"planned_for"\s*:)',
    "gate": r'\A\s*\{(?=[\s\S]*"target"\s*:)(?=[\s\S]*"format"\s*:)',
    "JSON report": r'\A\s*(?:\{\s*"|\[\s*[\[{\]])',
    "OpenQASM program": r"^OPENQASM\b",
    "Python script": r"^(?:import \w|from [\w.]+ import |def \w+\()",
    "register": r"""^[ \t]*(?:\[\[spin\]\]|(?:field|larmor|control)[ \t]*=[ \t]*["'])""",
    "setup": r"^[ \t]*(?:\[ *)?(?:pulse|device|rf|readout|line) *(?:\]|\.\w+ *=|= *\{)",
    "noise table": r"^\[+noise\b",
    # Ours have a heading of plain lower-case names.
    "table": r"\A(?:#.*\n)*[a-z]\w*(?:[,\t]|\n-?[\d.])",
    "table of measurements": r"^(?:[^#\n]*[,;\t ])?-?[\d.][\d.eE+-]*(?:[,;\t ]|$)",
}
_HEAD = 200_000  # Bytes, a multiple of every encoding's unit. Keys and headings come first.


def kind_of(path: Path) -> str | None:
    """What a file holds; None if it is empty, or text of no known kind."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    for kind, start in _STARTS.items():
        if re.match(start, head):
            return kind
    try:
        text = decode(head)
    except InputError:
        return "workbook or other binary file"
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, text, re.M)), None)


def require_fitting_name(path: Path, kind: str) -> None:
    """Refuse a name that promises another format than `kind` is written in."""
    ending = path.suffix.lower()
    if kind in _ENDINGS and ending in _PROMISING and ending not in _ENDINGS[kind]:
        raise InputError(
            f"{path}: {with_article(kind)} is not written as {ending}; name it *{_ENDINGS[kind][0]}"
        )
