"""Register files, in TOML. docs/formats.md is the specification."""

import math
import re
import tomllib
import warnings
from dataclasses import MISSING, asdict, fields
from functools import cache
from typing import Any

import tomli_w
from pydantic import create_model

from spinfilter.files.output import write_text
from spinfilter.files.quantities import Density, Field, Frequency, Gamma, Time
from spinfilter.files.schema import Table, require_format, validate, without_empty
from spinfilter.files.text import PathLike, decode, read_bytes
from spinfilter.model import noise
from spinfilter.model.errors import (
    InputError,
    SpinfilterWarning,
    located,
    require_choice,
    require_count,
)
from spinfilter.model.hyperfine import reduce_hyperfine
from spinfilter.model.noise import Bath, Noise, NoiseSpectrum
from spinfilter.model.register import MAX_SPINS, Register, Spin

FORMAT = 1

_TYPING_FAULTS = {
    r"^[^#\"']*=\s*[-+\d.]+ *[a-df-zA-DF-Zµ]": 'a value with a unit needs quotes, as in "403 G"',
    r"^[^#\"']*[“”„‘’]": "use straight quotes",
    r"^[^#\"']*\xa0": "replace the no-break spaces with plain ones",
}


_SPECTRA: dict[str, type[NoiseSpectrum]] = {
    "white": noise.WhiteNoise,
    "ornstein-uhlenbeck": noise.OrnsteinUhlenbeckNoise,
    "1/f": noise.OneOverFNoise,
    "gaussian-line": noise.GaussianLineNoise,
    "table": noise.TabulatedNoise,
}
# A spectrum or a bath has the keys of its class. They are frequencies, apart from these.
_KEY_TYPES = {
    "level": Density,
    "levels": list[Density],
    "frequencies": list[Frequency],
    "correlation_time": Time,
    "exponent": float,
    "isotope": str,
}


@cache
def _schema(model: type) -> type[Table]:
    keys: dict[str, Any] = {
        key.name: (
            _KEY_TYPES.get(key.name, Frequency),
            ... if key.default is MISSING else key.default,
        )
        for key in fields(model)
    }
    return create_model(model.__name__, __base__=Table, **keys)


class _Noise(Table):
    nuclear_t2_star: Time | None = None
    control: list[dict[str, Any]] = []


class _Spin(Table):
    name: str
    isotope: str = "13C"
    gamma: Gamma | None = None
    nuclear_spin: float | None = None
    a_par: Frequency | None = None
    a_perp: Frequency | None = None
    hyperfine: list[Frequency] | None = None
    hyperfine_tensor: list[list[Frequency]] | None = None
    a_par_error: Frequency = 0.0
    a_perp_error: Frequency = 0.0
    rabi: Frequency = 0.0


class _Register(Table):
    format: int = FORMAT
    source: str = ""
    field: Field
    field_error: Field = 0.0
    field_direction: list[float] = [0.0, 0.0, 1.0]
    control: str
    noise: _Noise | None = None
    bath: Any = None
    spin: list[dict[str, Any]] = []


def load_register(path: PathLike) -> Register:
    """Read a register file, in any encoding that an editor is likely to have saved."""
    with located(path):
        text = decode(read_bytes(path, megabytes=5))
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid TOML: {error}{_hint(text)}") from None
        register = register_from_table(data)
    across = math.hypot(*data.get("field_direction", [])[:2])
    if across and register.control != "1/2":
        warnings.warn(
            f"{path}: the field is off the control's axis. The mixing of the control's levels"
            " that this causes, which shifts the nuclear frequencies, is left out.",
            SpinfilterWarning,
            stacklevel=2,
        )
    return register


def save_register(register: Register, path: PathLike) -> None:
    """Write a register file that loads back equal."""
    write_text(path, tomli_w.dumps(register_to_table(register)))


def register_from_table(data: dict[str, Any]) -> Register:
    """The register that a parsed file describes."""
    require_format(data.get("format", FORMAT), FORMAT)
    table = validate(_Register, data)
    require_count("the number of spins", len(table.spin), least=0, most=MAX_SPINS)
    with located("noise"):
        stated = _noise(table.noise) if table.noise else Noise()
    with located("bath"):
        bath = None if table.bath is None else Bath(**dict(validate(_schema(Bath), table.bath)))
    table.control = table.control.replace(" ", "").replace("−", "-")
    spins = []
    for number, entry in enumerate(table.spin, 1):
        with located(f"spin {number}" + (f" ({entry['name']!r:.40})" if "name" in entry else "")):
            spins.append(_spin(validate(_Spin, entry), table))
    return Register(
        table.field,
        table.control,
        tuple(spins),
        noise=stated,
        bath=bath,
        field_error=table.field_error,
        source=table.source,
    )


def register_to_table(register: Register) -> dict[str, Any]:
    """The keys and values of a register's file."""
    head = {key: getattr(register, key) for key in ("source", "field", "field_error", "control")}
    return without_empty(
        {
            "format": FORMAT,
            **_dump(_Register, head),
            "noise": noise_to_table(register.noise),
            "bath": register.bath and _dump(_schema(Bath), asdict(register.bath)),
            "spin": [
                {"name": spin.name, "isotope": spin.isotope} | _dump(_Spin, asdict(spin))
                for spin in register.spins
            ],
        }
    )


def noise_to_table(stated: Noise) -> dict[str, Any]:
    """The keys and values of a `[noise]` table."""
    control = [
        {"kind": kind} | _dump(_schema(model), asdict(spectrum))
        for spectrum in stated.control
        for kind, model in _SPECTRA.items()
        if isinstance(spectrum, model)
    ]
    return _dump(_Noise, {"nuclear_t2_star": stated.nuclear_t2_star, "control": control})


def _hint(text: str) -> str:
    for pattern, hint in _TYPING_FAULTS.items():
        if re.search(pattern, text, re.MULTILINE):
            return f"; {hint}"
    return ""


def _dump(schema: type[Table], values: dict[str, Any]) -> dict[str, Any]:
    listed = {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
    return schema.model_construct(None, **listed).model_dump(exclude_defaults=True)


def _noise(table: _Noise) -> Noise:
    spectra = []
    for number, entry in enumerate(table.control, 1):
        with located(f"control: item {number}"):
            values = dict(entry)
            kind = str(values.pop("kind", ""))
            require_choice("kind", kind, _SPECTRA)
            spectra.append(_SPECTRA[kind](**dict(validate(_schema(_SPECTRA[kind]), values))))
    return Noise(nuclear_t2_star=table.nuclear_t2_star, control=tuple(spectra))


def _spin(table: _Spin, register: _Register) -> Spin:
    values = dict(table)
    given = [v for v in (values.pop("hyperfine"), values.pop("hyperfine_tensor")) if v is not None]
    pair = [value for value in (table.a_par, table.a_perp) if value is not None]
    if (len(given), len(pair)) not in ((1, 0), (0, 2)):
        raise InputError("give both a_par and a_perp, or hyperfine, or hyperfine_tensor")
    if given:
        values["a_par"], values["a_perp"] = reduce_hyperfine(
            given[0], field_direction=register.field_direction, control=register.control
        )
    if table.gamma is not None and "isotope" not in table.model_fields_set:
        values["isotope"] = "custom"
    return Spin(**values)
