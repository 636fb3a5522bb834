"""What `syncomp run` shows of a classifier: its top classes, and its accuracy."""

from collections.abc import Mapping, Sequence
from math import prod
from pathlib import Path

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Ints
from sw_model.image import Image
from sw_model.inputs import Frames
from sw_model.readers.labels import LabelReader, read_class_names
from sw_model.running import blank_outputs
from sw_model.time_steps import TimeSteps
from syncomp.cli.output import note, say, show_table

_TOP_CLASSES = 3
_SAMPLES_SHOWN = 10


class Classifier:
    """Checks the labels and the classes' names before a run. `files` are the samples', if any."""

    def __init__(
        self,
        image: Image,
        frames: Frames | TimeSteps,
        source: Path,
        files: Sequence[Path],
        labels: Path | None,
        class_names: Path | None,
    ) -> None:
        self._samples = frames.samples
        self._has_steps = isinstance(frames, TimeSteps)
        self._sample_names = [
            own.name if own == source else str(own.relative_to(source)) for own in files
        ]
        self._class_names = read_class_names(class_names) if class_names else []
        self._classes = 0
        self._labels = None
        if labels or class_names:
            self._classes = _class_count(blank_outputs(image, frames), self._class_names)
        if labels:
            reader = LabelReader(frames.samples, self._classes, files, self._class_names)
            self._labels = reader.read(labels)

    def show(self, outputs: Mapping[str, np.ndarray]) -> dict[str, object]:
        """Return the figures for --json."""
        scores = _scores(outputs, self._samples, self._has_steps)
        for name, own in scores.items():
            _show_top_classes(name, own, self._sample_names, self._class_names, self._has_steps)
        if self._labels is None:
            return {}
        return {"accuracy": _show_accuracy(scores, self._labels, self._classes)}


def _is_vector(sides: Sequence[int]) -> bool:
    return prod(sides) == max(sides, default=1)


def _scores(outputs: Mapping[str, np.ndarray], samples: int, has_steps: bool) -> dict[str, Floats]:
    """[samples, scores] for each output that is a vector, or a single score. Steps are summed."""
    found = {}
    for name, array in outputs.items():
        if array.shape[:1] == (samples,) and _is_vector(array.shape[1 + has_steps :]):
            total = array.sum(axis=1, dtype=np.float64) if has_steps else array
            found[name] = total.reshape(samples, -1)
    return found


def _class_count(outputs: Mapping[str, np.ndarray], names: Sequence[str]) -> int:
    """That of the widest output, unless the names pick another. A single score tells two apart."""
    counts = {max(2, prod(own.shape[1:])) for own in outputs.values() if _is_vector(own.shape[1:])}
    if not counts:
        raise SyncompError("--labels and --classes need a classifier, whose output is a vector")
    if names and len(names) not in counts:
        raise SyncompError(f"--classes has {len(names):,} names, for {max(counts):,} classes")
    return len(names) or max(counts)


def _show_top_classes(
    output: str, scores: Floats, samples: Sequence[str], classes: Sequence[str], has_steps: bool
) -> None:
    """`samples` and `classes` are their names, if they have any."""
    count = scores.shape[1]
    titles = (
        [f"{n} {name}" for n, name in enumerate(classes)] if len(classes) == count else range(count)
    )
    rows = []
    for number, own in enumerate(scores[:_SAMPLES_SHOWN]):
        best = np.argsort(-own, kind="stable")[:_TOP_CLASSES]
        shown = ", ".join(f"{titles[index]} ({own[index]:.4g})" for index in best)
        rows.append(
            [samples[number] if samples else str(number), shown if count > 1 else f"{own[0]:.4g}"]
        )
    summed = ", summed over the steps" * has_steps
    title = f"top classes of {output} (score{summed})" if count > 1 else output + summed
    show_table(["sample", title], rows, left=2)
    if len(scores) > _SAMPLES_SHOWN:
        say(f"Those are the first {_SAMPLES_SHOWN} of {len(scores):,} samples.")


def _show_accuracy(scores: Mapping[str, Floats], labels: Ints, classes: int) -> dict[str, float]:
    """Print and return the share of right answers, for each output that has so many classes."""
    shares = {}
    for name, own in scores.items():
        if max(2, own.shape[1]) == classes:
            chosen, remark = _chosen_classes(own)
            right = int((chosen == labels).sum())
            shares[name] = right / len(labels)
            count = f"{right:,} of {len(labels):,}"
            say(f"Accuracy of {name}: {shares[name]:.1%}, which is {count}.{remark}")
    if not shares:
        note("warning: there is no accuracy, as no output has one row for each sample")
    return shares


def _chosen_classes(scores: Floats) -> tuple[Ints, str]:
    """Also say how they were chosen, where that is in doubt."""
    if scores.shape[1] == 1:
        level = 0.5 if 0 <= scores.min() <= scores.max() <= 1 else 0  # a probability, or a logit
        return (scores[:, 0] > level).astype(int), f" A score above {level} counts as class 1."
    ties = int(((scores == scores.max(axis=1, keepdims=True)).sum(axis=1) > 1).sum())
    remark = f" In {ties:,}, classes tie, and the first of them counts." if ties else ""
    return scores.argmax(axis=1), remark
