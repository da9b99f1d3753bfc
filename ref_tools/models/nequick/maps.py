"""The tables under NeQuick-G: modified dip latitude (MODIP), and the CCIR maps of the F2 layer.

tables.npz holds published figures. The CCIR coefficients (month, sunspot number 0 or
100, term in space, term in time) are the ITU-R's. The MODIP grid belongs to the European
Commission's "Ionospheric Correction Algorithm for Galileo Single Frequency Users", issue 1.2.
The numbers were taken from the `nequick` 1.0.0 package.
"""

from functools import cache
from importlib import resources

import numpy as np

from ref_tools.gnss.arrays import Floats, Ints

# How many powers of sin(MODIP) go with each harmonic of longitude.
_POWERS = {"fof2_mhz": (12, 12, 9, 5, 2, 1, 1, 1, 1), "m3000": (7, 8, 6, 3, 2, 1, 1)}
_MODIP_STEP_DEG = (5, 10)  # the grid reaches one step beyond the poles and the date line
_MODIP_CELLS = 36


def _table(name: str) -> Floats:
    with resources.files("ref_tools.models.nequick").joinpath("tables.npz").open("rb") as file:
        table: Floats = np.load(file)[name].astype(float)
    return table


@cache
def _modip_polynomials() -> Floats:
    """The bicubic through the 4 x 4 points around each cell: (north power, east power, cell)."""
    from_points = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))
    around = np.lib.stride_tricks.sliding_window_view(_table("modip_centideg") / 100, (4, 4))
    polynomials: Floats = np.einsum("ai,bj,yxij->abyx", from_points, from_points, around)
    return polynomials.reshape(4, 4, -1)


def modip_deg(latitude_deg: Floats | float, longitude_deg: Floats | float) -> Floats:
    """Modified dip latitude at finite coordinates."""
    y = (np.asarray(latitude_deg) + 90) / _MODIP_STEP_DEG[0]
    x = (np.asarray(longitude_deg) + 180) / _MODIP_STEP_DEG[1]
    row, column = np.clip(np.floor(y), 0, _MODIP_CELLS - 1), np.floor(x)
    cell = row.astype(np.int64) * _MODIP_CELLS + column.astype(np.int64) % _MODIP_CELLS
    x, y = x - column, y - row
    total = np.zeros(cell.shape)
    for cubic, square, linear, constant in _modip_polynomials():
        along = (cubic[cell] * x + square[cell]) * x + linear[cell]
        total = total * y + along * x + constant[cell]
    return total


def f2_maps(
    month: int, ut_h: Floats, sunspots: Floats, up: Floats, sin_modip: Floats
) -> tuple[Floats, Floats]:
    """foF2 (MHz) and M(3000)F2 as (ray, point). `up` is the unit vector, (3, ray, point)."""
    powers = np.ones((max(_POWERS["fof2_mhz"]), *sin_modip.shape))
    for power in range(1, len(powers)):
        np.multiply(powers[power - 1], sin_modip, out=powers[power])
    # cos^n(latitude) times cos and sin of n longitudes: the two parts of (x + iy)^n.
    harmonics = np.ones((2 * len(_POWERS["fof2_mhz"]) - 1, *sin_modip.shape))
    harmonics[1:3] = x, y = up[:2]
    for at in range(3, len(harmonics), 2):
        real, imaginary = harmonics[at - 2 : at]
        np.subtract(real * x, imaginary * y, out=harmonics[at])
        np.add(real * y, imaginary * x, out=harmonics[at + 1])

    def evaluate(name: str) -> Floats:
        terms = _terms(name, month, ut_h, sunspots)
        by_harmonic = terms @ powers[: terms.shape[2]].swapaxes(0, 1)
        values: Floats = np.einsum("rhp,hrp->rp", by_harmonic, harmonics[: terms.shape[1]])
        return values

    return evaluate("fof2_mhz"), np.maximum(evaluate("m3000"), 1)


def _terms(name: str, month: int, ut_h: Floats, sunspots: Floats) -> Floats:
    """Each ray's coefficients as (ray, harmonic of longitude, power of sin MODIP)."""
    table, (harmonic, power) = _ccir(name)
    angle_rad = np.outer(np.radians(15 * ut_h - 180), np.arange(1, table.shape[-1] // 2 + 1))
    daily = np.ones((len(ut_h), table.shape[-1]))
    daily[:, 1::2], daily[:, 2::2] = np.sin(angle_rad), np.cos(angle_rad)
    quiet, active = daily @ table[month - 1].swapaxes(1, 2)
    terms = np.zeros((len(ut_h), harmonic.max() + 1, power.max() + 1))
    terms[:, harmonic, power] = quiet + (active - quiet) * sunspots[:, None] / 100
    return terms


@cache
def _ccir(name: str) -> tuple[Floats, Ints]:
    """A table, with the harmonic (1, cos, sin, cos 2, ...) and the power of each of its terms."""
    places = [
        (harmonic, power)
        for order, powers in enumerate(_POWERS[name])
        for power in range(powers)
        for harmonic in ((2 * order - 1, 2 * order) if order else (0,))
    ]
    return _table(name), np.array(places).T
