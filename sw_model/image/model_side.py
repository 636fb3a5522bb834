"""What an image records of its model: the inputs, the way to the outputs, and where to compare."""

from dataclasses import dataclass, replace

import numpy as np

from sw_model.formats.numbers import Floats, Ints

READING_STEPS = ("Output", "Tail", "Preview")  # These add nothing to the results.
SINGLE_SAMPLES = (
    "the model mixes or numbers the samples of a batch, but the image runs each as a batch of 1. "
    "Run one sample at a time, or compile a whole batch with --input-shape"
)


@dataclass(frozen=True)
class Tensor:
    """A model input. `shape` is that of one frame, batch axis included."""

    name: str
    shape: tuple[int, ...]
    threshold: int = 0  # binary16; in a sigma-delta network, a smaller change is not sent


@dataclass(frozen=True)
class Magnifier:
    """Some of the values of an input that the model scales or shifts by much.

    That magnifies their rounding to binary16, which a run measures on these.
    """

    input: str
    places: tuple[int, ...]
    gains: tuple[float, ...]
    offsets: tuple[float, ...]


@dataclass(frozen=True)
class InputRange:
    """A quantised input is clipped to this range, so its values should about fill it."""

    input: str
    low: float
    high: float

    def __str__(self) -> str:
        return f"real numbers from {self.low:.4g} to {self.high:.4g}"


@dataclass(frozen=True)
class CellRecord:
    """The layer that holds the neurons of an NIR node.

    An integrator with no leak `stalls_at` a value for each channel, where a spike adds no more.
    """

    node: str
    layer: str
    stalls_at: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class HostStep:
    """The host gathers results by `index` (-1 is zero), for the use that `op` names.

    They are an "Output", an input of the "Tail", or a "Preview": an output of the tail before its
    `operators`. In version 1, any other `op` is a function that the host applies along `axis`.
    """

    op: str
    name: str
    index: Ints
    axis: int = 0
    gain: float = 1.0  # these two apply to an output
    offset: float = 0.0
    low: float = 0.0  # and these two to a clip
    high: float = 0.0
    operators: str = ""


@dataclass(frozen=True)
class Tail:
    """The end of a model, which the host runs. One run of it takes `batch` frames."""

    model: bytes  # an ONNX file
    outputs: tuple[str, ...]  # of the whole model, in their order
    operators: tuple[str, ...]  # as in "Softmax (scores)"
    multiplies: int
    all_multiplies: int  # of the whole model
    batch: int = 1
    mixes_samples: bool = True  # or may; then every batch must be full

    @property
    def share(self) -> float:
        return self.multiplies / max(1, self.all_multiplies)


@dataclass(frozen=True)
class Probe:
    """Where a model's `tensor`, of `size` values a frame, holds a layer's values.

    Neuron (c, y, x) is at `start` plus those times the `strides`. There, the tensor is the neuron's
    value times its channel's gain, plus its offset. Either may be one for all channels.
    """

    tensor: str
    size: int
    start: int
    strides: tuple[int, ...]
    gains: tuple[float, ...] = (1.0,)
    offsets: tuple[float, ...] = (0.0,)

    def places(self, shape: tuple[int, ...], corner: tuple[int, ...] = (0, 0, 0)) -> Ints:
        """The places of a box of neurons in the flattened tensor."""
        c, y, x = np.ix_(*(at + np.arange(size) for at, size in zip(corner, shape, strict=True)))
        return self.start + c * self.strides[0] + y * self.strides[1] + x * self.strides[2]

    def with_units(self, gains: Floats, offsets: Floats) -> "Probe":
        def listed(values: Floats) -> tuple[float, ...]:
            return tuple(map(float, values if np.ptp(values) else values[:1]))

        return replace(self, gains=listed(gains), offsets=listed(offsets))

    def after(self, factors: Floats, shifts: Floats) -> "Probe":
        """The probe of a layer whose values are these times `factors`, plus `shifts`."""
        gains = np.array(self.gains) / factors
        return self.with_units(gains, np.array(self.offsets) - gains * shifts)


@dataclass(frozen=True)
class LayerProbe:
    layer: str
    probe: Probe
