"""What the fuzzer calls, and the valid inputs it starts from.

A target may refuse its input in the parser's documented way. Anything else is a finding.
"""

import atexit
import contextlib
import gzip
import math
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from ref_tools.errors import InputError
from ref_tools.formats.inputs import read_navigation, read_observations
from ref_tools.formats.rinex.text import is_rinex
from ref_tools.orbits.orbits import Orbits
from rover_fw.core import Rover
from rover_fw.nmea import NmeaReader
from rover_fw.sentences import checksum
from tests.support import packets, rinex
from wire_format import codec
from wire_format.device import decoder
from wire_format.device.framing import Deframer, frame


@cache
def _scratch():
    folder = Path(tempfile.mkdtemp(prefix="ionocast-fuzz-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _is_for_the_rinex_reader(data):
    return is_rinex(data) or data.startswith(b"\x1f\x8b")


def rinex_observations(data):
    if not _is_for_the_rinex_reader(data):
        return
    last_s = -math.inf
    with contextlib.suppress(InputError):
        for block in read_observations(rinex.saved(_scratch(), data), kinds="CLDS"):
            assert np.all(np.diff(block.time_s, prepend=last_s) > 0)
            assert list(block.sats) == sorted(set(block.sats))
            assert set(block.lost_lock) == {code for code in block.values if code[0] == "L"}
            assert not any(np.isinf(table).any() for table in block.values.values())
            last_s = block.time_s[-1]


def rinex_navigation(data):
    if not _is_for_the_rinex_reader(data):
        return
    with contextlib.suppress(InputError):
        navigation = read_navigation(rinex.saved(_scratch(), data))
        one = navigation.ephemerides[-1]
        states = Orbits(navigation).states(np.array([one.toe_s]), [one.sat])
        assert np.isfinite(states.position_m).all()
        assert np.isfinite(states.group_delay_s({one.sat[0]: "5"})).all()
        assert all(len(found.alpha) == len(found.beta) == 4 for found in navigation.klobuchar)


def packet(data):
    """The desktop's decoder and the board's agree, and the rover survives what they accept."""
    on_desktop = on_board = None
    with contextlib.suppress(codec.PacketError):
        on_desktop = codec.decode(data)
    with contextlib.suppress(ValueError):
        on_board = decoder.decode(data)
    assert (on_desktop is None) == (on_board is None)
    rover = Rover()
    if on_desktop:
        rover.set_time(*divmod(on_desktop.time_s, 604_800))
        rover.set_position(on_desktop.latitude_deg, on_desktop.longitude_deg)
    rover.accept(data)
    for sat, azimuth_deg, elevation_deg in (("G05", 10, 5), ("I03", 200, 90)):
        delay_m, sigma_m, source = rover.correct(sat, azimuth_deg, elevation_deg)
        assert math.isfinite(delay_m)
        assert sigma_m > 0 or source == "none"


def frames(data):
    """The pieces do not matter, and no garbage costs the next whole frame."""
    payload = data[:500] or b"\0"
    stream = data + frame(payload)
    whole, in_pieces = Deframer().feed(stream), Deframer()
    assert whole[-1] == payload
    assert whole == [
        p for at in range(0, len(stream), 7) for p in in_pieces.feed(stream[at : at + 7])
    ]


def nmea(data):
    """Once raw, and once with right checksums, which a fuzzer would never get past."""

    def on_epoch(position_deg):
        latitude_deg, longitude_deg = position_deg
        assert abs(latitude_deg) <= 90
        assert abs(longitude_deg) <= 180
        assert 0 <= reader.tow_cs < 60_480_000
        for sat in reader.sky.in_view:
            assert all(map(math.isfinite, reader.sky.direction(sat)))

    reader = NmeaReader(on_epoch, leap_seconds=18)
    reader.feed(data)
    for body in data.split(b"\n"):
        reader.feed(b"$%s*%02X\r\n" % (body, checksum(body)))
    reader.end_epoch()


def _observation_seeds():
    block = rinex.made_up(epochs=2, sat_count=2)
    for version in (2.11, 3.05):
        first, second = rinex.epoch_texts(block, version)
        change = rinex.event(version, 4, rinex.types_line(block.values, version))
        extra = rinex.labelled("G   10   1 C1C", "SYS / SCALE FACTOR")
        extra += rinex.labelled("    10     1    C1", "OBS SCALE FACTOR")
        extra += rinex.labelled("  2024     3    24     1     0    0.0", "TIME OF LAST OBS")
        yield (rinex.header(block, version, extra) + first + change + second).encode()
        yield rinex.observation_text(block, version).replace("\n", "\n\n").encode()
    yield gzip.compress(rinex.observation_text(block, 3.05).encode(), mtime=0)


def _navigation_seeds():
    for version, sat in ((2.11, "G05"), (3.04, "E11"), (4.0, "I02")):
        text = rinex.navigation_text([rinex.ephemeris(sat)], version)
        yield (text + (rinex.ion_record(sat, 1, 1e-8) if version == 4 else "")).encode()


_PAYLOADS = [
    codec.encode(packets.surat_packet()),
    codec.encode(packets.surat_packet(), packets.KEY),
    codec.encode(packets.surat_packet().core_only()),
]
_SENTENCES = b"""GNRMC,235959.00,A,2109.6000,N,07246.8000,E,0.0,,230324,,,A
GNGGA,235959.00,2109.6000,N,07246.8000,E,1,08,1.0,15.0,M,-60.0,M,,
GNGSA,A,3,02,03,,,,,,,,,,,2.0,1.0,1.7,6
GIGSV,1,1,02,02,45,270,44,03,60,150,46,1
GPGSV,1,1,01,05,20,010,40
GNZDA,000000.00,24,03,2024,00,00"""

TARGETS = {
    "observations": (rinex_observations, list(_observation_seeds())),
    "navigation": (rinex_navigation, list(_navigation_seeds())),
    "packet": (packet, _PAYLOADS),
    "frame": (frames, [b"".join(map(frame, _PAYLOADS))]),
    "nmea": (nmea, [_SENTENCES]),
}
