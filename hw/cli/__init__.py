"""The `syncomp` command."""

import sys

import typer

from hw.cli import hardware
from hw.cli.output import fail
from sw_model.errors import SyncompError

app = typer.Typer(
    help="Synapse compression for event-based CNN accelerators.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(hardware.verilog)
app.command()(hardware.synth)


def main() -> None:
    try:
        app(prog_name="syncomp")
    except SyncompError as error:
        fail(str(error))
        sys.exit(1)
