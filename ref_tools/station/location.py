"""Where the station is, when its operator has not said."""

import logging
import math

from ref_tools.gnss.observations import Observations
from ref_tools.gnss.signals import single_frequency
from ref_tools.orbits.orbits import Orbits
from ref_tools.positioning.rough import rough_position

_log = logging.getLogger(__name__)

Position = tuple[float, float, float]

_WRONG_M = 5000.0  # far beyond the error of a fix; a smaller one does not move a pierce point


def located(epochs: Observations, orbits: Orbits, known_m: Position | None) -> Position | None:
    """The input's position, unless a fix shows it wrong. With `known_m`, no fix is made."""
    stated_m = epochs.site.position_m
    if known_m:
        return stated_m if stated_m and math.dist(stated_m, known_m) <= _WRONG_M else known_m
    fix = rough_position(single_frequency(epochs.epochs(slice(-1, None))), orbits)
    if fix is None:
        return stated_m
    x_m, y_m, z_m = fix[1].tolist()
    if stated_m:
        apart_m = math.dist(stated_m, (x_m, y_m, z_m))
        if apart_m <= _WRONG_M:
            return stated_m
        _log.warning(
            "the input's position is %.0f km from its own fix: using the fix", apart_m / 1e3
        )
    return x_m, y_m, z_m
