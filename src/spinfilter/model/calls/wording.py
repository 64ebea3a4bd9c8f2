"""What a parameter takes, in words for messages and as an annotation for `help`."""

import inspect
import os
import re
import textwrap
from collections import abc, defaultdict
from collections.abc import Iterable, Iterator
from types import NoneType
from typing import Any, Literal, get_args, get_origin

import numpy as np

from spinfilter.model.calls.parameter import Parameter, alternatives
from spinfilter.model.calls.quantities import SI_UNITS
from spinfilter.model.units import EXAMPLES

_WORDS = {
    int: "a whole number",
    bool: "True or False",
    str: "text",
    Literal: "text",
    os.PathLike: "a path",
    abc.Callable: "a function",
    dict: "a dict",
}


def expected(parameter: Parameter, hint: Any) -> str:
    """Such as 'a Register or a path', or 'a number in s or text such as "5us"'."""
    words = []
    for option in alternatives(hint):
        origin, parts = get_origin(option) or option, get_args(option)
        if option in (float, np.ndarray):
            unit = f" in {SI_UNITS[parameter.kind]}" if parameter.kind in SI_UNITS else ""
            words.append(("a number" if option is float else "numbers") + unit)
            words += [f"text such as {text}" for text in _texts(parameter, option)]
        elif origin in _WORDS:
            words.append(_WORDS[origin])
        elif parts:
            inner = [expected(parameter, part) for part in parts if part is not ...]
            each = f"({'; '.join(inner)})" if len(inner) > 1 else f"a list (each {inner[0]})"
            words.append(each if len(set(inner)) > 1 or len(inner) < 2 else f"{len(inner)} values")
        elif option is not NoneType:
            words.append(with_article(option.__name__))
            words += _texts(parameter, option)
    return " or ".join(dict.fromkeys(words))


def with_article(noun: str) -> str:
    """The noun with its "a" or "an"."""
    return f"{'an' if re.match('(?i)[aei]|o(?!ne)', noun) else 'a'} {noun}"


def annotation(parameter: Parameter, hint: Any) -> str:
    """`hint` as it would be written, with the text and paths that are read in place of values."""
    names = []
    for option in alternatives(hint):
        origin, parts = get_origin(option) or option, get_args(option)
        name = {NoneType: "None", np.ndarray: "ArrayLike", Literal: "str"}.get(origin)
        if parts and origin in (tuple, abc.Iterable, abc.Sequence):
            inner = ("..." if part is ... else annotation(parameter, part) for part in parts)
            name = f"{origin.__name__}[{', '.join(inner)}]"
        names.append(name or origin.__name__)
        for text in _texts(parameter, option):
            names += ["str", "PathLike"] if text == "a path" else ["str"]
    return " | ".join(dict.fromkeys(names))


def text_note(parameters: Iterable[Parameter]) -> str:
    """A sentence for the docstring on which parameters take text, or nothing if none does."""
    takers = defaultdict(list)
    for parameter in parameters:
        for text in dict.fromkeys(_all_texts(parameter, parameter.hint)):
            takers[text].append(f"`{parameter.name}`")
    parts = [f"{text} for {', '.join(names)}" for text, names in takers.items()]
    return f"Also takes {'; '.join(parts)}." if parts else ""


def with_paragraph(doc: str | None, note: str) -> str | None:
    """The docstring with `note` as a paragraph ahead of its first section."""
    if not (doc and note):
        return doc
    paragraphs = inspect.cleandoc(doc).split("\n\n")
    headed = [text.partition("\n")[0].removesuffix(":").isalpha() for text in paragraphs]
    paragraphs.insert([*headed, True].index(True), textwrap.fill(note, 96))
    return "\n\n".join(paragraphs)


def _all_texts(parameter: Parameter, hint: Any) -> Iterator[str]:
    for option in alternatives(hint):
        yield from _texts(parameter, option)
        if get_origin(option) in (tuple, abc.Iterable, abc.Sequence):
            for part in get_args(option):
                yield from _all_texts(parameter, part)


def _texts(parameter: Parameter, option: Any) -> list[str]:
    """An example of the text that may stand for `option`, if any may."""
    if loader := parameter.loaders.get(getattr(option, "__name__", "")):
        return [loader.text]
    if parameter.kind == "count":
        return ['"2:64:2"'] * (option is np.ndarray)
    if not parameter.kind or option not in (float, np.ndarray):
        return []
    example = EXAMPLES[parameter.kind].split(" or ")[0]
    return [f'"{example}"' + ' or "FIRST:LAST:POINTS"' * (option is np.ndarray)]
