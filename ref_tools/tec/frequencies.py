"""Frequencies at which TEC is turned into delay."""

import math
from collections.abc import Iterable

from ref_tools.errors import InputError
from ref_tools.gnss.constants import DELAY_M_HZ2_PER_TECU, L1_HZ, L2_HZ, L5_HZ, S_HZ

_NAMED_HZ = {"L1": L1_HZ, "L2": L2_HZ, "L5": L5_HZ, "S": S_HZ}
_LIMITS_MHZ = (100, 100_000)  # lower down, the first-order delay is not the whole story


def metres_per_tecu(texts: Iterable[str]) -> dict[str, float]:
    """By a label such as "L5" or "2200MHz", from band names or numbers in MHz."""
    found = {}
    for text in texts:
        label = text.strip().upper()
        hertz = _NAMED_HZ.get(label)
        if hertz is None:
            megahertz = _megahertz(text)
            label, hertz = f"{megahertz:.10g}MHz", megahertz * 1e6
        found[label] = DELAY_M_HZ2_PER_TECU / hertz**2
    return found


def _megahertz(text: str) -> float:
    try:
        megahertz = float(text.lower().removesuffix("mhz"))
    except ValueError:
        megahertz = math.nan
    least, most = _LIMITS_MHZ
    if not least <= megahertz <= most:
        raise InputError(
            f"the frequency {text!r} must be {', '.join(_NAMED_HZ)} or {least} to {most} (MHz)"
        )
    return megahertz
