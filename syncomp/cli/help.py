"""`--help` in plain text, with the options and the commands under a heading for each task."""

from collections import defaultdict
from typing import Any

from typer import Option
from typer.core import TyperCommand, TyperGroup

FILES = "Files to write"
HARDWARE = "The hardware"
ASIC = "For an ASIC"
FPGA = "For an FPGA"
JOINED = "Joined chips"
MAPPING = "Speed and memory"
ACCURACY = "Accuracy"
MODEL = "The model"
RUNNING = "Where to run"
CLASSES = "Classifiers"
PICTURES = "Pictures and videos"
RECORDINGS = "Event recordings"
SPIKING = "Spiking networks (NIR)"
SIGMA_DELTA = "Sigma-delta video"
_OTHER = "Other options"


def option(task: str, help: str, *flags: str) -> Any:
    """An option that `--help` lists under this task."""
    return Option(*flags, help=help, rich_help_panel=task)


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows)


class CommandByTask(TyperCommand):
    """Typer groups options only in its Rich mode, which would read a user's text as markup."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            task = getattr(parameter, "rich_help_panel", None) or _OTHER
            sections["Arguments" if is_argument else task].append(parameter.get_help_record(ctx))
        _write_sections(formatter, sections)


class GroupByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for name, command in self.commands.items():
            task = getattr(command, "rich_help_panel", None) or "Commands"
            sections[task].append((name, command.get_short_help_str(limit=200)))
        _write_sections(formatter, sections)
