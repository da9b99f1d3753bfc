"""Vertical TEC on a grid: published maps (IONEX) and broadcast points (NavIC, SBAS)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ref_tools.gnss.arrays import Bools, Floats, Ints
from ref_tools.gnss.constants import DELAY_M_HZ2_PER_TECU, EARTH_RADIUS_M
from ref_tools.gnss.gpstime import DAY_S, format_time
from ref_tools.gnss.navigation import KlobucharCoefficients
from ref_tools.models.shell import Shell

POINT_SPACING_DEG = 5
POINT_TIMEOUT_S = 600.0  # DO-229's limit for ionospheric corrections
_POINTS_PER_CIRCLE = 360 // POINT_SPACING_DEG
_BROADCAST_LIMIT_DEG = 75
_ON_THE_EDGE = 1e-9  # in cells: rounding must not push a point on an edge over it


class Tec(NamedTuple):
    """NaN where the grid has no answer. Sigma is also NaN where the source states none."""

    tecu: Floats
    sigma_tecu: Floats


class Grid(ABC):
    """Vertical TEC on a thin shell. The arguments of every method broadcast together."""

    name: str

    @property
    @abstractmethod
    def shell(self) -> Shell: ...

    @property
    @abstractmethod
    def span_s(self) -> tuple[float, float]:
        """The first and last time at which the grid may have an answer."""

    @abstractmethod
    def _interpolate(self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Tec:
        """Takes finite one-dimensional arrays of equal length."""

    def describe_span(self) -> str:
        return " to ".join(map(format_time, self.span_s)) + " GPS time"

    def vertical(
        self, time_s: Floats | float, latitude_rad: Floats | float, longitude_rad: Floats | float
    ) -> Tec:
        """Vertical TEC at pierce points."""
        where = np.broadcast_arrays(time_s, np.degrees(latitude_rad), np.degrees(longitude_rad))
        first_s, last_s = self.span_s
        known = np.isfinite(where).all(axis=0) & (where[0] >= first_s) & (where[0] <= last_s)
        result = Tec(np.full(known.shape, np.nan), np.full(known.shape, np.nan))
        if known.any():
            found = self._interpolate(*(axis[known].astype(float) for axis in where))
            result.tecu[known], result.sigma_tecu[known] = found
        return result

    def slant(
        self,
        time_s: Floats | float,
        latitude_rad: Floats | float,
        longitude_rad: Floats | float,
        azimuth_rad: Floats,
        elevation_rad: Floats,
    ) -> Tec:
        """Slant TEC along rays from a receiver; NaN below the horizon."""
        elevation_rad = np.where(elevation_rad >= 0, elevation_rad, np.nan)
        pierce = self.shell.pierce_point(latitude_rad, longitude_rad, azimuth_rad, elevation_rad)
        vertical = self.vertical(time_s, *pierce)
        obliquity = self.shell.obliquity(elevation_rad)
        return Tec(vertical.tecu * obliquity, vertical.sigma_tecu * obliquity)


def grid_delays(
    grid: Grid,
    time_s: Floats,
    latitude_rad: Floats | float,
    longitude_rad: Floats | float,
    azimuth_rad: Floats,
    elevation_rad: Floats,
    frequency_hz: Floats | float,
) -> tuple[Floats, Floats]:
    """Delay and sigma in metres, (epoch, sat). The receiver is a scalar or one per epoch."""
    by_epoch = (np.reshape(value, (-1, 1)) for value in (time_s, latitude_rad, longitude_rad))
    times_s, latitudes_rad, longitudes_rad = by_epoch
    slant = grid.slant(times_s, latitudes_rad, longitudes_rad, azimuth_rad, elevation_rad)
    metres_per_tecu = DELAY_M_HZ2_PER_TECU / np.square(frequency_hz)
    return slant.tecu * metres_per_tecu, slant.sigma_tecu * metres_per_tecu


def _bilinear_weights(x: Floats, y: Floats) -> Floats:
    """Corners south-west, south-east, north-west, north-east: corner k is opposite 3 - k."""
    return np.stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y])


def _weighted(weights: Floats, values: Floats) -> Floats:
    """A missing value spoils the sum only if it has weight."""
    total: Floats = np.where(np.abs(weights) < _ON_THE_EDGE, 0, weights * values).sum(axis=0)
    return total


@dataclass(frozen=True, eq=False)
class MapGrid(Grid):
    """Maps made after the fact. Between two maps both count, so this is not causal."""

    time_s: Floats  # this and the two axes rise; the axes have two or more even steps
    latitude_deg: Floats
    longitude_deg: Floats
    vtec_tecu: Floats  # (map, latitude, longitude); NaN where missing
    sigma_tecu: Floats | None = None
    height_m: float = 350e3
    base_radius_m: float = EARTH_RADIUS_M
    name: str = "IONEX"

    @property
    def shell(self) -> Shell:
        # Only the ratio of height to radius enters the geometry.
        return Shell(height_m=self.height_m * EARTH_RADIUS_M / self.base_radius_m)

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.time_s[0]), float(self.time_s[-1])

    @property
    def _step_deg(self) -> float:
        return float(self.longitude_deg[1] - self.longitude_deg[0])

    @property
    def _circles_the_earth(self) -> bool:
        return len(self.longitude_deg) * self._step_deg > 360 - 1e-6

    def _interpolate(self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Tec:
        position = np.interp(time_s, self.time_s, np.arange(len(self.time_s)))
        earlier = position.astype(np.int64)
        maps = np.stack([earlier, np.minimum(earlier + 1, len(self.time_s) - 1)])
        weights = np.stack([1 - (position - earlier), position - earlier])
        # The pattern follows the Sun, so IONEX turns each map to the time asked for.
        # A regional map would turn out of its own area.
        turn_deg = 360 * (time_s - self.time_s[maps]) / DAY_S * self._circles_the_earth
        vtec_tecu, variance = self._on_maps(maps, latitude_deg, longitude_deg + turn_deg)
        return Tec(_weighted(weights, vtec_tecu), np.sqrt(_weighted(weights, variance)))

    def _on_maps(
        self, maps: Ints, latitude_deg: Floats, longitude_deg: Floats
    ) -> tuple[Floats, Floats]:
        rows, columns = self.vtec_tecu.shape[1:]
        row_step_deg = self.latitude_deg[1] - self.latitude_deg[0]
        y = np.broadcast_to((latitude_deg - self.latitude_deg[0]) / row_step_deg, maps.shape)
        per_circle = 360 / self._step_deg
        x = (longitude_deg - self.longitude_deg[0]) / self._step_deg
        x = (x + _ON_THE_EDGE) % per_circle - _ON_THE_EDGE
        last_x = round(per_circle) if self._circles_the_earth else columns - 1
        inside = (np.minimum(y, rows - 1 - y) >= -_ON_THE_EDGE) & (x <= last_x + _ON_THE_EDGE)
        row = np.clip(y, 0, rows - 2).astype(np.int64)
        column = np.clip(x, 0, last_x - 1).astype(np.int64)
        weights = np.where(inside, _bilinear_weights(x - column, y - row), np.nan)
        east = (column + 1) % columns
        corners = maps, np.stack([row, row, row + 1, row + 1]), np.stack([column, east] * 2)
        sigma_tecu = np.nan * weights if self.sigma_tecu is None else self.sigma_tecu[corners]
        return _weighted(weights, self.vtec_tecu[corners]), _weighted(weights, sigma_tecu**2)


class PointStatus(IntEnum):
    USABLE = 0
    NOT_MONITORED = 1
    DO_NOT_USE = 2
    NOT_IN_MASK = 3


class PointUpdate(NamedTuple):
    """What one message says about one grid point."""

    time_s: float  # when the whole message had arrived
    latitude_deg: int
    longitude_deg: int
    vtec_tecu: float
    sigma_tecu: float
    status: PointStatus = PointStatus.USABLE


class PointValues(NamedTuple):
    vtec_tecu: Floats
    sigma_tecu: Floats
    status: Ints


@dataclass(frozen=True, eq=False)
class BroadcastGrid(Grid):
    """Points 5 degrees apart, each known from its message on until it times out: causal."""

    updates: list[PointUpdate] = field(repr=False)  # at least one
    name: str = "broadcast grid"
    wide_cells: bool = False  # SBAS: try 10 degree cells where the mask has no 5 degree cell
    testing_from_s: float = np.inf  # SBAS: when it first said that it is in test mode
    counts: dict[str, int] = field(default_factory=dict)  # what the reader saw, by label
    klobuchar: list[KlobucharCoefficients] = field(default_factory=list)  # NavIC's message 11

    @property
    def shell(self) -> Shell:
        return Shell(height_m=350e3)

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self._times_s[0]), float(self._times_s[-1]) + POINT_TIMEOUT_S

    @cached_property
    def _times_s(self) -> Floats:
        return np.unique([update.time_s for update in self.updates])

    @cached_property
    def _history(self) -> tuple[Ints, Floats]:
        """Sorted keys (point, then time), and the updates in that order as columns."""
        table = np.array(self.updates, dtype=float).T
        keys = self._keys(table[0], table[1], table[2])
        order = np.argsort(keys, kind="stable")
        return keys[order], table[:, order]

    def _keys(self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Ints:
        row = (latitude_deg // POINT_SPACING_DEG).astype(np.int64)
        column = (longitude_deg // POINT_SPACING_DEG).astype(np.int64) % _POINTS_PER_CIRCLE
        moment = np.searchsorted(self._times_s, time_s, side="right")
        return (row * _POINTS_PER_CIRCLE + column) << 32 | moment

    def points(self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> PointValues:
        """What a receiver holds for these grid points at these times."""
        keys, table = self._history
        wanted = self._keys(time_s, latitude_deg, longitude_deg)
        latest = np.searchsorted(keys, wanted, side="right") - 1
        heard = (latest >= 0) & (keys[latest] >> 32 == wanted >> 32)
        status = np.where(heard, table[5, latest], PointStatus.NOT_IN_MASK).astype(np.int64)
        timed_out = time_s - table[0, latest] > POINT_TIMEOUT_S
        status[timed_out & (status == PointStatus.USABLE)] = PointStatus.NOT_MONITORED
        vtec_tecu, sigma_tecu = np.where(status == PointStatus.USABLE, table[3:5, latest], np.nan)
        return PointValues(vtec_tecu, sigma_tecu, status)

    def _interpolate(self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Tec:
        """DO-229's order: the first cell or triangle that is in the mask decides, usable or not."""
        result = Tec(np.full(len(time_s), np.nan), np.full(len(time_s), np.nan))
        undecided = np.abs(latitude_deg) <= _BROADCAST_LIMIT_DEG
        for cell, corners_needed in _SBAS_CELLS if self.wide_cells else _NARROW_CELLS:
            rays = np.flatnonzero(undecided)
            south_deg, west_deg, x, y, size_deg = cell.around(
                latitude_deg[rays], longitude_deg[rays]
            )
            corners = self.points(
                time_s[rays],
                south_deg + np.outer([0, 0, 1, 1], size_deg[0]),
                west_deg + np.outer([0, 1, 0, 1], size_deg[1]),
            )
            in_mask = corners.status != PointStatus.NOT_IN_MASK
            chosen = in_mask.sum(axis=0) >= corners_needed
            chosen &= np.isfinite(_cell_weights(x, y, in_mask)[0])
            weights = _cell_weights(x, y, corners.status == PointStatus.USABLE)
            weights[:, (corners.status == PointStatus.DO_NOT_USE).any(axis=0)] = np.nan
            result.tecu[rays[chosen]] = _weighted(weights, corners.vtec_tecu)[chosen]
            variance = _weighted(weights, corners.sigma_tecu**2)[chosen]
            result.sigma_tecu[rays[chosen]] = np.sqrt(variance)
            undecided[rays[chosen]] = False
        return result


