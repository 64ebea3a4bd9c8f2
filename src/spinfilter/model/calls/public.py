"""The decorators through which users' calls pass."""

import inspect
import reprlib
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, Unpack, get_args, get_origin, get_type_hints

from spinfilter.model.calls import wording
from spinfilter.model.calls.parameter import Loader, Parameter, WrongType
from spinfilter.model.calls.quantities import quantity_of
from spinfilter.model.errors import InputError, is_own_frame, unknown

Class = TypeVar("Class", bound=type)


class CallError(InputError, TypeError):
    """A wrong type or keyword. Programs may catch it as either."""


def public_function(
    function: Callable[..., Any], loaders: Mapping[str, Loader]
) -> Callable[..., Any]:
    """`function`, taking quantities with units, and text for each class in `loaders`."""
    return _reading(function, function.__name__, get_type_hints(function), loaders)


def public_class(**loaders: Loader) -> Callable[[Class], Class]:
    """Lets a dataclass, and each public method that has a quantity, take quantities with units."""

    def decorate(cls: Class) -> Class:
        name, own = cls.__name__, {cls.__name__: cls}
        for key, method in list(vars(cls).items()):
            if inspect.isfunction(method) and not key.startswith("_"):
                hints = get_type_hints(method, localns=own)
                reading = _reading(method, f"{name}.{key}", hints, loaders)
                if reading.__doc__ != method.__doc__:
                    setattr(cls, key, reading)
        hints = get_type_hints(cls, localns=own)
        start = _reading(vars(cls)["__init__"], name, hints, loaders, cls.__doc__)
        cls.__doc__, start.__doc__ = start.__doc__, None
        cls.__init__ = start  # type: ignore[misc]
        return cls

    return decorate


def _reading(
    function: Callable[..., Any],
    name: str,
    hints: dict[str, Any],
    loaders: Mapping[str, Loader],
    doc: str | None = None,
) -> Callable[..., Any]:
    signature = inspect.signature(function)
    parameters = {
        key: Parameter(key, hint, quantity_of(name, key), loaders)
        for key, hint in _parameter_hints(signature, hints).items()
    }
    ready = {key: each.ready_types(each.hint) for key, each in parameters.items()}
    places = [key for key, each in signature.parameters.items() if each.kind < each.KEYWORD_ONLY]

    def read(key: str, value: Any) -> Any:
        if key not in parameters:
            keywords = [each for each in parameters if each != "self"]
            raise CallError(f"{name}(): {unknown('keyword', key, keywords)}")
        parameter = parameters[key]
        try:
            return parameter.read(value)
        except WrongType as wrong:
            raise CallError(
                f"{name}(): {key} must be {wording.expected(parameter, parameter.hint)}, but"
                f" {'is' if wrong.args[0] is value else 'holds'} {_describe(wrong.args[0])}"
            ) from None
        except InputError as error:
            raise InputError(f"{name}(): {key}: {error}") from None

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        # The package's own calls are in SI, are many, and must take whatever a stored file holds.
        if is_own_frame(sys._getframe(1)):
            return function(*args, **keywords)
        values = list(args)
        for at, (key, value) in enumerate(zip(places, args, strict=False)):
            if type(value) not in ready[key] and key != "self":
                values[at] = read(key, value)
        for key, value in keywords.items():
            if type(value) not in ready.get(key, ()):
                keywords[key] = read(key, value)
        return function(*values, **keywords)

    note = wording.text_note(parameters.values())
    call.__doc__ = wording.with_paragraph(doc or function.__doc__, note)
    call.__signature__ = _widened(signature, parameters)  # type: ignore[attr-defined]
    return call


def _parameter_hints(signature: inspect.Signature, hints: dict[str, Any]) -> dict[str, Any]:
    """Each parameter's annotation, with those of `**options` spelt out."""
    found: dict[str, Any] = {}
    for key in signature.parameters:
        hint = hints.get(key, Any)
        found |= get_type_hints(get_args(hint)[0]) if get_origin(hint) is Unpack else {key: hint}
    return found


def _widened(signature: inspect.Signature, parameters: dict[str, Parameter]) -> inspect.Signature:
    shown = [
        each.replace(annotation=wording.annotation(parameters[key], parameters[key].hint))
        if key in parameters and key != "self"
        else each
        for key, each in signature.parameters.items()
    ]
    return signature.replace(parameters=shown)


def _describe(value: object) -> str:
    if value is None or isinstance(value, str | int | float):
        return reprlib.repr(float(value) if isinstance(value, float) else value)
    size = f" of {len(value)}" if isinstance(value, tuple | list) else ""
    return wording.with_article(type(value).__name__) + size
