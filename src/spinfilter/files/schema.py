"""What the files' schemas share: strictness, versions, and one-line errors."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, create_model, model_validator

from spinfilter.files.text import PathLike, decode, read_bytes
from spinfilter.model.errors import InputError, unknown
from spinfilter.model.held import held_type


class Table(BaseModel):
    """A table of a file. It takes no unknown key, no NaN, and no text in place of a number."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            raise InputError("must be a table of keys and values")
        for key in data:
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return data


Schema = TypeVar("Schema", bound=Table)


def schema_of(model: Any, /, **types: Any) -> type[Table]:
    """The keys and defaults of a dataclass. `types` replace its own, where a file's differ."""
    keys: dict[str, Any] = {
        key.name: (
            types.get(key.name, held_type(key.type)),
            ... if key.default is MISSING else key.default,
        )
        for key in fields(model)
    }
    return create_model(model.__name__, __base__=Table, **keys)


def validate(schema: type[Schema], data: object) -> Schema:
    """`data` checked against `schema`. The first fault becomes an InputError with its place."""
    try:
        return schema.model_validate(data)
    except ValidationError as faults:
        fault = faults.errors()[0]
    cause = str(fault.get("ctx", {}).get("error", fault["msg"]))
    cause = "is missing" if fault["type"] == "missing" else cause.replace("Input should", "must")
    place = [f"item {step + 1}" if isinstance(step, int) else step for step in fault["loc"]]
    raise InputError(": ".join([*place, cause]))


def require_format(version: object, newest: int) -> None:
    """Refuse a file that this release cannot read."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"format: must be a version number such as {newest}, not {version!r:.40}")
    if version > newest:
        raise InputError(f"format: version {version} needs a newer spinfilter; this reads {newest}")


def read_json(
    path: PathLike, schema: type[Schema], *, newest: int, kind: str, megabytes: int
) -> Schema:
    """A versioned JSON file, checked against `schema`. `kind` names it, as in "a gate file"."""
    text = decode(read_bytes(path, megabytes=megabytes))
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not {kind}, which is JSON: {error}") from None
    if isinstance(data, dict):
        require_format(data.get("format", newest), newest)
    return validate(schema, data)


def without_empty(table: Mapping[str, Any]) -> dict[str, Any]:
    """`table` without the entries that say nothing."""
    return {key: value for key, value in table.items() if value not in (None, "", [], {})}


def dump(schema: type[Table], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as a file holds them, without those that have their default."""
    listed = {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
    return schema.model_construct(None, **listed).model_dump(exclude_defaults=True)
