"""The one way to give a shell. `ref_tools.models.shell_parameters.parse_shell` reads the text."""

import click

shell_option = click.option(
    "--shell",
    default="350",
    show_default=True,
    metavar="SHELL",
    help="The ionosphere's shell: HEIGHT or HEIGHT,THICKNESS in km, a CSV table of hmF2, NmF2 "
    "and VTEC, or iri:FLUX for PyIRI at that F10.7.",
)
