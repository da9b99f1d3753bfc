"""A CSV table of the F2 peak's height and density and of vertical TEC, by month and hour."""

from dataclasses import dataclass

from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats.tables import Row, read_table

_RANGES = {"hmf2_km": (100, 1000), "nmf2_m3": (1e9, 1e14), "vtec_tecu": (0.01, 1000)}


@dataclass(frozen=True)
class Profile:
    month: int | None  # None: the whole year
    utc_hour: float
    hmf2_m: float
    nmf2_m3: float
    vtec_tecu: float
    line: int


def _number(row: Row, column: str, least: float, most: float) -> float:
    value = row.number(column)
    if not least <= value <= most:
        raise row.error(f"{column} is {value:g}, and must be from {least:g} to {most:g}")
    return value


def _profile(row: Row) -> Profile:
    hmf2_km, nmf2_m3, vtec_tecu = (_number(row, name, *limits) for name, limits in _RANGES.items())
    month = _number(row, "month", 1, 12) if row.has("month") else None
    if month is not None and month % 1:
        raise row.error(f"month is {month:g}, and must be a whole number")
    utc_hour = _number(row, "utc_hour", 0, 24) if row.has("utc_hour") else 0.0
    return Profile(
        None if month is None else int(month), utc_hour, hmf2_km * 1e3, nmf2_m3, vtec_tecu, row.line
    )


def read_shell_table(path: StrPath) -> list[Profile]:
    profiles: dict[tuple[int | None, float], Profile] = {}
    for row in read_table(path, _RANGES):
        profile = _profile(row)
        earlier = profiles.setdefault((profile.month, profile.utc_hour), profile)
        if earlier is not profile:
            raise row.error(
                f"is for the same time as line {earlier.line}: "
                "tell rows apart by the columns month and utc_hour"
            )
    if not profiles:
        raise InputError("has no rows", path)
    return list(profiles.values())
