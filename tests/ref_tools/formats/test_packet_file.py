import pytest

from ref_tools.errors import InputError
from ref_tools.formats.packet_file import read_packets, write_packets
from tests.support.packets import KEY, TIME_S, surat_packet
from wire_format.codec import encode
from wire_format.device.framing import frame

PACKETS = [surat_packet(time_s=TIME_S + 300 * k) for k in range(20)]
SEQUENCE = b"".join(map(encode, PACKETS))
SIZE = len(encode(PACKETS[0]))


@pytest.fixture
def read(tmp_path):
    def read_bytes(content, key=None):
        (tmp_path / "in").write_bytes(content)
        return read_packets(tmp_path / "in", key)

    return read_bytes


def test_a_file_is_a_plain_cbor_sequence(tmp_path, read):
    write_packets(tmp_path / "out", PACKETS)
    assert (tmp_path / "out").read_bytes() == SEQUENCE
    assert read(SEQUENCE) == PACKETS


def test_a_file_cut_short_gives_what_it_holds(read, caplog):
    assert read(SEQUENCE[:-5]) == PACKETS[:-1]
    assert "ends inside packet 20" in caplog.text


def test_a_captured_link_is_read_and_its_damage_counted(read, caplog):
    stream = b"".join(frame(encode(packet)) for packet in PACKETS)
    assert read(stream[9:]) == PACKETS[1:]
    assert "1 damaged frames" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"gps_week,tow_s\n", "not a packet file"),
        (SEQUENCE[:SIZE] + b"junk" + SEQUENCE, f"packet 2 at byte {SIZE}"),
        (SEQUENCE[:2] + b"\x02" + SEQUENCE[3:], "version 2"),
    ],
    ids=["empty", "text", "junk", "version"],
)
def test_bad_files_name_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_key_demands_signed_packets(read):
    assert read(encode(PACKETS[0], KEY), KEY)[0].signed
    with pytest.raises(InputError, match="packet 1: it is not signed"):
        read(SEQUENCE, KEY)