class _Cell(NamedTuple):
    size_deg: int
    latitude_offset_deg: int = 0
    longitude_offset_deg: int = 0

    def around(
        self, latitude_deg: Floats, longitude_deg: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """South-west corner, the place within the cell (0 to 1), and the cell's two sides."""
        width_deg = np.where(np.abs(latitude_deg) > 60, 10.0, self.size_deg)
        row, y = np.divmod((latitude_deg - self.latitude_offset_deg) / self.size_deg, 1)
        column, x = np.divmod((longitude_deg - self.longitude_offset_deg) / width_deg, 1)
        south_deg = row * self.size_deg + self.latitude_offset_deg
        west_deg = column * width_deg + self.longitude_offset_deg
        return south_deg, west_deg, x, y, np.stack([0 * width_deg + self.size_deg, width_deg])


_NARROW_CELLS = [(_Cell(5), 3)]
_SBAS_CELLS = _NARROW_CELLS + [
    (_Cell(10, north_deg, east_deg), corners)
    for corners in (4, 3)
    for north_deg in (5, 0)
    for east_deg in (0, 5)
]


def _cell_weights(x: Floats, y: Floats, present: Bools) -> Floats:
    """Bilinear over four corners, planar within a triangle of three, otherwise NaN."""
    weights = _bilinear_weights(x, y)
    # On a plane the diagonals have equal sums. Removing the multiple of that identity which
    # zeroes the missing corner leaves the triangle's barycentric weights.
    twist = np.array([[1], [-1], [-1], [1]])
    weights -= twist * np.where(present, 0, weights * twist).sum(axis=0)
    possible = (present.sum(axis=0) >= 3) & (weights.min(axis=0) > -_ON_THE_EDGE)
    return np.where(possible, weights, np.nan)


@dataclass(frozen=True, eq=False)
class BestOfGrids(Grid):
    """Several broadcasts heard at once: each pierce point takes the smallest sigma.

    A service in test mode counts only where no other answers, since its sigma is no promise.
    """

    grids: tuple[BroadcastGrid, ...]
    name: str = "broadcast grids"

    @property
    def shell(self) -> Shell:
        return self.grids[0].shell

    @property
    def span_s(self) -> tuple[float, float]:
        firsts_s, lasts_s = zip(*(grid.span_s for grid in self.grids), strict=True)
        return min(firsts_s), max(lasts_s)

    def _interpolate(self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats) -> Tec:
        answers = np.array(
            [grid._interpolate(time_s, latitude_deg, longitude_deg) for grid in self.grids]
        )
        testing = np.array([time_s >= grid.testing_from_s for grid in self.grids])
        best = np.lexsort((answers[:, 1], testing, np.isnan(answers[:, 0])), axis=0)[0]
        return Tec(*answers[best, :, np.arange(len(time_s))].T)
