"""Finding the smallest image that meets an error.

Estimates only put the upgrades in order. How many are needed is found by compiling, and running
the samples on the golden model.
"""

import warnings
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import onnx

from sw_model.accuracy.reference import Reference, Tensors, relative_error
from sw_model.compiler.ir.estimates import sensitivities
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.names import formats_by_layer
from sw_model.compiler.options import CompileOptions, Tuning
from sw_model.compiler.pipeline import compile_graph, passes_for, run_passes
from sw_model.compiler.tuning.floats import measure_sizes
from sw_model.compiler.tuning.rounding import Rounder
from sw_model.compiler.tuning.upgrades import Upgrade, best_first, partial_sums, wider_format
from sw_model.errors import DoesNotFit, SyncompError, SyncompWarning
from sw_model.formats.words import Feature, WeightFormat
from sw_model.image import Image
from sw_model.inputs import Frames, Inputs
from sw_model.running import run

_MARGIN = 0.6  # The search aims at this share of the error, as other samples will do worse.
_NEAR_THE_BEST = 1.15  # If that is out of reach, it aims at this times the least error.
_MOST_FITTED = 256  # The weights' rounding learns from at most so many frames.


class _Trial(NamedTuple):
    image: Image
    error: float  # of the worst output, on all samples
    cautious_error: float  # or on those that the rounding has not seen, if that is more
    warnings: list[warnings.WarningMessage]

    @property
    def words(self) -> int:
        return sum(core.used for core in self.image.cores)


def compile_within(
    graph: Graph, model: onnx.ModelProto, options: CompileOptions, samples: Inputs, max_error: float
) -> Image:
    search = _Search(graph, model, options, samples)
    best = search.smallest_within(max_error)
    for warning in best.warnings:
        warnings.warn(warning.message, stacklevel=1)
    return replace(best.image, calibrated_error=best.error)


