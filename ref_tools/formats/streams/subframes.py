"""Ephemerides and ionosphere coefficients from the bits that satellites broadcast."""

from ref_tools.formats.bits import Bits
from ref_tools.formats.streams.broadcast import BroadcastEphemeris, Layout, klobuchar_from
from ref_tools.gnss.navigation import KlobucharCoefficients, NeQuickCoefficients
from wire_format.device.framing import crc24q

Broadcast = BroadcastEphemeris | KlobucharCoefficients | NeQuickCoefficients

_LNAV_PREAMBLE = 0x8B
_LNAV_IONOSPHERE_PAGE = 56
_LNAV = {
    1: Layout("G", "48 week 2 ura health 90 tgd iodc toc af2 af1 af0"),
    2: Layout("G", "48 iod crs dn m0 cuc e cus sqrta toe"),
    3: Layout("G", "48 cic omega0 cis i0 crc omega omegadot iod idot"),
}
_INAV = {
    1: Layout("E", "6 iod toe m0 e sqrta"),
    2: Layout("E", "6 iod omega0 i0 omega idot"),
    3: Layout("E", "6 iod omegadot dn cuc cus crc crs sisa"),
    4: Layout("E", "6 iod prn cic cis toc af0 af1 af2"),
    5: Layout("E", "47 bgd_e5a bgd_e5b e5b_health e1_health e5b_invalid e1_invalid week"),
}
_NAVIC = {
    1: Layout("I", "30 week af0 af1 af2 ura toc tgd dn iod 10 health cuc cus cic cis crc crs idot"),
    2: Layout("I", "30 m0 toe e sqrta omega0 omega omegadot i0"),
}
_NAVIC_IONOSPHERE_MESSAGE = 11
_NAVIC_CHECKED_BITS = 286


def crc_holds(bits: Bits, length: int) -> bool:
    """Whether the first `length` bits end with their CRC-24Q."""
    return crc24q(bits.unsigned(0, length).to_bytes((length + 7) // 8)) == 0


class SubframeDecoder:
    """Collects each satellite's parts. Each method raises ValueError for damaged bits."""

    def __init__(self) -> None:
        self._parts: dict[str, dict[int, dict[str, float]]] = {}

    def lnav(self, sat: str, bits: Bits) -> list[Broadcast]:
        """GPS and QZSS L1 C/A: a subframe's 240 bits, without parity."""
        if bits.unsigned(0, 8) != _LNAV_PREAMBLE:
            raise ValueError("no preamble")
        number = bits.unsigned(43, 3)
        if number not in _LNAV:
            carries_it = number == 4 or (number == 5 and sat[0] == "J")
            if carries_it and bits.unsigned(50, 6) == _LNAV_IONOSPHERE_PAGE:
                return [klobuchar_from(sat[0], bits, 56)]
            return []
        part = _LNAV[number].unpack(bits)
        part["issue"] = part.get("clock_issue", part.get("issue", 0))
        return self._collect(sat, number, part, len(_LNAV), "issue")

    def inav(self, sat: str, even: Bits, odd: Bits) -> list[Broadcast]:
        """Galileo E1-B and E5b: the two halves of a page."""
        page = Bits.join([(even.unsigned(0, 114), 114), (odd.unsigned(0, 106), 106)])
        if not crc_holds(page, page.length):
            raise ValueError("bad CRC")
        word = Bits.join([(even.unsigned(2, 112), 112), (odd.unsigned(2, 16), 16)])
        number = word.unsigned(0, 6)
        is_alert = even.unsigned(1, 1) or odd.unsigned(1, 1)
        if is_alert or number not in _INAV:
            return []
        found = self._collect(sat, number, _INAV[number].unpack(word), len(_INAV), "issue")
        if number == 5:
            az = (
                word.unsigned(6, 11) / 2**2,
                word.signed(17, 11) / 2**8,
                word.signed(28, 14) / 2**15,
            )
            found.append(NeQuickCoefficients(az))
        return found

    def navic(self, sat: str, bits: Bits) -> list[Broadcast]:
        """NavIC L5 and S: a subframe's 292 bits."""
        if not crc_holds(bits, _NAVIC_CHECKED_BITS):
            raise ValueError("bad CRC")
        number = bits.unsigned(27, 2) + 1
        if number not in _NAVIC:
            is_ionosphere = bits.unsigned(30, 6) == _NAVIC_IONOSPHERE_MESSAGE
            return [klobuchar_from("I", bits, 174)] if is_ionosphere else []
        # Subframe 2 has no issue number, so the two must come from one frame.
        part = _NAVIC[number].unpack(bits) | {"frame": bits.unsigned(8, 17) - number}
        return self._collect(sat, number, part, len(_NAVIC), "frame")

    def _collect(
        self, sat: str, number: int, part: dict[str, float], needed: int, shared: str
    ) -> list[Broadcast]:
        """An ephemeris, once `needed` parts agree on their `shared` field."""
        parts = self._parts.setdefault(sat, {})
        parts[number] = part
        if len(parts) < needed or len({p[shared] for p in parts.values() if shared in p}) > 1:
            return []
        del self._parts[sat]
        values = {name: value for part in parts.values() for name, value in part.items()}
        return [BroadcastEphemeris(sat, values, clock_is_e5b=sat[0] == "E")]
