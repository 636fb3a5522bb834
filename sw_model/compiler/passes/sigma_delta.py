"""The sigma-delta pass: layers keep their sums, and send only changes."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sw_model.compiler.ir.graph import Graph, Layer, identity_edge
from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, from_bits, to_bits
from sw_model.formats.words import Model, Update
from sw_model.golden.chip import Chip
from sw_model.image import Image


def layer_rms(image: Image, frames: NDArray[np.uint16]) -> dict[str, float]:
    """Of what each layer fires, zeros included."""
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(2))

    def observe(name: str, v: Floats) -> None:
        totals[name] += (np.square(v).sum(), v.size)

    if Chip(image, observe).run(frames).overflow:
        raise SyncompError("the calibration input overflows binary16 in the network; scale it")
    return {name: float(np.sqrt(squares / count)) for name, (squares, count) in totals.items()}


def send_changes(graph: Graph, factor: float, image: Image | None, frames: Any) -> None:
    """`image`, the graph as compiled so far, runs the calibration `frames` unless `factor` is 0."""
    rms, consumers, layers = layer_rms(image, frames) if image else {}, graph.consumers(), []
    for layer in graph.layers:
        layers.append(layer)
        layer.keeps = layer.update == Update.ADD
        # The host, a maximum and a product need whole values.
        whole = [consumer for consumer in consumers[layer] if consumer.update != Update.ADD]
        if layer.feed is None and len(whole) == len(consumers[layer]):
            continue
        if whole or layer in graph.results:
            total = Layer(f"{layer.name} (whole)", layer.shape, [identity_edge(layer)], keeps=True)
            if layer.never_negative:
                total.low[:] = 0
            layers.append(total)
            graph.results = [total if result is layer else result for result in graph.results]
            for edge in (edge for consumer in whole for edge in consumer.edges):
                edge.source = total if edge.source is layer else edge.source
        if layer.feed is None:
            layer.model = Model.DELTA
            layer.threshold[:] = factor * rms.get(layer.name, 0)
    graph.layers = layers

    ends = np.cumsum([np.prod(tensor.shape) for tensor in graph.inputs])
    for n, values in enumerate(np.split(frames, ends[:-1], axis=1) if factor else []):
        threshold = to_bits(factor * np.sqrt(np.square(from_bits(values)).mean()))
        graph.inputs[n] = replace(graph.inputs[n], threshold=int(threshold))
