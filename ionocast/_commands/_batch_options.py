"""Where commands that take many station-days run them."""

from pathlib import Path

import click

paths = click.argument(
    "paths",
    metavar="PATH...",
    type=click.Path(exists=True, path_type=Path),
    nargs=-1,
    required=True,
)
workers = click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Processes on this machine.  [default: one a core]",
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster, such as tcp://head:8786, whose workers see the same files.",
)
