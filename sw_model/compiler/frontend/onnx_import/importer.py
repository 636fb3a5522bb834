"""From an ONNX model to a layer graph, and the tail that the host runs after it."""

import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import onnx

from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.onnx_import import model as reader
from sw_model.compiler.frontend.onnx_import.handlers.resize import RESIZES
from sw_model.compiler.frontend.onnx_import.limits import check_limits
from sw_model.compiler.frontend.onnx_import.node import MixesSamples
from sw_model.compiler.frontend.onnx_import.tail import blockers
from sw_model.compiler.frontend.onnx_import.tail.placement import better_on_the_host
from sw_model.compiler.frontend.onnx_import.walk import Walk
from sw_model.compiler.frontend.onnx_import.wiring import name_of, needed_nodes
from sw_model.compiler.ir.graph import Graph
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.image import HostStep, Tail, Tensor

_NO_LAYER = "No layer of the model would run on the chip."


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
            return _with_some_layer(model, one_sample, batch, for_the_host)
    return _with_some_layer(model, inputs, 1, for_the_host)


def _with_some_layer(
    model: onnx.ModelProto, inputs: list[Tensor], batch: int, for_the_host: Collection[str]
) -> Graph:
    """The chip keeps what the host would run better, if it would otherwise have nothing to do."""
    if for_the_host:
        with suppress(blockers.NoLayer):
            return _graph(model, inputs, batch, for_the_host)
    return _graph(model, inputs, batch, for_the_host=())


def _graph(
    model: onnx.ModelProto, inputs: list[Tensor], batch: int, for_the_host: Collection[str]
) -> Graph:
    walk = Walk(model, inputs, batch, for_the_host)
    tail = walk.tail
    of_the_chip = tail.take_outputs(walk.outputs)
    # A node of which only the shape was read has left the tail.
    in_the_tail = {id(node) for node in tail.nodes}
    visits = [v for v in walk.visits if not v.is_on_the_host or id(v.node) in in_the_tail]

    views = of_the_chip.values()
    has_layer = tail.reads_a_layer or any(walk.neurons.layers_among(view.index) for view in views)
    is_all_host = any(visit.is_on_the_host for visit in visits) and not has_layer
    lacks_layer = is_all_host and not tail.is_value_by_value
    work = blockers.too_much_work(visits)
    if lacks_layer or work or any(visit.host_problem for visit in visits):
        with suppress(SyncompError):
            visits = Walk(model, inputs, batch, for_the_host, is_survey=True).visits
        lines = blockers.blocker_lines(visits, or_else_all=True)
        if any(visit.host_problem for visit in visits):
            raise SyncompError("\n".join(lines))
        if lacks_layer:
            raise blockers.NoLayer("\n".join([*lines, _NO_LAYER]))
        raise SyncompError("\n".join([*lines, work]))
    if is_all_host:
        message = "no layer of the model runs on the chip, which only passes its inputs to the host"
        warnings.warn(message, SyncompWarning, stacklevel=1)

    steps = tail.connect(of_the_chip)
    graph = finish(walk.neurons, of_the_chip, steps)
    graph.quantised = walk.has_integer_weights
    if tail.outputs:
        graph.tail = _stored_tail(model, walk, visits, steps, batch)
    return graph


def _stored_tail(
    model: onnx.ModelProto,
    walk: Walk,
    visits: Sequence[blockers.Visit],
    steps: Sequence[HostStep],
    batch: int,
) -> Tail:
    on_host, total = blockers.host_and_all_multiplies(visits)
    operators = (f"{node.op_type} ({name_of(node)})" for node in walk.tail.nodes)
    return Tail(
        model=walk.tail.model(model.graph.output).SerializeToString(deterministic=True),
        outputs=tuple(walk.outputs),
        operators=tuple(operators),
        multiplies=on_host,
        all_multiplies=total,
        batch=batch,
        mixes_samples=not any(step.op == "Preview" for step in steps),
    )
