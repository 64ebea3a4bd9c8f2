"""Register files, in TOML. docs/formats.md is the specification."""

import math
from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from functools import cache
from typing import Any

import tomli_w

from spinfilter.files.arguments import RegisterLike, register_of
from spinfilter.files.output import write_text
from spinfilter.files.quantities import (
    Angle,
    Density,
    Field,
    Frequency,
    Gamma,
    Time,
    error_in,
)
from spinfilter.files.schema import Table, dump, require_format, schema_of, validate, without_empty
from spinfilter.files.spin import WAYS, Surrounding, spin_from_table, spin_to_table
from spinfilter.files.text import PathLike
from spinfilter.files.toml import read_toml
from spinfilter.model import noise
from spinfilter.model.centres import Centre, centre_named, completed_nitrogen, is_nv
from spinfilter.model.couplings import Coupling
from spinfilter.model.electron import Electron, control_name, usual_electron
from spinfilter.model.errors import (
    InputError,
    choose,
    first_few,
    located,
    one_line,
    require_count,
    require_positive,
    warn_user,
)
from spinfilter.model.hyperfine import field_axes
from spinfilter.model.isotopes import ISOTOPES
from spinfilter.model.noise import Bath, Noise
from spinfilter.model.population import MAX_ALTERNATIVES, Alternative, Unseen
from spinfilter.model.quantities import tesla
from spinfilter.model.register import MAX_SPINS, Register

FORMAT = 3
_CARBON = ISOTOPES["13C"].gamma

