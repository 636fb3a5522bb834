"""Cut convolutions for the benches and tests: random ones, and those of trained models."""

from typing import NamedTuple

import numpy as np
import onnx
from onnx import numpy_helper

from sw_model.formats.offsets import Projection
from sw_model.formats.words import WeightFormat
from sw_model.golden.esu import synapses_of
from sw_model.golden.lanes import update_neuron
from sw_model.golden.scu import events_of
from tb.networks.mapped_convolution import MappedConvolution, cut
from tb.support.reference import dense_convolution, onnx_runtime


class Case(NamedTuple):
    mapped: MappedConvolution
    x: np.ndarray
    expected: np.ndarray  # from outside the golden model


def update_neurons(synapses, memory):
    """Applies the synapses one after the other. Tells whether any overflowed."""
    overflows = [update_neuron(memory.view(np.uint16), synapse) for synapse in synapses]
    return any(overflows)


def golden_run(mapped, x, hit_detection=True):
    """The memory after the golden SCU, ESU and lanes have run, and the number of synapses."""
    memory, count = mapped.memory.copy(), 0
    for firing in mapped.firings(x):
        for event in events_of(firing, memory, hit_detection):
            synapses = synapses_of(event, memory)
            update_neurons(synapses, memory)
            count += len(synapses)
    return memory, count


def random_cuts(rng, shape):
    return cut(shape, [set(rng.integers(1, n, rng.integers(3))) if n > 1 else () for n in shape])


def random_case(rng, kw, kh, sl, us, weight_format=WeightFormat.FP16):
    """Small whole numbers, so that the dense answer is exact in binary16."""
    x = rng.integers(-2, 3, (rng.integers(1, 4), rng.integers(1, 7), rng.integers(1, 7))) * 1.0
    weights = rng.integers(-3, 4, (rng.integers(1, 8), len(x), kh, kw)) * 1.0
    top, left = int(rng.integers(kh + 1)), int(rng.integers(kw + 1))
    bottom, right = (
        max(k - before - ((n - 1) << us) - 1, int(rng.integers(min(k, 3) + 1)))
        for k, before, n in ((kh, top, x.shape[1]), (kw, left, x.shape[2]))
    )
    expected = dense_convolution(x, weights, (top, left, bottom, right), 1 << sl, 1 << us)
    cuts = random_cuts(rng, x.shape), random_cuts(rng, expected.shape)
    projection = Projection(kw, kh, left, top, sl, us)
    return Case(MappedConvolution(weights, projection, *cuts, weight_format), x, expected)


def trained_case(path, index, sample, weight_format):
    """Convolution `index` of a model (stride 1, same size), cut in X, Y and channels.

    Its input and expected output are ONNX Runtime's, less the bias.
    """
    model = onnx.load(path)
    constants = {t.name: numpy_helper.to_array(t) for t in model.graph.initializer}
    node = [node for node in model.graph.node if node.op_type == "Conv"][index]
    source, weights_name, *bias = node.input
    (fed,) = (value.name for value in model.graph.input if value.name not in constants)
    wanted = {source, node.output[0]} - {fed}
    model.graph.output.extend(onnx.ValueInfoProto(name=name) for name in wanted)
    values = {fed: sample} | onnx_runtime(model)({fed: sample})
    x, expected = values[source][0], values[node.output[0]][0]
    if bias:
        expected = expected - constants[bias[0]][:, None, None]
    weights = constants[weights_name].astype(np.float64)
    kh, kw = weights.shape[2:]
    sources = cut(x.shape, [[n // 2] if n > 1 else [] for n in x.shape])
    destinations = cut(expected.shape, [[n // 3 + 1] for n in expected.shape])
    projection = Projection(kw, kh, kw // 2, kh // 2)
    mapped = MappedConvolution(weights, projection, sources, destinations, weight_format)
    return Case(mapped, x.astype(np.float64), expected)
