from hypothesis import given
from hypothesis import strategies as st

from wire_format.device.framing import Deframer, crc24q, frame

payloads = st.one_of(
    st.binary(min_size=1, max_size=512), st.integers(248, 512).map(lambda size: b"\x07" * size)
)


def test_crc_has_the_catalogue_check_value():
    assert crc24q(b"123456789") == 0xCDE703


@given(st.lists(payloads, max_size=4), st.integers(1, 600))
def test_any_chunking_gives_the_payloads_back(sent, chunk):
    stream, deframer = b"".join(map(frame, sent)), Deframer()
    pieces = [deframer.feed(stream[at : at + chunk]) for at in range(0, len(stream), chunk)]
    assert [payload for piece in pieces for payload in piece] == sent
    assert (deframer.frames, deframer.bad_frames) == (len(sent), 0)


@given(st.binary(max_size=2000), payloads)
def test_the_frame_after_garbage_is_decoded(garbage, payload):
    assert Deframer().feed(garbage + frame(payload)) == [payload]


def test_no_flipped_bit_gets_through_or_harms_the_next_frame():
    first, second = b"\x00one\x00\x00", b"two"
    for bit in range(8 * len(frame(first))):
        damaged = bytearray(frame(first))
        damaged[bit // 8] ^= 1 << bit % 8
        deframer = Deframer()
        assert deframer.feed(bytes(damaged) + frame(second)) == [second]
        assert deframer.bad_frames >= 1


def test_an_endless_frame_is_counted_once():
    deframer = Deframer()
    assert deframer.feed(b"\x01" * 100_000 + frame(b"ok")) == [b"ok"]
    assert deframer.bad_frames == 1
