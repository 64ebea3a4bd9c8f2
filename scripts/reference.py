"""Write docs/commands.md and docs/api.md from the help texts and docstrings."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path

import typer

import spinfilter as sf
from spinfilter.cli.app import build_app
from spinfilter.cli.setup_options import OVERRIDES

DOCS = Path(__file__).resolve().parent.parent / "docs"
SECTIONS = {
    "model": "Registers, sequences and gates as values",
    "files": "Files",
    "control": "Gates and experiments",
    "infer": "Spectra, plans and fits",
    "hardware": "Exports",
    "interface": "Plots",
    "evolve": "Exact evolution, and other simulators",
    "filters": "Filters",
    "survey": "Random centres",
}
TYPES = {
    "`Time`, `Frequency`, `FieldStrength`, `Angle`, `Fraction`, `Length`, `Gamma`, `Density`": (
        'A number in SI, text such as `"403 G"`, or a quantity of pint or Astropy'
    ),
    "`PerTarget`": "One `Angle`, or one for each target",
    "`Values`": 'One quantity, an array or a list of them, or a sweep such as `"1us:10us:500"`',
    "`Counts`": 'One whole number, several, or a sweep such as `"2:64:2"`',
    "`RegisterLike`, `GateLike`, `SetupLike`, `TracesLike`": "The value, or the path of its file",
    "`PulseLike`": 'A `Pulse`, or a width such as `"40ns"`',
    "`Seconds`, `Hertz`, `Tesla`, `Radians`, `Share`": "A quantity, which is held as a float",
    "`Many[X]`": "Any iterable of X, which is held as a tuple",
    "`Held[A, B]`": "An A, which is held as a B",
}


def commands():
    """The command reference."""
    lines = [
        "# Commands",
        "",
        "Quantities take their unit: `403G`, `36.3kHz`, `5us`, `90deg`. Results go to standard"
        " output, and warnings and progress to standard error. The exit status is 0 with a"
        " result, even a poor one, 1 for input that cannot be used or [output that"
        " fails](outputs.md), 2 for a mistyped command or option, and 130 after Ctrl-C.",
        "",
        "This page is written by `scripts/reference.py` from the commands' `--help`.",
    ]
    overrides = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        text = inspect.cleandoc(command.help).replace("\b\n", "")
        lines += ["", f"## `spinfilter {name}`", "", text, ""]
        lines += ["| Argument | Meaning | Default |", "|---|---|---|"]
        behind = [p for p in command.params if getattr(p, "rich_help_panel", "") == OVERRIDES]
        lines += (
            _parameter_row(each)
            for each in command.params
            if each not in behind and not getattr(each, "hidden", False)
        )
        for each in behind:
            overrides.setdefault((each.opts[0], each.metavar, each.help), []).append(name)
    lines += [
        "",
        "## Flags in place of a setup's keys",
        "",
        "Each of these beats one key of the [setup file](setup.md), for one run.",
        "",
        "| Flag | Key, and its meaning | Commands |",
        "|---|---|---|",
    ]
    for (flag, metavar, text), names in overrides.items():
        lines.append(f"| `{flag} {metavar}` | {text} | {', '.join(names)} |")
    return "\n".join(lines) + "\n"


def _parameter_row(parameter):
    flags = [flag for flag in parameter.opts if flag.startswith("-")]
    spelling = f"{', '.join(flags)} {parameter.metavar or ''}".strip() or parameter.name.upper()
    stated = parameter.default is not None and parameter.default is not False
    default = "required" if parameter.required else f"`{parameter.default}`" * stated
    cells = (f"`{spelling}`", parameter.help or "", default)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def api():
    """The API reference."""
    lines = [
        "# Python API",
        "",
        "`import spinfilter as sf` gives the names below. They, and the members listed with them,"
        " stay compatible from release to release; submodules do not. Numbers are in SI with"
        " ordinary frequencies: Hz, s, T, rad. The signatures use these names for what an"
        " argument may be.",
        "",
        "| Type | Takes |",
        "|---|---|",
        *(f"| {names} | {meaning} |" for names, meaning in TYPES.items()),
        "",
        "This page is written by `scripts/reference.py` from the docstrings.",
    ]
    sections = defaultdict(list)
    for name in sf.__all__:
        layer = _home(getattr(sf, name)).split(".")[1]
        sections["interface" if layer == "plots" else layer].append(getattr(sf, name))
    for layer, title in SECTIONS.items():
        lines += ["", f"## {title}"]
        for value in sorted(sections.pop(layer, []), key=lambda v: (_home(v), v.__name__)):
            node = ast.parse(inspect.getsource(value)).body[0]
            describe = _class if isinstance(node, ast.ClassDef) else _function
            lines += ["", f"### `{node.name}`", "", "```text", *describe(node, value), "```"]
    if sections:
        raise ValueError(f"no section for {list(sections)}")
    return "\n".join(lines) + "\n"


def _home(value):
    return inspect.unwrap(value).__module__


def _signature(node, function=None):
    own = {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
    for name, added in inspect.signature(function).parameters.items() if function else ():
        if name not in own:
            node.args.kwarg = None
            node.args.kwonlyargs.append(ast.arg(name))
            node.args.kw_defaults.append(ast.Constant(added.default))
    for at, default in enumerate(node.args.kw_defaults if function else ()):
        value = inspect.unwrap(function).__globals__.get(getattr(default, "id", ""))
        if isinstance(value, int | float):  # The name of a constant would tell a reader nothing.
            node.args.kw_defaults[at] = ast.Constant(value)
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    return f"{node.name}({arguments}) -> {ast.unparse(node.returns)}"


def _function(node, function):
    return [_signature(node, function), "", inspect.getdoc(function)]


def _class(node, cls):
    fields, members = [], []
    for item in node.body:
        if isinstance(item, ast.AnnAssign):
            name, hint = item.target.id, ast.unparse(item.annotation)
            value = re.sub(r"^default\((.*)\)$", r"\1", ast.unparse(item.value or []))
            if name == "_" or not name.startswith("_"):
                fields.append("*" if name == "_" else f"{name}: {hint}" + (value and f"={value}"))
        elif isinstance(item, ast.FunctionDef) and not item.name.startswith("_"):
            is_property = any("property" in ast.unparse(each) for each in item.decorator_list)
            spelling = item.name if is_property else _signature(item)
            members.append(f".{spelling}: {ast.get_docstring(item).splitlines()[0]}")
    if any("kw_only=True" in ast.unparse(each) for each in node.decorator_list):
        fields.insert(0, "*")
    head = f"{node.name}({', '.join(fields) or ', '.join(map(ast.unparse, node.bases))})"
    return [head, "", inspect.getdoc(cls), *(["", *members] if members else [])]


if __name__ == "__main__":
    for page, text in (("commands.md", commands()), ("api.md", api())):
        (DOCS / page).write_text(text, encoding="utf-8", newline="\n")
