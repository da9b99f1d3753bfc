"""Bit fields, most significant bit first, as GNSS messages pack them."""

from collections.abc import Iterable


class Bits:
    """A string of bits. Positions count from 0; documents that count from 1 are one higher."""

    __slots__ = ("length", "value")

    def __init__(self, value: int, length: int) -> None:
        self.value = value
        self.length = length

    @classmethod
    def from_bytes(cls, data: bytes | bytearray) -> "Bits":
        return cls(int.from_bytes(data), 8 * len(data))

    @classmethod
    def join(cls, fields: Iterable[tuple[int, int]]) -> "Bits":
        """Pack (value, width) pairs. Negative values become two's complement."""
        packed = length = 0
        for value, width in fields:
            packed = packed << width | value & ((1 << width) - 1)
            length += width
        return cls(packed, length)

    def unsigned(self, start: int, width: int) -> int:
        """Raises ValueError for a field that reaches beyond the end."""
        return self.value >> (self.length - start - width) & ((1 << width) - 1)

    def signed(self, start: int, width: int) -> int:
        value = self.unsigned(start, width)
        return value - (value >> (width - 1) << width)

    def to_bytes(self) -> bytes:
        """Padded with zeros at the end."""
        padding = -self.length % 8
        return (self.value << padding).to_bytes((self.length + padding) // 8)
