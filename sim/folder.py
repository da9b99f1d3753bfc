"""A simulated run as files: RINEX, with the truth beside it."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from ref_tools.errors import InputError
from ref_tools.files import StrPath, write_atomically
from ref_tools.formats.rinex_writer import write_navigation, write_observations
from ref_tools.formats.tables import table_writer
from ref_tools.gnss.observations import Observations
from sim import truth_file
from sim.scenario_file import format_scenario
from sim.world import World

NAVIGATION_NAME = "navigation.rnx"
SCENARIO_NAME = "scenario.toml"


def observation_path(folder: StrPath, receiver_name: str) -> Path:
    return Path(folder, f"{receiver_name}.rnx")


def write_folder(
    world: World,
    folder: StrPath,
    *,
    truth: bool = True,
    on_epochs: Callable[[int], object] = lambda count: None,
) -> None:
    """Memory does not grow with the run. `on_epochs` hears of each block of each receiver."""
    scenario = world.scenario
    if math.isinf(scenario.duration_s):
        raise InputError("a run without end cannot be written to files")
    for receiver in scenario.receivers:
        _write_receiver(world, receiver.name, Path(folder), truth, on_epochs)
    write_navigation(Path(folder, NAVIGATION_NAME), world.navigation())
    write_atomically(Path(folder, SCENARIO_NAME), format_scenario(scenario))
    if truth:
        write_atomically(Path(folder, truth_file.INDEX_NAME), truth_file.format_index(world))


def _write_receiver(
    world: World, name: str, folder: Path, truth: bool, on_epochs: Callable[[int], object]
) -> None:
    with ExitStack() as files:
        table = None
        if truth:
            path = folder / truth_file.table_name(name)
            table = files.enter_context(table_writer(path, truth_file.COLUMNS))

        def blocks() -> Iterator[Observations]:
            tracked = False
            for block, block_truth in world.blocks(name):
                tracked |= bool(block.sats)
                if table:
                    table.write(truth_file.truth_rows(block_truth))
                yield block
                on_epochs(len(block))
            if not tracked:
                raise InputError(f"receiver {name} sees no satellite of {world.scenario.systems}")

        comment = f"SIMULATED by ionocast, seed {world.scenario.seed}"
        write_observations(observation_path(folder, name), blocks(), comments=(comment,))
