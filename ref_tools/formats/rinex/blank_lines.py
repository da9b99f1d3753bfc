"""Tells stray blank lines in a RINEX 2 epoch from those that stand for five missing values."""

from collections.abc import Sequence

from ref_tools.formats.rinex.fields import FIELD_BYTES, NUMBER_BYTES, RINEX2_FIELDS_PER_LINE

_MAX_READINGS = 64
_RANGE_LIMITS_M = (1.5e7, 5e7)
_RANGE_SPREAD_M = 1000.0


def without_strays(
    lines: Sequence[bytes], wanted: int, per_record: int, range_columns: Sequence[int]
) -> Sequence[int] | None:
    """Which `wanted` of the record lines are real, or None if that cannot be told."""
    every = range(len(lines))
    blanks = [index for index in every if not lines[index].strip()]
    surplus = len(lines) - wanted
    if len(blanks) <= surplus:
        return (
            [index for index in every if lines[index].strip()] if len(blanks) == surplus else None
        )

    def fits(kept: Sequence[int]) -> bool:
        records = (kept[start : start + per_record] for start in range(0, wanted, per_record))
        return all(_is_one_record([lines[at] for at in one], range_columns) for one in records)

    trailing, double_spaced = every[:wanted], every[1 : 2 * wanted : 2]
    for kept in (trailing, double_spaced):
        if len(kept) == wanted and set(every) - set(kept) <= set(blanks) and fits(kept):
            return kept
    return _only_reading([line.rstrip() for line in lines], wanted, per_record, range_columns)


def _only_reading(
    lines: list[bytes], wanted: int, per_record: int, range_columns: Sequence[int]
) -> list[int] | None:
    """Line by line, follow every way of dropping blanks that keeps each record whole."""
    readings: dict[tuple[bytes, ...], list[int]] = {(): []}
    for index, line in enumerate(lines):
        following = {
            text: kept
            for text, kept in readings.items()
            if not line and index - len(kept) < len(lines) - wanted
        }
        for text, kept in readings.items():
            longer = (*text, line)
            if len(longer) <= wanted and (
                len(longer) % per_record or _is_one_record(longer[-per_record:], range_columns)
            ):
                following[longer] = [*kept, index]
        if len(readings := following) > _MAX_READINGS:
            return None
    return next(iter(readings.values())) if len(readings) == 1 else None


def _is_one_record(record: Sequence[bytes], range_columns: Sequence[int]) -> bool:
    """A shift by a line puts phases, or another satellite's ranges, where ranges belong."""
    ranges_m = []
    for column in range_columns:
        line, place = divmod(column, RINEX2_FIELDS_PER_LINE)
        try:
            value = float(record[line][place * FIELD_BYTES :][:NUMBER_BYTES].strip() or 0)
        except ValueError:
            continue
        if value:
            ranges_m.append(value)
    if not ranges_m:
        return any(map(bytes.strip, record))
    low_m, high_m = min(ranges_m), max(ranges_m)
    in_range = _RANGE_LIMITS_M[0] < low_m and high_m < _RANGE_LIMITS_M[1]
    return in_range and high_m - low_m < _RANGE_SPREAD_M
