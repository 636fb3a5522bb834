"""What `syncomp run` shows of its results: top classes, accuracy, firing rates and a raster."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from sw_model.compiler.names import short_names
from sw_model.errors import SyncompError
from sw_model.firing import RASTER_STEPS, NodeActivity
from sw_model.formats.numbers import Floats, Ints
from sw_model.plots import plot_bytes, stacked_panels
from syncomp.cli.output import plain, say, show_table

_TOP_CLASSES = 3
_SAMPLES_SHOWN = 10
_MOST_PANELS = 16


def class_scores(
    outputs: Mapping[str, np.ndarray], samples: int, has_steps: bool
) -> dict[str, Floats]:
    """[samples, classes] for each output that is a vector of scores. Steps are summed."""
    found = {}
    for name, array in outputs.items():
        sides = array.shape[1 + has_steps :]
        is_vector = array.shape[:1] == (samples,) and prod(sides) == max(sides, default=1) > 1
        if is_vector and array.dtype.kind == "f":
            total = array.sum(axis=1, dtype=np.float64) if has_steps else array
            found[name] = total.reshape(samples, -1)
    return found


def show_top_classes(output: str, scores: Floats, names: Sequence[str], has_steps: bool) -> None:
    rows = []
    for number, own in enumerate(scores[:_SAMPLES_SHOWN]):
        best = np.argsort(-own, kind="stable")[:_TOP_CLASSES]
        classes = ", ".join(f"{index} ({own[index]:.4g})" for index in best)
        rows.append([names[number] if names else str(number), classes])
    summed = ", summed over the steps" * has_steps
    show_table(["sample", f"top classes of {output} (score{summed})"], rows, left=2)
    if len(scores) > _SAMPLES_SHOWN:
        say(f"Those are the first {_SAMPLES_SHOWN} of {len(scores):,} samples.")


def show_accuracy(scores: Mapping[str, Floats], labels: Ints) -> dict[str, float]:
    """Print and return the share of right answers, for each output that has all the classes."""
    if not scores:
        raise SyncompError("--labels needs a classifier, but no output is a vector of scores")
    shares = {}
    for name, own in scores.items():
        if labels.max() >= own.shape[1]:
            continue
        right = int((own.argmax(axis=1) == labels).sum())
        shares[name] = right / len(labels)
        ties = int(((own == own.max(axis=1, keepdims=True)).sum(axis=1) > 1).sum())
        tied = f" In {ties:,}, classes tie, and the first of them counts." if ties else ""
        say(f"Accuracy of {name}: {shares[name]:.1%}, which is {right:,} of {len(labels):,}.{tied}")
    if not shares:
        classes = max(own.shape[1] for own in scores.values())
        raise SyncompError(
            f"a label is {labels.max()}, but the model's classes are 0 to {classes - 1}"
        )
    return shares


def show_firing(activities: Sequence[NodeActivity]) -> None:
    short = short_names(own.node for own in activities)
    rows = [
        [short[own.node], own.neurons, int(own.spikes), f"{own.rate:.3g}"] for own in activities
    ]
    if rows:
        show_table(["layer", "neurons", "spikes", "firing rate (a neuron and step)"], rows)


def raster(activities: Sequence[NodeActivity], steps: int, suffix: str) -> bytes:
    """Draw the first sample. Of a deep network, draw the first layers and the last."""
    shown = list(activities)
    del shown[_MOST_PANELS - 1 : -1]
    short = short_names(own.node for own in shown)
    figure, column = stacked_panels(len(shown))
    for axes, own in zip(column, shown, strict=True):
        times = np.concatenate([np.full(len(fired), step) for step, fired in own.raster])
        neurons = np.concatenate([fired for _, fired in own.raster])
        height = min(8, 80 * own.stride / own.neurons)  # of a mark, in points
        axes.plot(times, neurons, "|", markersize=max(height, 1), color="black", rasterized=True)
        some = f", one neuron in {own.stride}" if own.stride > 1 else ""
        title = f"{plain(short[own.node])}: {own.rate:.3g} spikes a neuron and step{some}"
        axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
        axes.locator_params(integer=True)
        axes.set(ylabel="neuron", ylim=(-0.5, own.neurons - 0.5))
    column[-1].set(xlabel="step of the first sample", xlim=(-0.5, min(steps, RASTER_STEPS) - 0.5))
    return plot_bytes(figure, suffix)
