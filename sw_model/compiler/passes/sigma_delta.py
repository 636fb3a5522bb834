"""The pass for video: layers keep their sums from frame to frame, and send only changes."""

from dataclasses import dataclass, field, replace

from sw_model.compiler.ir.graph import Graph, Layer, copy_of
from sw_model.formats.numbers import to_bits
from sw_model.formats.words import Model, Update


@dataclass(frozen=True)
class SignalRms:
    """The RMS of what each layer fires, by name, and of each of the model's inputs, in order."""

    layers: dict[str, float] = field(default_factory=dict)
    inputs: list[float] = field(default_factory=list)


def send_changes(graph: Graph, share: float, rms: SignalRms) -> None:
    """A change is sent once it is above this share of the RMS. What has no RMS sends them all."""
    consumers = graph.consumers()
    layers = []
    for layer in graph.layers:
        layers.append(layer)
        layer.neuron.keeps = layer.update == Update.ADD
        # A sum can take changes. A maximum, a product and the host need whole values.
        need_whole = [consumer for consumer in consumers[layer] if consumer.update != Update.ADD]
        feeds_a_sum = len(need_whole) < len(consumers[layer])
        if not (feeds_a_sum or layer.is_input):
            continue
        if need_whole or layer in graph.results:
            layers.append(_add_up_changes(graph, layer, need_whole))
        if not layer.is_input:
            layer.neuron.model = Model.DELTA
            layer.probe = None  # It now fires changes, which no tensor of the model holds.
            layer.neuron.threshold[:] = share * rms.layers.get(layer.name, 0)
    graph.layers = layers

    # The host finds the changes in the inputs.
    for place, input_rms in enumerate(rms.inputs):
        threshold = int(to_bits(share * input_rms))
        graph.inputs[place] = replace(graph.inputs[place], threshold=threshold)


def _add_up_changes(graph: Graph, layer: Layer, readers: list[Layer]) -> Layer:
    """Make a layer that adds up the changes of `layer`, for these readers and the host."""
    whole = copy_of(layer, "whole")
    whole.neuron.keeps = True
    if layer.never_negative:
        whole.activation.low[:] = 0
    graph.results = [whole if result is layer else result for result in graph.results]
    for reader in readers:
        for edge in reader.edges:
            if edge.source is layer:
                edge.source = whole
    return whole
