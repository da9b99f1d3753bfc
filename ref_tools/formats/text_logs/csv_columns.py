"""The column map: a TOML file that says how to read a receiver's own CSV export."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats.tables import column_key
from ref_tools.formats.toml_file import read_toml, refuse_unknown_keys
from ref_tools.gnss.constants import SYSTEMS
from ref_tools.gnss.observations import Site

VERSION = 1
SIGNAL = re.compile(r"[1-9][A-Z]")
# What a row holds of one signal: the column's name for "5A", and for a row with a `signal` column.
QUANTITIES = {
    "C{}": "code_m",
    "L{}": "phase",
    "D{}": "doppler_hz",
    "S{}": "cn0_dbhz",
    "lost_lock_{}": "lost_lock",
    "lock_time_{}": "lock_time_s",
}
_NAMES = ("gps_week", "tow_s", "time", "sat", "signal", *QUANTITIES.values())
_SIGNAL_COLUMN = re.compile(r"(?:[clds]|lost_lock_|lock_time_)[1-9][a-z]")
_KEYS = ("station", "position_m", "system", "phase_unit", "phase_sign", "columns", "signals")


@dataclass(frozen=True)
class ColumnMap:
    site: Site = field(default_factory=Site)
    system: str = ""  # of satellites that are given by number alone
    phase_in_metres: bool = False
    phase_sign: int = 1
    columns: Mapping[str, str] = field(default_factory=dict)  # our name, as a key: the file's
    signals: Mapping[str, str] = field(default_factory=dict)  # the file's name, as a key: ours

    def column(self, name: str) -> str:
        return self.columns.get(column_key(name), name)


def read_column_map(path: StrPath) -> ColumnMap:
    table = read_toml(path, VERSION)
    refuse_unknown_keys(table, _KEYS, path)
    columns, signals = (_strings(table, name, path) for name in ("columns", "signals"))
    other_columns = {key: None for key in columns if not _SIGNAL_COLUMN.fullmatch(key)}
    refuse_unknown_keys(other_columns, (*_NAMES, "C5A", "L5A"), path, "columns")
    for signal in signals.values():
        if not SIGNAL.fullmatch(signal):
            raise InputError(f'[signals] needs RINEX signals such as "5A", not {signal!r}', path)
    return ColumnMap(
        Site(str(table.get("station", "")), _position_m(table.get("position_m"), path)),
        _choice(table, "system", ("", *SYSTEMS), path),
        _choice(table, "phase_unit", ("cycles", "m"), path) == "m",
        _choice(table, "phase_sign", (1, -1), path),
        columns,
        signals,
    )


def _choice(table: Mapping[str, Any], key: str, choices: tuple[Any, ...], path: StrPath) -> Any:
    """The first choice is the default."""
    value = table.get(key, choices[0])
    if value not in choices:
        allowed = " or ".join(repr(choice) for choice in choices if choice)
        raise InputError(f"{key} must be {allowed}, not {value!r}", path)
    return value


def _strings(table: Mapping[str, Any], name: str, path: StrPath) -> dict[str, str]:
    section = table.get(name, {})
    if not isinstance(section, dict) or not all(v and isinstance(v, str) for v in section.values()):
        raise InputError(f'[{name}] must hold lines like name = "text"', path)
    return {column_key(key): value for key, value in section.items()}


def _position_m(value: Any, path: StrPath) -> tuple[float, float, float] | None:
    match value:
        case None:
            return None
        case [int() | float(), int() | float(), int() | float()] if (
            6.3e6 < math.hypot(*value) < 6.5e6
        ):
            return float(value[0]), float(value[1]), float(value[2])
    raise InputError("position_m must be [x, y, z] in ECEF metres, on the Earth", path)
