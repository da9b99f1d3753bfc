import pytest
from hypothesis import given
from hypothesis import strategies as st

from ref_tools.formats.bits import Bits

FIELDS = st.integers(1, 40).flatmap(
    lambda width: st.tuples(st.integers(-(1 << width - 1), (1 << width - 1) - 1), st.just(width))
)


def test_fields_count_from_the_most_significant_bit():
    bits = Bits.from_bytes(b"\x8b\xf0")
    assert (bits.unsigned(0, 8), bits.unsigned(6, 4), bits.signed(8, 5)) == (0x8B, 15, -2)


def test_a_field_beyond_the_end_is_refused():
    with pytest.raises(ValueError, match="negative shift"):
        Bits.from_bytes(b"\x00").unsigned(4, 5)


@given(st.lists(FIELDS, max_size=8))
def test_joined_fields_read_back(fields):
    bits, start = Bits.from_bytes(Bits.join(fields).to_bytes()), 0
    for value, width in fields:
        assert bits.signed(start, width) == value
        start += width
