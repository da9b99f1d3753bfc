"""The lines of a chunk of text, and their fixed-width fields read as arrays."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ref_tools.formats.rinex.header import number
from ref_tools.gnss.arrays import Bools, Floats, Ints

FIELD_BYTES = 16  # F14.3, then the loss-of-lock and signal-strength digits
NUMBER_BYTES = 14
RINEX2_FIELDS_PER_LINE = 5
RINEX3_NAME_BYTES = 3
_POINT = 10
_WINDOW_BYTES = 32
_BLANK, _MINUS, _DOT, _ZERO = b" -.0"


class Lines:
    """Line number -1 is an empty line, which stands in for one that is missing."""

    def __init__(self, text: bytes, first_number: int) -> None:
        self.first_number = first_number
        self.text = text + b"\n" + b" " * _WINDOW_BYTES
        self._bytes = np.frombuffer(self.text, np.uint8)
        ends = np.flatnonzero(self._bytes == ord("\n"))
        self.starts: Ints = np.concatenate(([0], ends[:-1] + 1))
        self.lengths: Ints = ends - self.starts

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> bytes:
        start = self.starts.item(index)
        return self.text[start : start + self.lengths.item(index)]

    def columns(self, lines: Ints, offset: int, width: int) -> NDArray[np.uint8]:
        """Shape (width, lines), with blanks where a line is too short."""
        available = self.lengths[lines] - offset
        starts = self.starts[lines] + np.where(available > 0, offset, 0)
        # One opaque item a line copies several times faster than rows of bytes.
        windows = sliding_window_view(self._bytes, width).view(f"V{width}")[:, 0]
        found = np.ascontiguousarray(windows[starts].view(np.uint8).reshape(-1, width).T)
        columns = np.arange(width, dtype=np.uint8)[:, None]
        np.putmask(found, columns >= np.clip(available, 0, width).astype(np.uint8), _BLANK)
        return found


def read_field(lines: Lines, rows: Ints, offset: int) -> tuple[Floats, Bools, Ints]:
    """Values (NaN for blank or zero), loss-of-lock flags, and the lines that were unreadable."""
    field = lines.columns(rows, offset, FIELD_BYTES)
    digits = field - np.uint8(_ZERO)
    is_digit, is_blank, is_minus = digits < 10, field == _BLANK, field[:_POINT] == _MINUS
    digits *= is_digit
    # A blank or a sign may only follow a blank.
    leading = is_blank[:_POINT] | is_minus
    leading[1:] &= is_blank[: _POINT - 1]
    regular = (is_digit[:_POINT] | leading).all(axis=0) & (field[_POINT] == _DOT)
    regular &= is_digit[_POINT + 1 : NUMBER_BYTES].all(axis=0)

    # Whole thousandths are exact, so one division rounds just as float() does.
    values = (_integer(digits[:5]) * 1e8 + _integer(digits[[5, 6, 7, 8, 9, 11, 12, 13]])) / 1000
    np.negative(values, out=values, where=is_minus.any(axis=0))
    unreadable = []
    for index in np.flatnonzero(~regular & ~is_blank[:NUMBER_BYTES].all(axis=0)):
        try:
            values[index] = _irregular_number(field[:NUMBER_BYTES, index].tobytes())
        except ValueError:
            values[index] = 0
            unreadable.append(index)
    values[values == 0] = np.nan
    return values, (digits[NUMBER_BYTES] & 1).astype(np.bool_), rows[unreadable]


def _integer(digits: NDArray[np.uint8]) -> NDArray[np.int32]:
    total: NDArray[np.int32] = digits[0].astype(np.int32)
    for row in digits[1:]:
        total *= 10
        total += row
    return total


def _irregular_number(text: bytes) -> float:
    """Another layout, such as an exponent. Without a point it is part of a shifted line."""
    value = number(text)
    if abs(value) >= 1e10 or (value and (b"." not in text or text.endswith(b" "))):
        raise ValueError("not an observation")
    return value


def satellite_keys(names: NDArray[np.uint8]) -> Ints:
    """100 * the system's ASCII code + the number, or -1; `names` has shape (3, satellites)."""
    letter, tens, units = names.astype(np.int64)
    letter = np.where(letter == _BLANK, ord("G"), letter & ~0x20)
    tens = np.where(tens == _BLANK, 0, tens - _ZERO)
    units -= _ZERO
    valid = (letter >= ord("A")) & (letter <= ord("Z")) & (tens + units > 0)
    valid &= (tens >= 0) & (tens <= 9) & (units >= 0) & (units <= 9)
    return np.where(valid, 100 * letter + 10 * tens + units, -1)
