"""Finding the smallest image that meets an error.

Estimates only put the upgrades in order. How many are needed is found by compiling, and running
the samples on the golden model. The trials are mapped without windows, which is quick and spends
no memory on speed. Only the best is mapped in full.
"""

import warnings
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sw_model.compiler.frontend.original import Original
from sw_model.compiler.ir.estimates import sensitivities
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.names import formats_by_layer
from sw_model.compiler.options import CompileOptions, Tuning
from sw_model.compiler.pipeline import compile_graph, passes_for, run_passes
from sw_model.compiler.tuning.floats import measure_sizes
from sw_model.compiler.tuning.judge import SEEN, Errors, Judge
from sw_model.compiler.tuning.rounding import Rounder
from sw_model.compiler.tuning.upgrades import Upgrade, best_first, partial_sums, wider_format
from sw_model.errors import DoesNotFit, SyncompError, SyncompWarning, warn
from sw_model.formats.words import Feature, WeightFormat
from sw_model.image import Image
from sw_model.inputs import Frames, Inputs

# Other samples may do worse, so the search aims at a share of the error: from the first of these
# for one sample, towards the second for many.
_MARGINS = (0.3, 0.7)
_MANY_SAMPLES = 64
_PRICE_OF_THE_MARGIN = 1.1  # Wider formats buy it only up to so many times the bytes,
_LEAST_MARGIN = 0.85  # but they buy this at any price.
_SAMPLES_FOR_INT4 = 4  # Fewer cannot show that so coarse a format is safe.
_MOST_FITTED = 256  # The weights' rounding learns from at most so many frames.


class _Trial(NamedTuple):
    image: Image
    errors: Errors
    warnings: list[warnings.WarningMessage]
    options: CompileOptions

    @property
    def words(self) -> int:
        return sum(core.used for core in self.image.cores)


def compile_within(
    graph: Graph, original: Original, options: CompileOptions, samples: Inputs, max_error: float
) -> Image:
    search = _Search(graph, original, options, samples)
    best = search.smallest_within(max_error)
    if Feature.WINDOWS in options.target.features:
        faster = search.measured(replace(best.options, target=options.target, calibration=samples))
        if faster.errors.worst <= max_error:
            best = faster
        else:
            warn(
                f"the image is compiled --without windows, which is slower: with them, its sums "
                f"are rounded in another order, and are {100 * faster.errors.worst:.3g}% off"
            )
    for warning in best.warnings:
        warnings.warn(warning.message, stacklevel=1)
    return replace(best.image, calibrated_error=best.errors.worst)


