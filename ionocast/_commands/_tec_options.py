"""Options that `tec` and `climatology` share."""

import click

from ionocast._commands._options import INPUT_FILE

satellite_biases = click.option(
    "--satellite-biases",
    type=INPUT_FILE,
    help="Bias-SINEX or IONEX file.  [default: broadcast group delays]",
)
bias_method = click.option(
    "--bias-method",
    type=click.Choice(["joint", "frb", "kalman"]),
    default="joint",
    show_default=True,
    help="Which estimate of the receiver's bias is taken out.",
)
mask = click.option(
    "--mask",
    "mask_deg",
    type=float,
    default=10.0,
    show_default=True,
    metavar="DEGREES",
    help="Lowest elevation.",
)
frequencies = click.option(
    "--frequency",
    "frequencies",
    multiple=True,
    metavar="BAND",
    help="Give delays at L1, L2, L5, S or a number of MHz; may be repeated.",
)
