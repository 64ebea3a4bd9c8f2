"""A digest of all the source that goes into a kernel."""

import hashlib
import re
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_IMPORT = re.compile(rb"^ *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*|.*))", re.MULTILINE)


@cache
def digest(module: str) -> str:
    """Of a module's file, and of those in its top package that it imports, directly or not."""
    found, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A file's digest and its imports, as they were at first: a later edit is not what runs."""
    source, imported = _file(module).read_bytes(), []
    package = module if _is_package(module) else module.rpartition(".")[0]
    for plain, origin, names in _IMPORT.findall(source):
        name = resolve_name((plain or origin).decode(), package)
        if name.partition(".")[0] == module.partition(".")[0]:
            imported.append(name)
            if _is_package(name):
                members = (f"{name}.{each.decode()}" for each in re.findall(rb"\w+", names))
                imported += [member for member in members if _file(member).is_file()]
    return hashlib.sha256(source).hexdigest(), imported


def _is_package(module: str) -> bool:
    return _file(module).stem == "__init__"


@cache
def _file(module: str) -> Path:
    top, *inner = module.split(".")
    path = Path(sys.modules[top].__path__[0], *inner)
    return path / "__init__.py" if (path / "__init__.py").is_file() else path.with_suffix(".py")