class _Search:
    def __init__(
        self, graph: Graph, original: Original, options: CompileOptions, samples: Inputs
    ) -> None:
        self._graph = graph
        self._frames = Frames(graph.inputs, samples)
        self._judge = Judge(original, samples, self._frames)
        self._trials: dict[tuple[WeightFormat, tuple[Upgrade, ...]], _Trial | DoesNotFit] = {}

        frames = np.array(list(self._frames))
        if (frames == frames[:, :1]).all() and frames.shape[1] > 1:
            raise SyncompError("each calibration sample is one value throughout; give typical ones")
        self._distinct_frames = len({frame.tobytes() for frame in frames})
        plain = replace(options.target, features=options.target.features & ~Feature.WINDOWS)
        self._options = options = replace(options, target=plain, calibration=None)
        sizes = measure_sizes(self._after("name layers"), frames)
        self._options = replace(options, tuning=Tuning(sizes))
        self._scaled = self._after("rescale")
        fitted = frames[SEEN][:_MOST_FITTED]
        self._rounder = Rounder(self._scaled, fitted)
        tuning = Tuning(sizes, round_weights=self._rounder.round_graph)
        self._options = replace(options, tuning=tuning)
        scaled_sizes = measure_sizes(self._scaled, fitted)
        self._sizes = {layer: scaled_sizes[layer.name] for layer in self._scaled.layers}
        self._sensitivities = sensitivities(self._scaled, self._sizes)
        names = [layer.name for layer in self._scaled.layers]
        self._pinned = formats_by_layer(options.layer_weights, names)

    def smallest_within(self, max_error: float) -> _Trial:
        """From the usual format, go down if that meets the error or is too large, and else up."""
        count = len(self._frames)
        aim = max_error * float(np.interp(count / (count + _MANY_SAMPLES), (0, 1), _MARGINS))
        usual = self._options.weights
        if usual == WeightFormat.INT4:
            usual = WeightFormat.INT8
        start = self._trial(usual, ())
        if isinstance(start, _Trial) and start.errors.risk > aim:
            best = self._widened(usual, max_error, aim)
        elif isinstance(start, _Trial) and self._distinct_frames < _SAMPLES_FOR_INT4:
            best = start
        else:
            best = self._narrowed(usual, aim)
        if best is not None:
            return best

        if not self._fitting_trials():
            assert isinstance(start, DoesNotFit)
            raise start
        closest = min(self._fitting_trials(), key=lambda trial: trial.errors.worst)
        if closest.errors.worst > max_error:
            raise SyncompError(self._how_close(closest, max_error))
        return closest

    def _widened(self, usual: WeightFormat, max_error: float, aim: float) -> _Trial | None:
        upgrades = self._format_upgrades(usual, WeightFormat.FP16)
        upgrades += partial_sums(self._scaled.layers, self._sizes, self._sensitivities)

        def is_within(trial: _Trial) -> bool:
            return trial.errors.cautious <= _LEAST_MARGIN * max_error

        least = self._smallest(usual, upgrades, is_within)
        if least is None:
            return None
        budget = _PRICE_OF_THE_MARGIN * least.words
        self._smallest(usual, upgrades, lambda t: t.errors.risk <= aim or t.words > budget)
        affordable = [t for t in self._fitting_trials() if t.words <= budget and is_within(t)]
        return min(affordable, key=lambda trial: (max(trial.errors.risk, aim), trial.words))

    def _narrowed(self, usual: WeightFormat, aim: float) -> _Trial | None:
        has_int4 = Feature.INT4 in self._options.target.features and usual != WeightFormat.FP16
        base = WeightFormat.INT4 if has_int4 else usual
        upgrades = self._format_upgrades(base, usual)
        return self._smallest(base, upgrades, lambda trial: trial.errors.risk <= aim)

    def _smallest(
        self, base: WeightFormat, upgrades: Sequence[Upgrade], is_enough: Callable[[_Trial], bool]
    ) -> _Trial | None:
        """Find how many of the upgrades are enough. Return the smallest trial so far that is."""
        upgrades = best_first(upgrades)

        def needs_no_more(count: int) -> bool:
            trial = self._trial(base, upgrades[:count])
            return isinstance(trial, DoesNotFit) or is_enough(trial)

        if not needs_no_more(0):
            bisect_left(range(1, len(upgrades) + 1), True, key=needs_no_more)
        enough = filter(is_enough, self._fitting_trials())
        return min(enough, key=lambda trial: (trial.words, trial.errors.worst), default=None)

    def _fitting_trials(self) -> list[_Trial]:
        return [trial for trial in self._trials.values() if isinstance(trial, _Trial)]

    def _how_close(self, closest: _Trial, max_error: float) -> str:
        error = closest.errors.worst
        reached = (
            f"the closest is {100 * error:.3g}%, in {8 * closest.words:,} bytes; "
            f"--max-error {error * 1.01:.3g} takes that"
        )
        if error > 1 / 1.01:
            reached = "each overflows binary16, or is 100% off or more; `syncomp check` shows where"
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
                self._options.tuning,
                formats={u.layer: u.format for u in upgrades if u.format is not None},
                part_lengths={u.layer: u.part_length for u in upgrades if u.part_length},
            )
            try:
                self._trials[key] = self.measured(
                    replace(self._options, weights=base, tuning=tuning)
                )
            except DoesNotFit as error:
                self._trials[key] = error
        return self._trials[key]

    def measured(self, options: CompileOptions) -> _Trial:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SyncompWarning)
            image = compile_graph(self._graph.copy(), options)
            return _Trial(image, self._judge.errors(image), caught, options)
