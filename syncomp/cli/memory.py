"""`syncomp memory`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from sw_model.compiler.names import short_names
from sw_model.files import check_outputs, write_files
from sw_model.image.usage import Usage
from sw_model.memory.plot import memory_figure
from sw_model.memory.study import TITLES, Scheme, network_graph, size_text, study
from sw_model.plots import plot_bytes, plot_format
from syncomp.cli.help import FILES, option
from syncomp.cli.options import InputShape, Json, parse_shapes
from syncomp.cli.output import json_text, note, say, show_table

_PARTS = ("neurons", "connectivity", "parameters", "total")
_MODEL = "An ONNX or TFLite file, or pilotnet, mobilenet, resnet50, darknet53 or resnet101."


def _sizes(usage: Usage) -> list[str]:
    return [size_text(getattr(usage, part)) for part in _PARTS]


def _show(schemes: dict[str, Scheme]) -> None:
    for name, scheme in schemes.items():
        say(TITLES[name])
        short = short_names(scheme.layers)
        rows = [[short[layer], *_sizes(usage)] for layer, usage in scheme.layers.items()]
        show_table(["layer", *_PARTS], rows)
    least = schemes["proposed"].usage.total
    show_table(
        ["scheme", *_PARTS, "over proposed", "256 kB cores"],
        [
            [
                *(TITLES[name], *_sizes(scheme.usage), f"{scheme.usage.total / least:.2f}x"),
                f"{'' if scheme.placed_cores else 'at least '}{scheme.cores:,}",
            ]
            for name, scheme in schemes.items()
        ],
    )


def memory(
    model: Annotated[str, Argument(help=_MODEL)],
    input_shape: InputShape = None,
    plot: Annotated[Path | None, option(FILES, "A chart, as .png, .svg or .pdf.")] = None,
    json: Json = None,
) -> None:
    """Compare a network's memory under the paper's scheme, under LUTs, and as compiled."""
    check_outputs([plot, json], [Path(model)])
    suffix = plot_format(plot) if plot else ""
    found = study(network_graph(model, parse_shapes(input_shape)))
    _show(found.schemes)
    if found.not_compiled:
        note(f"warning: there are no compiled figures: {found.not_compiled}")
    figures = dict.fromkeys(TITLES) | {name: s.figures() for name, s in found.schemes.items()}
    files: dict[Path, bytes | str] = {json: json_text(figures)} if json else {}
    write_files(files | ({plot: plot_bytes(memory_figure(found.schemes), suffix)} if plot else {}))
