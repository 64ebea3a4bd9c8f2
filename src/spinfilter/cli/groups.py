"""Options that travel together, declared once as a dataclass and spread out for Typer."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any


def with_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with each parameter that is a dataclass replaced by that class's own fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = with_groups(parameter.annotation)
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(function, assigned=("__doc__", "__name__"), updated=())
    def flat(**values: Any) -> Any:
        for name, group in groups.items():
            own = {key: values.pop(key) for key in inspect.signature(group).parameters}
            values[name] = group(**own)
        return function(**values)

    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
