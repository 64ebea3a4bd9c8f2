"""What programs can rely on: public names, parameters, members, commands and flags.

To store a release, run `python tests/public_surface.py > tests/released/VERSION.json` with it.
"""

import dataclasses
import inspect
import json

import typer

import spinfilter as sf
from spinfilter.cli.app import build_app
from spinfilter.control.design import DesignOptions


def surface():
    """A flat table, from a name such as "design(angle)" to what must stay true of it."""
    found = {}
    for name in sf.__all__:
        value = getattr(sf, name)
        found |= _class(name, value) if isinstance(value, type) else _function(name, value)
    for name, command in typer.main.get_command(build_app()).commands.items():
        found |= _command(f"spinfilter {name}", command)
    return found


def _function(name, function):
    found = {name: "callable"}
    parameters = list(inspect.signature(function).parameters.values())
    if parameters and parameters[-1].kind == inspect.Parameter.VAR_KEYWORD:
        shared = inspect.signature(sf.design).parameters
        parameters[-1:] = [shared[key] for key in DesignOptions.__annotations__]
    for place, each in enumerate(parameters):
        found[f"{name}({each.name})"] = {
            "place": None if each.kind == each.KEYWORD_ONLY else place,
            "default": "required" if each.default is each.empty else _plain(each.default),
        }
    return found


def _class(name, cls):
    if issubclass(cls, Exception):
        return {name: [base.__name__ for base in cls.__bases__]}
    found = _function(name, cls)
    fields = (
        [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    if issubclass(cls, tuple):
        found[f"{name} unpacks as"] = list(cls._fields)
    for key in [*fields, *dir(cls)]:
        if not key.startswith("_") and not (issubclass(cls, tuple) and hasattr(tuple, key)):
            member = getattr(cls, key, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found |= _function(f"{name}.{key}", member) if is_method else {f"{name}.{key}": "value"}
    return found


def _command(name, command):
    found, places = {name: "callable"}, iter(range(len(command.params)))
    for each in command.params:
        flags = [flag for flag in each.opts + each.secondary_opts if flag.startswith("-")]
        default = "required" if each.required else _plain(each.default)
        takes = "nothing" if getattr(each, "is_flag", False) else "one"
        takes = "many" if each.multiple or each.nargs < 0 else takes
        for spelling in flags or [f"argument {next(places)}"]:
            found[f"{name}({spelling})"] = {"place": None, "default": default, "takes": takes}
    return found


def _plain(default):
    if dataclasses.is_dataclass(default):
        return type(default).__name__
    return json.loads(json.dumps(default, default=repr))


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface().items())
    print("{", ",\n".join(lines), "}", sep="\n")
