"""The `syncomp` command, with a file for each group of subcommands. They parse options and print;
the work is done in `hw` and `sw_model`.
"""

import sys
import warnings
from typing import Annotated

import typer

from sw_model.errors import SyncompError
from sw_model.formats.version import RELEASE
from syncomp.cli import check, compile, example, inspect, memory, profile, run, synth, verilog
from syncomp.cli.help import CommandByTask, GroupByTask
from syncomp.cli.output import fail, note, say

app = typer.Typer(
    help="Synapse compression for event-based CNN accelerators.",
    cls=GroupByTask,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS = {
    "Run a network": {
        "example": example.example,
        "compile": compile.compile_command,
        "check": check.check,
        "run": run.run_command,
    },
    "Study a network": {
        "profile": profile.profile_command,
        "inspect": inspect.inspect,
        "memory": memory.memory,
    },
    "Make hardware": {"verilog": verilog.verilog, "synth": synth.synth},
}
for task, commands in _COMMANDS.items():
    for name, command in commands.items():
        app.command(name, cls=CommandByTask, rich_help_panel=task)(command)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        say(f"syncomp {RELEASE}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version, and stop.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    note(f"warning: {message}")


def main() -> None:
    warnings.showwarning = _show_warning
    try:
        app(prog_name="syncomp")
    except SyncompError as error:
        fail(str(error))
        sys.exit(1)
    except MemoryError:
        fail("this machine ran out of memory; try a smaller model or fewer samples")
        sys.exit(1)
