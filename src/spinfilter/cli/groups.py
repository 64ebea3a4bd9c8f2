"""Options that travel together, declared once as a dataclass and spread out for Typer."""

import inspect
from collections.abc import Callable
from dataclasses import Field, is_dataclass
from functools import wraps
from typing import Annotated, Any


def with_groups(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with each parameter that is a dataclass replaced by that class's own fields."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = with_groups(parameter.annotation)
            parameters += inspect.signature(groups[name]).parameters.values()
            continue
        own = getattr(function, "__dataclass_fields__", {}).get(name, parameter.default)
        if isinstance(own, Field) and own.metadata:  # It was made by `option`.
            hint: Any = Annotated[parameter.annotation, own.metadata["option"]]
            parameter = parameter.replace(annotation=hint, default=own.default)
        parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(function, assigned=("__doc__", "__name__"), updated=())
    def flat(**values: Any) -> Any:
        for name, group in groups.items():
            given = {key: values.pop(key) for key in inspect.signature(group).parameters}
            values[name] = group(**given)
        return function(**values)

    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat
