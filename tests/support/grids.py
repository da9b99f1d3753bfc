"""Small grids, and the messages that carry them."""

import struct

import numpy as np

from ref_tools.formats.bits import Bits
from ref_tools.formats.grids import navic_messages
from ref_tools.formats.grids.sbas import SbasMessage, band_places
from ref_tools.formats.streams.frames import ubx_checksum
from ref_tools.gnss.constants import DELAY_M_HZ2_PER_TECU, L1_HZ, L5_HZ
from ref_tools.gnss.gpstime import WEEK_S
from ref_tools.models.grid import MapGrid
from wire_format.device.framing import crc24q

START_S = 2300.0 * WEEK_S
L1_M_PER_TECU = DELAY_M_HZ2_PER_TECU / L1_HZ**2
L5_M_PER_TECU = DELAY_M_HZ2_PER_TECU / L5_HZ**2
SURAT_CELL = [(20, 70), (25, 70), (20, 75), (25, 75)]  # in the order of band 6's mask


def at(grid, time_s, latitude_deg, longitude_deg):
    return grid.vertical(time_s, np.radians(latitude_deg), np.radians(longitude_deg))


def plane_tecu(latitude_deg, longitude_deg):
    return 30 + 0.5 * (latitude_deg - 20) - 0.2 * (longitude_deg - 70)


def regional_maps(start_s=START_S, hours=2):
    """`plane_tecu` over India, plus one TECU an hour."""
    latitude_deg, longitude_deg = np.arange(-5, 46, 2.5), np.arange(45, 106, 2.5)
    hour = np.arange(hours + 1.0)
    vtec_tecu = plane_tecu(latitude_deg[:, None], longitude_deg) + hour[:, None, None]
    return MapGrid(start_s + 3600 * hour, latitude_deg, longitude_deg, vtec_tecu, 0 * vtec_tecu + 2)


def navic_broadcast(time_s=START_S):
    """`plane_tecu` in six messages, as (time, subframe)."""
    tecu = plane_tecu(navic_messages.GRID_LATITUDE_DEG, navic_messages.GRID_LONGITUDE_DEG)
    subframes = navic_messages.grid_subframes(tecu * L5_M_PER_TECU, np.full(90, 1.5))
    return [(time_s, subframe) for subframe in subframes]


def sbas_message(kind, fields=()):
    body = Bits.join([(0x53, 8), (kind, 6), *fields])
    value = body.value << (226 - body.length)
    return Bits.join([(value, 226), (crc24q(value.to_bytes(29)), 24)])


def sbas_mask(places, band=6, issue=1):
    mask = [(place in places, 1) for place in band_places(band)]
    return sbas_message(18, [(1, 4), (band, 4), (issue, 2), *mask])


def sbas_delays(codes, band=6, block=0, issue=1):
    """`codes` is (GIVD, GIVEI) for up to 15 points."""
    codes = [*codes, *[(0, 15)] * (15 - len(codes))]
    points = [field for givd, givei in codes for field in ((givd, 9), (givei, 4))]
    return sbas_message(26, [(band, 4), (block, 4), *points, (issue, 2)])


def sbas_broadcast(prn=128, givd=40, givei=4):
    """A level grid over Surat, complete one second after START_S."""
    delays = sbas_delays([(givd, givei)] * 4)
    return [SbasMessage(START_S, prn, sbas_mask(SURAT_CELL)), SbasMessage(START_S + 1, prn, delays)]


def sbas_text(messages):
    return "".join(
        f"{time_s // WEEK_S:.0f}\t{time_s % WEEK_S:.1f}\t{prn}\t0\t 32\t{bits.to_bytes().hex()}\n"
        for time_s, prn, bits, *_ in messages
    )


def ubx_frame(kind, payload):
    body = kind + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + ubx_checksum(body)


def sfrbx(gnss_id, prn, content):
    content += bytes(-len(content) % 4)
    count = len(content) // 4
    words = struct.pack(f"<{count}I", *struct.unpack(f">{count}I", content))
    return ubx_frame(b"\x02\x13", bytes([gnss_id, prn, 0, 0, count, 0, 2, 0]) + words)


def empty_rawx(time_s):
    week, tow_s = divmod(time_s, WEEK_S)
    return ubx_frame(b"\x02\x15", struct.pack("<dH6x", tow_s, int(week)))
