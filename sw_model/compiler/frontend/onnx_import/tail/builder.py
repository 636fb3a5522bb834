"""Gathering the host's nodes into an ONNX model, and connecting that to the chip's results."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from sw_model.compiler.frontend.elementwise import is_per_channel
from sw_model.compiler.frontend.finish import readable_by_host
from sw_model.compiler.frontend.onnx_import.evaluate import declared_like
from sw_model.compiler.frontend.onnx_import.node import Value
from sw_model.compiler.frontend.onnx_import.tail.previews import previews
from sw_model.compiler.frontend.onnx_import.tail.rehearsal import HostValue
from sw_model.compiler.frontend.onnx_import.wiring import (
    TensorNames,
    name_of,
    needed_nodes,
    tensors_read,
)
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.errors import SyncompError
from sw_model.formats.numbers import LARGEST, LEAST_NORMAL, Ints
from sw_model.image import HostStep
from sw_model.image.tail import open_session
from sw_model.onnx_runtime import RuntimeFailure, in_runnable_opset, model_of

AnyValue = Value | HostValue


class BoundNode(NamedTuple):
    """A node, and the values of the tensors that it reads."""

    node: onnx.NodeProto
    operands: Mapping[str, AnyValue]


class TailBuilder:
    """Takes the host's nodes in their order. `types` has the element type of each view."""

    def __init__(
        self, neurons: Neurons, opset: int, batch: int, names: TensorNames, types: dict[str, int]
    ) -> None:
        self._neurons = neurons
        self._opset = opset
        self._batch = batch
        self._names = names
        self._types = types
        self._nodes: list[onnx.NodeProto] = []
        self._outputs: dict[str, HostValue] = {}
        self._constants: dict[str, np.ndarray] = {}
        self._from_chip: dict[str, View] = {}
        # These make tensors of the model's inputs alone. The host repeats them in full precision.
        self._of_inputs: dict[str, BoundNode] = {}
        self._own_inputs: dict[str, View] = {}

    @property
    def nodes(self) -> list[onnx.NodeProto]:
        return self._nodes

    def add(self, bound: BoundNode) -> None:
        self._nodes.append(bound.node)
        self._keep_operands(bound)

    def remember(self, bound: BoundNode) -> None:
        """Take note of a node that the chip has followed without making a layer."""
        views = [name for name, value in bound.operands.items() if isinstance(value, View)]
        if all(name in self._of_inputs or self._is_model_input(name) for name in views):
            self._of_inputs.update(dict.fromkeys(bound.node.output, bound))

    def take_outputs(self, outputs: Mapping[str, AnyValue]) -> dict[str, View]:
        """Take the model's outputs that the host must compute, and return the others."""
        of_the_chip = {}
        for name, value in outputs.items():
            if isinstance(value, HostValue):
                self._outputs[name] = value
            elif isinstance(value, np.ndarray):
                stored = self._stored(name, value)
                self._nodes.insert(0, helper.make_node("Identity", [stored], [name]))
                self._outputs[name] = HostValue(value, has_fixed_shape=True)
            elif self._has_huge_offset(value):
                self._from_chip[name] = value
                self._outputs[name] = HostValue(self._blank(name, value), has_fixed_shape=True)
            else:
                of_the_chip[name] = value
        self._nodes = needed_nodes(self._nodes, self._outputs)
        read = {name for node in self._nodes for name in tensors_read(node)} | set(self._outputs)
        self._from_chip = {name: view for name, view in self._from_chip.items() if name in read}
        return of_the_chip

    @property
    def outputs(self) -> list[str]:
        return list(self._outputs)

    @property
    def reads_a_layer(self) -> bool:
        return any(self._neurons.layers_among(view.index) for view in self._from_chip.values())

    def has_previews(self) -> bool:
        """Tell whether the tail is so simple that the C driver can give its outputs without it."""
        if any(map(self._has_huge_offset, self._from_chip.values())):
            return False
        return bool(self._previews({name: view.index for name, view in self._from_chip.items()}))

    def connect(self, of_the_chip: dict[str, View]) -> list[HostStep]:
        """Make the steps that feed the tail. An output `of_the_chip` may share a step's layer."""
        # A preview needs the chip to send every value, and to finish it.
        has_previews = self.has_previews()
        if not has_previews:
            self._repeat_on_the_host()
            for name, view in list(self._from_chip.items()):
                if name not in of_the_chip and self._is_better_scaled_by_the_host(view):
                    self._scale_on_the_host(name)
        sent = {}
        for name, view in self._from_chip.items():
            sent[name] = readable_by_host(self._neurons, name, view)
            if name in of_the_chip:
                of_the_chip[name] = View.of(sent[name])
        steps = [HostStep("Tail", name, index) for name, index in sent.items()]
        return steps + (self._previews(sent) if has_previews else [])

    def _previews(self, sent: Mapping[str, Ints]) -> list[HostStep]:
        values = {**self._constants, **{name: View.of(index) for name, index in sent.items()}}
        return previews(self._neurons, self._nodes, values, self.outputs, self._opset, self._batch)

    def model(self, declared_outputs: Sequence[onnx.ValueInfoProto]) -> onnx.ModelProto:
        """Make the tail, once it is connected, and see that ONNX Runtime loads it."""
        fed = self._from_chip | self._own_inputs
        read = dict.fromkeys(name for node in self._nodes for name in tensors_read(node))
        stored = [name for name in read if name in self._constants and name not in self._outputs]
        declared = {value.name: value for value in declared_outputs}
        graph = helper.make_graph(
            _uniquely_named(self._nodes),
            "tail",
            [declared_like(name, self._blank(name, view)) for name, view in fed.items()],
            [_declaration(declared[name], value) for name, value in self._outputs.items()],
            [numpy_helper.from_array(self._constants[name], name) for name in stored],
        )
        try:
            model = in_runnable_opset(model_of(graph, self._opset))
            open_session(model)
        except RuntimeFailure as error:
            names = ", ".join(map(repr, self._outputs))
            raise SyncompError(f"the host cannot compute the outputs {names}: {error}") from error
        return model

    def _keep_operands(self, bound: BoundNode) -> None:
        for name, value in bound.operands.items():
            if isinstance(value, View):
                self._from_chip[name] = value
            elif isinstance(value, np.ndarray):
                self._constants[name] = value

    def _stored(self, like: str, values: np.ndarray) -> str:
        name = self._names.fresh(like)
        self._constants[name] = values
        return name

    def _is_model_input(self, name: str) -> bool:
        return any(tensor.name == name for tensor in self._neurons.inputs)

    def _blank(self, name: str, view: View) -> np.ndarray:
        """Return an array with the tensor's type, and its shape for the whole batch."""
        zero = np.zeros((), helper.tensor_dtype_to_np_dtype(self._types[name]))
        return np.broadcast_to(zero, view.shape_in_batch(self._batch))

    def _repeat_on_the_host(self) -> None:
        """Let the tail read the model's inputs itself, and not through the chip."""
        repeated = set()
        for name, bound in reversed(self._of_inputs.items()):
            if name in self._from_chip:
                del self._from_chip[name]
                self._keep_operands(bound)
                repeated.add(id(bound))
        nodes = {id(bound): bound.node for bound in self._of_inputs.values()}
        self._nodes[:0] = [node for key, node in nodes.items() if key in repeated]
        for name in filter(self._is_model_input, list(self._from_chip)):
            self._own_inputs[name] = self._from_chip.pop(name)

    def _has_huge_offset(self, view: View) -> bool:
        """Tell whether the view shifts a layer's values beyond what binary16 holds."""
        is_huge = np.abs(view.compact_offset).max() > LARGEST and not view.is_integer
        return is_huge and bool(self._neurons.layers_among(view.index))

    def _is_better_scaled_by_the_host(self, view: View) -> bool:
        """On the chip, its gain or offset would leave binary16's range, or take a constant map."""
        if view.is_plain or view.is_integer or not self._neurons.layers_among(view.index):
            return False
        is_in_range = LEAST_NORMAL <= np.abs(view.compact_gain).max() <= LARGEST
        suits_the_chip = is_in_range and is_per_channel(self._neurons, view)
        return self._has_huge_offset(view) or not suits_the_chip

    def _scale_on_the_host(self, name: str) -> None:
        """Have the chip send the view's neurons as they are, and the tail apply the rest."""
        view = self._from_chip.pop(name)
        dtype = self._blank(name, view).dtype
        sent, scaled = self._names.fresh(name), self._names.fresh(name)
        self._from_chip[sent] = View.of(view.index)
        self._types[sent] = self._types[name]
        gain = self._stored(name, view.compact_gain.astype(dtype))
        offset = self._stored(name, view.compact_offset.astype(dtype))
        nodes = [
            helper.make_node("Mul", [sent, gain], [scaled], name),
            helper.make_node("Add", [scaled, offset], [name], name),
        ]
        if self._opset < 7:
            for node in nodes:
                node.attribute.append(helper.make_attribute("broadcast", 1))
        self._nodes[:0] = nodes


def _uniquely_named(nodes: Sequence[onnx.NodeProto]) -> list[onnx.NodeProto]:
    """ONNX Runtime refuses a name that two nodes share, and its errors need one for each."""
    copies = []
    taken = set()
    for node in nodes:
        copy = onnx.NodeProto()
        copy.CopyFrom(node)
        copy.name = name_of(node)
        while copy.name in taken:
            copy.name += "'"
        taken.add(copy.name)
        copies.append(copy)
    return copies


def _declaration(in_the_model: onnx.ValueInfoProto, value: HostValue) -> onnx.ValueInfoProto:
    if value.example is None:
        return in_the_model
    declaration = declared_like(in_the_model.name, value.example)
    if not value.has_fixed_shape:
        for dim in declaration.type.tensor_type.shape.dim:
            dim.Clear()
    return declaration
