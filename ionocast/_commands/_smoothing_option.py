"""`--smooth`, for the commands that solve positions."""

import click

smoothing = click.option(
    "--smooth",
    "smoothing_s",
    type=click.IntRange(0, 3600),
    default=0,
    metavar="SECONDS",
    help="Smooth code with the carrier over this time, such as 100. Default: not at all.",
)