SPECTRA: dict[str, type] = {
    "white": noise.WhiteNoise,
    "ornstein-uhlenbeck": noise.OrnsteinUhlenbeckNoise,
    "1/f": noise.OneOverFNoise,
    "gaussian-line": noise.GaussianLineNoise,
    "lorentzian-line": noise.LorentzianLineNoise,
    "tone": noise.ToneNoise,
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
def _schema(model: Any) -> type[Table]:
    types = {key.name: _KEY_TYPES.get(key.name, Frequency) for key in fields(model)}
    return schema_of(model, **types)


def _built(model: Any, data: object) -> Any:
    """The spectrum, bath or unseen nuclei that a table states."""
    return model(**dict(validate(_schema(model), data)))


class _Noise(Table):
    nuclear_t2_star: Time | None = None
    control: list[dict[str, Any]] = []


class _Electron(Table):
    spin: float | None = None
    gamma: Gamma | None = None
    zero_field_splitting: Frequency | None = None
    t1: Time | None = None
    t2: Time | None = None
    t2_exponent: float | None = None
    t2_power: float | None = None


class _Coupling(Table):
    spins: list[str]
    zz: Frequency


class _Alternative(Table):
    probability: float
    replaces: list[str] = []
    reason: str = ""
    spin: list[dict[str, Any]] = []


class _Register(Table):
    format: int = FORMAT
    source: str = ""
    field: Field | None = None
    larmor: Frequency | None = None
    field_error: Field = 0.0
    field_direction: list[float] = [0.0, 0.0, 1.0]
    field_tilt: Angle = 0.0
    control: str
    centre: str | None = None
    electron: _Electron | None = None
    noise: _Noise | None = None
    bath: Any = None
    spin: list[dict[str, Any]] = []
    coupling: list[dict[str, Any]] = []
    unseen: Any = None
    alternative: list[dict[str, Any]] = []


def load_register(path: PathLike) -> Register:
    """Read a register file, in any encoding that an editor is likely to have saved.

    Returns:
        The register, with every quantity in SI.

    Examples:
        >>> import spinfilter as sf
        >>> sf.save_register(sf.Register("403 G"), "centre.toml")
        >>> sf.load_register("centre.toml").field
        0.0403
    """
    with located(path):
        data = read_toml(path, megabytes=5)
        if "control" not in data and data.keys() & {"pulse", "device", "line", "rf", "readout"}:
            raise InputError("is a setup, and not a register")
        register = register_from_table(data)
    across = math.hypot(*data.get("field_direction", [])[:2])
    if across and set(register.levels) != {0.5, -0.5}:
        warn_user(
            f"{path}: the field is off the control's axis. The mixing of the control's levels"
            " that this causes, which shifts the nuclear frequencies, is left out."
        )
    if register.electron and register.electron.gamma > 0:
        warn_user(f"{path}: an electron's gamma is negative here; a positive one swaps m and −m.")
    if register.electron and register.field_tilt and is_nv(register.electron):
        for spin in (s for s in register.spins if not s.hyperfine_tensor and completed_nitrogen(s)):
            warn_user(
                f"{path}: beside an electron, {spin.name} needs its hyperfine_tensor to feel most"
                f' of the tilt. Give centre = "NV-{spin.isotope}" in its place.'
            )
    named = {name for each in register.alternatives for name in each.replaces}
    if gone := sorted(named - set(register.names)):
        warn_user(f"{path}: lists no {first_few(gone, 3)}, so the alternatives to it are void.")
    return register


def save_register(register: RegisterLike, path: PathLike) -> None:
    """Write a register file that loads back equal.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> sf.save_register(register, "centre.toml")
        >>> sf.load_register("centre.toml") == register
        True
    """
    write_text(path, tomli_w.dumps(register_to_table(register_of(register))))


def register_from_table(data: dict[str, Any]) -> Register:
    """The register that a parsed file describes."""
    require_format(data.get("format", FORMAT), FORMAT)
    table = validate(_Register, data)
    require_count("the number of spins", len(table.spin), least=0, most=MAX_SPINS)
    with located("noise"):
        stated = _noise(table.noise) if table.noise else Noise()
    with located("bath"):
        bath = None if table.bath is None else _built(Bath, table.bath)
    table.control = control_name(table.control)
    centre = None if table.centre is None else centre_named(table.centre, table.field_tilt)
    with located("electron"):
        electron = _electron(table, centre)
    if electron and field_axes(table.field_direction)[2, 2] != 1:
        raise InputError("field_direction: with an electron, give field_tilt, which is towards x")
    if "field_error" not in data:
        from_larmor = error_in(data.get("larmor"), "frequency") / _CARBON
        table.field_error = error_in(data.get("field"), "field") + from_larmor
    field, spins, couplings = _field(table), [], []
    tilt = table.field_tilt if electron else None
    spin = (electron or usual_electron(table.control)).spin
    around = Surrounding(field, table.field_error, table.field_direction, table.control, tilt, spin)
    for number, entry in enumerate(_spin_tables(table, centre), 1):
        with located(f"spin {number}" + (f" ({entry['name']!r:.40})" if "name" in entry else "")):
            spins.append(spin_from_table(entry, around))
    for number, entry in enumerate(table.coupling, 1):
        with located(f"coupling {number}"):
            couplings.append(Coupling(**dict(validate(_Coupling, entry))))
    with located("unseen"):
        unseen = None if table.unseen is None else _built(Unseen, table.unseen)
    require_count(
        "the number of alternatives", len(table.alternative), least=0, most=MAX_ALTERNATIVES
    )
    alternatives = []
    for number, entry in enumerate(table.alternative, 1):
        with located(f"alternative {number}"):
            own = dict(validate(_Alternative, entry))
            added = [spin_from_table(each, around) for each in own.pop("spin")]
            alternatives.append(Alternative(**own, spins=added))
    return Register(
        tesla.stated(field),
        table.control,
        tuple(spins),
        noise=stated,
        bath=bath,
        couplings=tuple(couplings),
        field_error=table.field_error,
        field_tilt=table.field_tilt,
        source=table.source,
        electron=electron,
        alternatives=alternatives,
        unseen=unseen,
    )


def register_to_table(register: Register) -> dict[str, Any]:
    """The keys and values of a register's file."""
    keys = "source", "field", "field_error", "field_tilt", "control"
    head = {key: getattr(register, key) for key in keys}
    return without_empty(
        {
            "format": FORMAT,
            **dump(_Register, head),
            "electron": register.electron and dump(_Electron, vars(register.electron)),
            "noise": _noise_to_table(register.noise),
            "bath": register.bath and dump(_schema(Bath), asdict(register.bath)),
            "spin": [spin_to_table(spin) for spin in register.spins],
            "coupling": [dump(_Coupling, vars(coupling)) for coupling in register.couplings],
            "unseen": register.unseen and dump(_schema(Unseen), asdict(register.unseen)),
            "alternative": list(map(_alternative_to_table, register.alternatives)),
        }
    )


def _alternative_to_table(alternative: Alternative) -> dict[str, Any]:
    spins = list(map(spin_to_table, alternative.spins))
    return dump(_Alternative, vars(alternative) | {"spin": spins})


def _noise_to_table(stated: Noise) -> dict[str, Any]:
    """The keys and values of a `[noise]` table."""
    control = [
        {"kind": kind} | dump(_schema(model), asdict(spectrum))
        for spectrum in stated.control
        for kind, model in SPECTRA.items()
        if isinstance(spectrum, model)
    ]
    return dump(_Noise, {"nuclear_t2_star": stated.nuclear_t2_star, "control": control})


def noise_text(noise: Noise, *, comments: Iterable[str] = ()) -> str:
    """A `[noise]` table on its own, under the comments, to paste into a register file."""
    head = "".join(f"# {one_line(comment)}\n" for comment in comments)
    return head + tomli_w.dumps({"noise": _noise_to_table(noise)})


def _noise(table: _Noise) -> Noise:
    spectra = []
    for number, entry in enumerate(table.control, 1):
        with located(f"control: item {number}"):
            values = dict(entry)
            kind = choose("kind", str(values.pop("kind", "")), SPECTRA)
            spectra.append(_built(SPECTRA[kind], values))
    return Noise(nuclear_t2_star=table.nuclear_t2_star, control=tuple(spectra))


def _field(table: _Register) -> float:
    if table.larmor is None and table.field is not None:
        return table.field
    if table.larmor is None:
        raise InputError("field: is missing; give it, or the 13C frequency as larmor")
    if table.field is not None:
        raise InputError("give either field or larmor, not both")
    require_positive("larmor", table.larmor, unit="Hz")
    return table.larmor / _CARBON


def _electron(table: _Register, centre: Centre | None) -> Electron | None:
    """The stated keys, over those of the named centre."""
    stated = without_empty(dict(table.electron or {}))
    if centre:
        return replace(centre.electron, **stated)
    if table.electron is None or "spin" in stated:
        return Electron(**stated) if stated else None
    usual = usual_electron(table.control)
    kind = "an NV centre's" if usual.spin == 1 else "a free electron's"
    warn_user(f"[electron] states no spin, so the constants that it lacks are taken as {kind}.")
    return replace(usual, **stated)


def _spin_tables(table: _Register, centre: Centre | None) -> list[dict[str, Any]]:
    """The listed spins, and then the centre's own. One listed under its name amends its keys."""
    if not (centre and (own := centre.nucleus)):
        return table.spin
    keys = spin_to_table(own)
    for at, entry in enumerate(table.spin):
        if entry.get("name") == own.name:
            if (
                entry.keys() & WAYS - {"hyperfine_tensor"}
                or entry.get("isotope", own.isotope) != own.isotope
            ):
                raise InputError(
                    f"spin {at + 1}: centre already gives the isotope and the couplings of"
                    f" {own.name}; take them out here"
                )
            return [*table.spin[:at], keys | entry, *table.spin[at + 1 :]]
        if entry.get("isotope") == own.isotope:
            warn_user(f"spin {at + 1} is a second {own.isotope}, beside the centre's own.")
    return [*table.spin, keys]
