"""An ionospheric grid from a file of any supported kind, recognised by its content."""

import itertools
from contextlib import closing

from ref_tools.errors import InputError
from ref_tools.files import StrPath
from ref_tools.formats.compression import unpacked_chunks
from ref_tools.formats.grids.ionex import is_ionex, read_ionex
from ref_tools.formats.grids.logs import Messages, is_ubx, sbas_text_messages, ubx_messages
from ref_tools.formats.grids.navic_log import is_navic_log, navic_subframes
from ref_tools.formats.grids.navic_messages import navic_grid
from ref_tools.formats.grids.points import BAD_CRC
from ref_tools.formats.grids.sbas import sbas_grids
from ref_tools.formats.notes import Notes
from ref_tools.models.grid import BestOfGrids, BroadcastGrid, Grid

_NO_GRID = (
    "holds no grid: expected IONEX, an SBAS or NavIC message log, or UBX with their subframes"
)


def read_grid(path: StrPath, prn: int | None = None) -> Grid:
    """IONEX maps, or the grids broadcast in an SBAS log, a NavIC log or a UBX log.

    Where several satellites sent a grid, each pierce point takes the surest (see BestOfGrids),
    unless `prn` names the only SBAS satellite to listen to.
    """
    notes = Notes(path)
    grid: Grid
    with closing(unpacked_chunks(path, notes)) as rest:
        head = next(rest, b"")
        chunks = itertools.chain([head], rest)
        if is_ionex(head):
            if prn is not None:
                raise InputError(f"is IONEX, which has no SBAS PRN {prn}", path)
            grid = read_ionex(path, chunks)
        elif is_navic_log(head):
            grid = _broadcast(Messages(navic=navic_subframes(chunks, notes)), prn, notes)
        elif is_ubx(head):
            grid = _broadcast(ubx_messages(chunks, notes), prn, notes)
        else:
            grid = _broadcast(sbas_text_messages(chunks, notes), prn, notes)
    notes.report()
    return grid


def _broadcast(messages: Messages, prn: int | None, notes: Notes) -> Grid:
    if prn is not None:
        messages = _only(messages, prn, notes.path)
    grids: list[BroadcastGrid] = []
    causes = []
    try:
        grids += sbas_grids(messages.sbas).values() if messages.sbas else []
    except InputError as error:
        causes.append(error.cause)
    try:
        grids += [navic_grid(messages.navic)] if messages.navic else []
    except InputError as error:
        causes.append(error.cause)
    if not grids:
        raise InputError("; ".join([*(causes or [_NO_GRID]), *notes.causes()]), notes.path)
    for cause in causes:
        notes.add(cause)
    for grid in grids:
        notes.add(f"messages of {grid.name} skipped for a bad CRC", count=grid.counts[BAD_CRC])
    return grids[0] if len(grids) == 1 else BestOfGrids(tuple(grids), f"{len(grids)} broadcasts")


def _only(messages: Messages, prn: int, path: StrPath) -> Messages:
    heard = sorted({message.prn for message in messages.sbas})
    if prn not in heard:
        others = ", ".join(map(str, heard)) or "none"
        raise InputError(f"has no SBAS messages of PRN {prn} (it has: {others})", path)
    return Messages([message for message in messages.sbas if message.prn == prn])