class _Search:
    def __init__(
        self, graph: Graph, model: onnx.ModelProto, options: CompileOptions, samples: Inputs
    ) -> None:
        self._graph = graph
        self._model = model
        self._samples = samples
        self._frames = Frames(graph.inputs, samples)
        self._expected: Tensors = {}
        self._trials: dict[tuple[WeightFormat, tuple[Upgrade, ...]], _Trial | DoesNotFit] = {}

        frames = np.array(list(self._frames))
        self._options = options
        sizes = measure_sizes(self._after("name layers"), frames)
        self._options = replace(options, tuning=Tuning(sizes))
        self._scaled = self._after("rescale")
        fitted = frames[::2][:_MOST_FITTED]
        self._rounder = Rounder(self._scaled, fitted)
        self._tuning = Tuning(sizes, round_weights=self._rounder.round_graph)
        scaled_sizes = measure_sizes(self._scaled, fitted)
        self._sizes: dict = {layer: scaled_sizes[layer.name] for layer in self._scaled.layers}
        self._sensitivities = sensitivities(self._scaled, self._sizes)
        names = [layer.name for layer in self._scaled.layers]
        self._pinned = formats_by_layer(options.layer_weights, names)

    def smallest_within(self, max_error: float) -> _Trial:
        """From the usual format, go down if that meets the error or is too large, and else up."""
        aim = _MARGIN * max_error
        usual = self._options.weights
        if usual == WeightFormat.INT4:
            usual = WeightFormat.INT8
        start = self._trial(usual, ())
        if isinstance(start, _Trial) and start.cautious_error > aim:
            base = usual
            upgrades = self._format_upgrades(usual, WeightFormat.FP16)
            upgrades += partial_sums(self._scaled.layers, self._sizes, self._sensitivities)
            upgrades = best_first(upgrades)
            best = self._trial(base, upgrades)
            if isinstance(best, _Trial):
                aim = max(aim, _NEAR_THE_BEST * best.cautious_error)
        else:
            has_int4 = Feature.INT4 in self._options.target.features
            base = WeightFormat.INT4 if has_int4 and usual != WeightFormat.FP16 else usual
            upgrades = best_first(self._format_upgrades(base, usual))

        def is_enough(count: int) -> bool:
            trial = self._trial(base, upgrades[:count])
            return isinstance(trial, DoesNotFit) or _meets(trial, aim, max_error)

        bisect_left(range(len(upgrades)), True, key=is_enough)
        return self._best_of_the_trials(aim, max_error)

    def _best_of_the_trials(self, aim: float, max_error: float) -> _Trial:
        trials = [trial for trial in self._trials.values() if isinstance(trial, _Trial)]
        if not trials:
            raise [error for error in self._trials.values() if isinstance(error, DoesNotFit)][-1]
        good = [trial for trial in trials if _meets(trial, aim, max_error)]
        if good:
            return min(good, key=lambda trial: (trial.words, trial.error))
        closest = min(trials, key=lambda trial: trial.error)
        if closest.error > max_error:
            raise SyncompError(self._how_close(closest, max_error))
        return closest

    def _how_close(self, closest: _Trial, max_error: float) -> str:
        if closest.error == np.inf:
            reached = "every choice overflows binary16, or gives an output another shape"
        else:
            reached = (
                f"the closest is {100 * closest.error:.3g}%, in {8 * closest.words:,} bytes; "
                f"--max-error {closest.error * 1.01:.3g} takes that"
            )
        some_too_large = any(isinstance(trial, DoesNotFit) for trial in self._trials.values())
        limit = " that fits the mesh" if some_too_large else ""
        return f"no choice of formats{limit} meets an error of {100 * max_error:.3g}%: {reached}"

    def _after(self, last: str, weights: WeightFormat = WeightFormat.FP16) -> Graph:
        graph = self._graph.copy()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SyncompWarning)
            run_passes(graph, passes_for(replace(self._options, weights=weights)), last)
        return graph

    def _format_upgrades(self, old: WeightFormat, new: WeightFormat) -> list[Upgrade]:
        if old == new:
            return []
        narrow, wide = (self._after("quantise", weights).layers for weights in (old, new))
        upgrades = []
        for layer, before, after in zip(self._scaled.layers, narrow, wide, strict=True):
            if layer.name not in self._pinned and any(not edge.exact for edge in layer.edges):
                errors = [self._rounder.rounded(each).squared_errors for each in (before, after)]
                gain = float(self._sensitivities[layer] @ (errors[0] - errors[1]))
                upgrades.append(wider_format(layer, old, new, gain))
        return upgrades

    def _trial(self, base: WeightFormat, upgrades: Sequence[Upgrade]) -> _Trial | DoesNotFit:
        key = (base, tuple(upgrades))
        if key not in self._trials:
            tuning = replace(
                self._tuning,
                formats={u.layer: u.format for u in upgrades if u.format is not None},
                part_lengths={u.layer: u.part_length for u in upgrades if u.part_length},
            )
            try:
                self._trials[key] = self._measured(
                    replace(self._options, weights=base, tuning=tuning)
                )
            except DoesNotFit as error:
                self._trials[key] = error
        return self._trials[key]

    def _measured(self, options: CompileOptions) -> _Trial:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SyncompWarning)
            image = compile_graph(self._graph, options)
            result = run(image, self._samples)
        if not self._expected:
            reference = Reference(self._model, image)
            self._expected = reference.joined_outputs(list(reference.frames(self._frames.given)))
        if result.overflow:
            return _Trial(image, np.inf, np.inf, caught)
        errors = []
        unseen_errors = []
        frames = len(self._frames)
        for name, expected in self._expected.items():
            got = result.outputs[name]
            errors.append(relative_error(got, expected))
            if frames > 1 and got.shape == expected.shape and got.size % frames == 0:
                unseen = (array.reshape(frames, -1)[1::2] for array in (got, expected))
                unseen_errors.append(relative_error(*unseen))
        return _Trial(image, max(errors), max(errors + unseen_errors), caught)


def _meets(trial: _Trial, aim: float, max_error: float) -> bool:
    return trial.cautious_error <= aim and trial.error <= max_error
