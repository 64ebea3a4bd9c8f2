"""Setup files, in TOML. docs/setup.md is the specification."""

from dataclasses import asdict
from typing import Annotated, Any

from pydantic import BeforeValidator

from spinfilter.files.quantities import Angle, Fraction, Frequency, Time
from spinfilter.files.schema import Table, dump, require_format, validate
from spinfilter.files.text import PathLike
from spinfilter.files.toml import read_toml
from spinfilter.model.devices import Device
from spinfilter.model.errors import InputError, located, require_choice, require_positive, unknown
from spinfilter.model.pulse import Pulse
from spinfilter.model.setup import NO_SETUP, Keys, Setup, with_keys

FORMAT = 1


def _whole(number: object) -> object:
    """TOML reads 1e5 as a float."""
    return int(number) if isinstance(number, float) and number.is_integer() else number


class _Pulse(Table):
    width: Time | None = None
    shape: str | None = None
    detuning: Frequency | None = None
    amplitude_error: Fraction | None = None
    amplitude_spread: Fraction | None = None
    detuning_spread: Frequency | None = None


class _Device(Table):
    name: str | None = None
    grid: Time | None = None
    sample_rate: Frequency | None = None
    least_width: Time | None = None
    least_wait: Time | None = None
    settling: Time | None = None
    least_samples: int | None = None
    sample_step: int | None = None
    sample_rates: list[Frequency] | None = None
    sequencer: bool | None = None
    phases: list[Angle] | None = None
    rf: bool | None = None


class _Line(Table):
    rise_time: Time | None = None
    reflection: Fraction | None = None
    reflection_delay: Time | None = None
    reflection_phase: Angle | None = None
    iq_gain: Fraction | None = None
    iq_skew: Angle | None = None


class _Rf(Table):
    max_rabi: Frequency | None = None
    axial: Fraction | None = None


class _Readout(Table):
    laser: Time | None = None
    dark: Time | None = None
    window: Time | None = None
    delay: Time | None = None
    averages: Annotated[int, BeforeValidator(_whole)] | None = None
    photons: list[float] | None = None
    errors: list[Fraction] | None = None
    reset_error: Fraction | None = None
    reset_time: Time | None = None


TABLES: dict[str, type[Table]] = {
    "pulse": _Pulse,
    "device": _Device,
    "line": _Line,
    "rf": _Rf,
    "readout": _Readout,
}


def load_setup(path: PathLike) -> Setup:
    """Read a setup file, in any encoding that an editor is likely to have saved.

    Returns:
        The setup. In each table that the file has, the keys that it leaves out get their defaults.
        To take those from a gate instead, give the path itself as `setup`.

    Examples:
        >>> import spinfilter as sf
        >>> with open("lab.toml", "w") as file:
        ...     print("[pulse]", 'width = "40 ns"', sep="\\n", file=file)
        >>> sf.load_setup("lab.toml")
        Setup(pulse=Pulse(width=4e-08))
    """
    keys = read_keys(path)
    with located(path):
        return with_keys(NO_SETUP, keys)


def read_keys(path: PathLike) -> Keys:
    """The keys that a file states, each of them checked."""
    with located(path):
        keys = _keys(read_toml(path, megabytes=1))
        with_keys(Setup(pulse=Pulse(1.0)), keys)  # The width may still come from elsewhere.
    return keys


def setup_to_table(setup: Setup) -> dict[str, Any]:
    """The keys and values of a setup's file. A device is given in full, so no preset can change."""
    parts = {name: getattr(setup, name) for name in ("pulse", "device", "readout")}
    values = {name: asdict(part) for name, part in parts.items() if part}
    if line := values.get("pulse", {}).pop("line", None):
        values["line"] = line
    if setup.max_rabi or setup.axial is not None:
        values["rf"] = {"max_rabi": setup.max_rabi, "axial": setup.axial}
    return {"format": FORMAT, **{name: dump(TABLES[name], keys) for name, keys in values.items()}}


def setup_from_table(data: dict[str, Any]) -> Setup:
    """The setup that `setup_to_table` wrote."""
    keys = dict(_keys(data))
    if (device := keys.pop("device", None)) is None:
        return with_keys(NO_SETUP, keys)
    with located("device"):
        if not {"name", "grid"} <= device.keys():
            raise InputError("needs its name and its grid")
        generator = Device(**device)
    return with_keys(Setup(device=generator), keys)


def _keys(data: dict[str, Any]) -> Keys:
    if data.keys() & {"control", "field", "larmor", "spin", "electron"}:
        raise InputError("is a register, and not a setup")
    require_format(data.get("format", FORMAT), FORMAT)
    keys = {}
    for name, table in data.items():
        if name != "format":
            _require_known(name, table)
            with located(name):
                values = dict(validate(TABLES[name], table))
            keys[name] = {key: value for key, value in values.items() if value is not None}
    with located("device"):
        _rate_as_grid(device := keys.get("device", {}))
        if "sample_rates" in device and len(device["sample_rates"]) != 2:
            raise InputError("sample_rates: must list two rates, the lowest and the highest")
    return keys


def _require_known(name: str, table: object) -> None:
    """Refuse an unknown table, and a key under the wrong heading."""
    homes = {key: home for home, schema in TABLES.items() for key in schema.model_fields}
    own = [key for key, home in homes.items() if home == name]
    if not own:
        if name in homes:
            raise InputError(f"{name}: belongs under the heading [{homes[name]}]")
        raise unknown("table" if isinstance(table, dict) else "key", name, ["format", *TABLES])
    for key in table if isinstance(table, dict) else ():
        with located(name):
            if key in homes.keys() - own:
                raise InputError(f"{key}: belongs under the heading [{homes[key]}]")
            require_choice("key", key, own)


def _rate_as_grid(device: dict[str, Any]) -> None:
    if (rate := device.pop("sample_rate", None)) is None:
        return
    if "grid" in device:
        raise InputError("give either grid or sample_rate, not both")
    require_positive("sample_rate", rate, unit="Hz")
    device["grid"] = 1 / rate
