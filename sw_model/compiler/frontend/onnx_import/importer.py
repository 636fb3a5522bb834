"""From an ONNX model to a layer graph, and the tail that the host runs after it."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import onnx

from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.onnx_import import model as reader
from sw_model.compiler.frontend.onnx_import.batches import mixes_open_batch
from sw_model.compiler.frontend.onnx_import.handlers.resize import RESIZES
from sw_model.compiler.frontend.onnx_import.limits import check_limits
from sw_model.compiler.frontend.onnx_import.node import MixesSamples
from sw_model.compiler.frontend.onnx_import.tail import blockers
from sw_model.compiler.frontend.onnx_import.tail.placement import better_on_the_host
from sw_model.compiler.frontend.onnx_import.walk import Walk
from sw_model.compiler.frontend.onnx_import.wiring import name_of, needed_nodes
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError, warn
from sw_model.image import HostStep, Tail, Tensor
from sw_model.image.model_side import SINGLE_SAMPLES


def import_onnx(
    model: onnx.ModelProto,
    input_shapes: Sequence[Sequence[int]] = (),
    most_states: int | None = None,
    resizes_on_host: bool = False,
) -> Graph:
    """The chip has room for `most_states` neurons at once.

    With `resizes_on_host`, the tail also takes the resizes that no layer with weights follows.
    """
    model = reader.inlined(model)
    reader.opset(model)
    inputs = reader.input_tensors(model, input_shapes)
    outputs = [output.name for output in model.graph.output]
    nodes = needed_nodes(model.graph.node, outputs)
    # A power overflows binary16 easily, and is seldom worth the risk in a model's decoding.
    late_operators = ["Pow", *(RESIZES if resizes_on_host else ())]
    for_the_host = better_on_the_host(nodes, [t.name for t in inputs], outputs, late_operators)

    batch = reader.fixed_batch(inputs)
    check_limits(model, nodes, inputs, batch, most_states)
    if batch > 1:
        one_sample = [replace(tensor, shape=(1, *tensor.shape[1:])) for tensor in inputs]
        with suppress(MixesSamples):  # The whole batch then makes one frame.
            return _partitioned(model, one_sample, batch, for_the_host)
    graph = _partitioned(model, inputs, 1, for_the_host)
    graph.needs_single_samples = mixes_open_batch(model, inputs)
    if graph.needs_single_samples:
        warn(SINGLE_SAMPLES)
    return graph


def _partitioned(
    model: onnx.ModelProto, inputs: list[Tensor], batch: int, for_the_host: Collection[str]
) -> Graph:
    """If the tail is refused with the nodes `for_the_host`, the chip keeps those."""
    walk = Walk(model, inputs, batch, for_the_host)
    objections = _objections(walk)
    if objections or any(visit.host_problem for visit in walk.visits):
        if for_the_host:
            return _partitioned(model, inputs, batch, for_the_host=())
        visits = walk.visits
        with suppress(SyncompError):  # Without a survey, fewer nodes are listed.
            surveyed = Walk(model, inputs, batch, for_the_host, is_survey=True).visits
            visits = blockers.with_host_problems(surveyed, walk.visits)
        raise SyncompError("\n".join([*blockers.blocker_lines(visits), *objections]))
    if _has_no_layer(walk):
        message = "no layer of the model runs on the chip, which only passes its inputs to the host"
        warn(message)

    steps = walk.tail.connect(walk.chip_outputs)
    graph = finish(walk.neurons, walk.chip_outputs, steps)
    graph.quantised = walk.has_integer_weights
    if walk.tail.outputs:
        graph.tail = _stored_tail(model, walk, steps, batch)
    return graph


def _objections(walk: Walk) -> list[str]:
    """Say what is wrong with the tail as a whole, unless some node cannot run there at all."""
    if any(visit.host_problem for visit in walk.visits):
        return []
    # Release 0.1 ran a lone Softmax, so such a model must still compile.
    if _has_no_layer(walk) and not walk.tail.has_previews():
        return ["No layer of the model would run on the chip."]
    too_much = blockers.too_much_work(walk.visits)
    return [too_much] if too_much else []


def _has_no_layer(walk: Walk) -> bool:
    if walk.tail.reads_a_layer or not any(visit.is_on_the_host for visit in walk.visits):
        return False
    return not any(walk.neurons.layers_among(view.index) for view in walk.chip_outputs.values())


def _stored_tail(
    model: onnx.ModelProto,
    walk: Walk,
    steps: Sequence[HostStep],
    batch: int,
) -> Tail:
    on_host, total = blockers.host_and_all_multiplies(walk.visits)
    operators = (f"{node.op_type} ({name_of(node)})" for node in walk.tail.nodes)
    return Tail(
        model=walk.tail.model(model.graph.output).SerializeToString(deterministic=True),
        outputs=tuple(dict.fromkeys(output.name for output in model.graph.output)),
        operators=tuple(operators),
        multiplies=on_host,
        all_multiplies=total,
        batch=batch,
        mixes_samples=not any(step.op == "Preview" for step in steps),
    )
