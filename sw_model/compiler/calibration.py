"""What the golden model measures on --calibrate's samples: how often each neuron sends, which the
mapper goes by, and the RMS that sigma-delta thresholds are a share of.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

import numpy as np

from sw_model.compiler.backend.goals import MemoryGoal
from sw_model.compiler.backend.mapping import map_graph
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.workload import SendRates
from sw_model.compiler.ir.graph import Graph
from sw_model.compiler.passes.sigma_delta import SignalRms
from sw_model.errors import SyncompError
from sw_model.formats.config import MAX_MESH
from sw_model.formats.numbers import Floats, Halves, from_bits
from sw_model.formats.words import Feature
from sw_model.image import Fire, Image, Step
from sw_model.inputs import Changes, Frames, Inputs, input_frames
from sw_model.readers.recordings.options import Binning
from sw_model.time_steps import TimeSteps

_MOST_FRAMES = 8
_MOST_TIME_STEPS = 200


def calibration_frames(graph: Graph, samples: Inputs) -> Halves:
    return input_frames(tuple(graph.inputs), samples)


def measure_rms(graph: Graph, frames: Halves, features: Feature) -> SignalRms:
    image = _trial_image(graph, features)
    return SignalRms(layers=_layer_rms(image, frames), inputs=_input_rms(image, frames))


def measure_rates(graph: Graph, samples: Inputs, features: Feature) -> SendRates | None:
    """One frame of a video shows nothing of its changes, and gives None."""
    # The golden model is slow to load, and most compilations do not need it.
    from sw_model.golden.chip import Chip
    from sw_model.golden.mesh import Volley

    image = _trial_image(graph, features)
    frames, period = _typical_frames(image, samples)
    skipped = int(image.time == "video")  # Its first frame is sent whole.
    if len(frames) == skipped:
        return None
    counts = {layer.name: np.zeros(layer.shape, np.float32) for layer in graph.layers}

    def count(step: Step, _loaded: object, volleys: Sequence[Volley]) -> None:
        for fire, volley in zip(step.fires, volleys[len(step.feeds) :], strict=True):
            c, y, x = image.cores[fire.core].corners[fire.id_p]
            d, h, w = volley.sends.shape
            counts[image.layer_of(fire)][c : c + d, y : y + h, x : x + w] += volley.sends

    def forget_skipped(done: int) -> None:
        if done == skipped:
            for own in counts.values():
                own[:] = 0

    Chip(image, overhear=count).run(frames, forget_skipped, period)
    counted = frames[skipped:]
    return SendRates(
        layers={name: own / len(counted) for name, own in counts.items()},
        inputs=(from_bits(counted) != 0).mean(axis=0),
    )


def _typical_frames(image: Image, samples: Inputs) -> tuple[Halves, int]:
    """A few frames as the chip gets them, and after how many its states are cleared."""
    if image.time == "steps":
        steps = TimeSteps(image, samples, Binning())
        return np.array(list(islice(steps, _MOST_TIME_STEPS))), steps.steps
    frames = Frames(image.inputs, samples)
    if image.time == "video":
        changes = Changes(image.inputs, frames, len(frames))
        return np.array(list(islice(changes, 1 + _MOST_FRAMES))), len(frames)
    return np.array(list(islice(frames, 0, None, -(-len(frames) // _MOST_FRAMES)))), 1


def _trial_image(graph: Graph, features: Feature) -> Image:
    """The graph as it is so far, in the plainest way. It need not fit the user's chip."""
    largest = Target(mesh=(MAX_MESH, MAX_MESH), features=features & ~Feature.WINDOWS)
    return map_graph(graph, largest, MemoryGoal())


def _layer_rms(image: Image, frames: Halves) -> dict[str, float]:
    """Measure what each layer fires, zeros included."""
    # The golden model is slow to load, and most compilations do not need it.
    from sw_model.golden.chip import Chip

    squares: dict[str, float] = defaultdict(float)
    counts: dict[str, int] = defaultdict(int)

    def observe(fire: Fire, values: Floats) -> None:
        name = image.layer_of(fire)
        squares[name] += np.square(values).sum()
        counts[name] += values.size

    if Chip(image, observe).run(frames).overflow:
        raise SyncompError("the calibration input overflows binary16 in the network; scale it")
    return {name: float(np.sqrt(squares[name] / counts[name])) for name in squares}


def _input_rms(image: Image, frames: Halves) -> list[float]:
    ends = np.cumsum([np.prod(tensor.shape) for tensor in image.inputs])
    by_input = np.split(frames, ends[:-1], axis=1)
    return [np.sqrt(np.square(from_bits(values)).mean()) for values in by_input]
