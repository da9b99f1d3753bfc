from pathlib import Path

import click

from ionocast._commands import _key_option, _options
from ionocast._commands._input_options import input_options
from ref_tools.files import refuse_overwriting
from ref_tools.formats.input_options import InputOptions


@click.group()
def command() -> None:
    """Hand the corrections to other software, as IONEX or RINEX."""


@command.command()
@click.argument("packets", type=_options.INPUT_FILE, nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=_options.OUTPUT_FILE,
    required=True,
    help="The IONEX file. RTKLIB wants a name that ends like .24i.",
)
@click.option("--station", type=int, help="Whose packets to take, if there are several stations.")
@_key_option.key
def ionex(packets: tuple[Path, ...], output: Path, station: int | None, key: bytes | None) -> None:
    """Write a station's packets as maps of vertical TEC."""
    from ref_tools.export.maps import export_ionex
    from ref_tools.formats.packet_file import read_packets

    refuse_overwriting(packets, [output])
    export_ionex(output, [one for path in packets for one in read_packets(path, key)], station)


@command.command()
@click.argument("obs", type=_options.INPUT_FILE, nargs=-1, required=True)
@_options.navigation
@click.option(
    "--packets",
    type=_options.INPUT_FILE,
    multiple=True,
    required=True,
    help="A packet file; may be repeated.",
)
@click.option("-o", "--output", type=_options.OUTPUT_FILE, required=True, help="The RINEX file.")
@_options.systems
@_options.position
@_key_option.key
@input_options
def rinex(
    obs: tuple[Path, ...],
    nav_paths: tuple[Path, ...],
    packets: tuple[Path, ...],
    output: Path,
    systems: str,
    position_m: tuple[float, float, float] | None,
    key: bytes | None,
    options: InputOptions,
) -> None:
    """Write a rover's observations with the delay removed."""
    from ref_tools.export.corrected import export_rinex
    from ref_tools.formats.inputs import read_navigation, read_observations
    from ref_tools.formats.packet_file import read_packets

    refuse_overwriting([*obs, *nav_paths, *packets], [output])
    received = [one for path in packets for one in read_packets(path, key)]
    navigation = read_navigation(nav_paths)
    blocks = read_observations(obs, systems, navigation=navigation, kinds="CLDS", options=options)
    export_rinex(output, blocks, navigation, received, position_m)
