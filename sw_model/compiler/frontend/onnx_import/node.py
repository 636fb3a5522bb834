"""One ONNX node while it is imported, as its handler sees it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper

from sw_model.compiler.frontend.onnx_import.evaluate import evaluate
from sw_model.compiler.frontend.onnx_import.wiring import name_of
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.errors import DoesNotFit, SyncompError
from sw_model.formats.numbers import Floats

Value = View | np.ndarray  # A tensor is a view if it depends on the model's inputs.
_Choice = TypeVar("_Choice", str, int)


class Unusable(SyncompError):
    """The node is surely a mistake, so the host is not asked to run it either."""


class MixesSamples(SyncompError):
    def __init__(self) -> None:
        super().__init__("it mixes the samples of a batch; export the model with a batch of 1")


@dataclass
class Node:
    """A handler must ask for every attribute, or ignore it by name, or the node is refused."""

    proto: onnx.NodeProto
    opset: int
    inputs: list[Value | None]
    neurons: Neurons
    batch: int  # If this is above 1, the views show one sample of the model's fixed batch.
    unread: set[str] = field(init=False)

    def __post_init__(self) -> None:
        self.unread = {attribute.name for attribute in self.proto.attribute}

    @property
    def name(self) -> str:
        return name_of(self.proto)

    @property
    def op(self) -> str:
        return self.proto.op_type

    def attribute(self, name: str, default: ArrayLike | None = None) -> Any:
        """Return an attribute's value, in whatever type the file gives it."""
        self.unread.discard(name)
        for attribute in self.proto.attribute:
            if attribute.name == name:
                value = helper.get_attribute_value(attribute)
                return value.decode(errors="replace") if isinstance(value, bytes) else value
        return default

    def setting(self, name: str, position: int, default: ArrayLike | None = None) -> Any:
        """Return what older opsets keep in an attribute, and newer ones in an input."""
        constant = self.optional_constant(position)
        return self.attribute(name, default if constant is None else constant)

    def choice(self, name: str, *allowed: _Choice) -> _Choice:
        """Return an attribute that has a few supported values. The first is its default."""
        value = self.attribute(name, allowed[0])
        if value not in allowed:
            raise SyncompError(f"{name} = {value!r} is not supported")
        return value

    def ignore(self, *names: str) -> None:
        """Declare that these attributes have no bearing on the result."""
        self.unread -= set(names)

    def is_constant(self, position: int) -> bool:
        return not isinstance(self.inputs[position], View)

    def optional_constant(self, position: int) -> np.ndarray | None:
        """Return an input that must be a constant, or None if it is left out."""
        value = self.inputs[position] if position < len(self.inputs) else None
        if isinstance(value, View):
            raise SyncompError(f"its input {self.proto.input[position]!r} must be a constant")
        return value

    def constant(self, position: int, default: ArrayLike | None = None) -> np.ndarray:
        value = self.optional_constant(position)
        return np.asarray(default) if value is None else value

    def numbers(self, position: int, default: float | None = None) -> Floats:
        """Return a constant input that must hold finite numbers."""
        values = self.constant(position, default).astype(np.float64)
        if np.isnan(values).any():
            raise Unusable(f"its input {self.proto.input[position]!r} holds NaN")
        if np.isinf(values).any():
            raise SyncompError(f"its input {self.proto.input[position]!r} holds infinity")
        return values

    def view(self, position: int = 0) -> View:
        """Return an input as a view, even if it is a constant."""
        value = self.inputs[position]
        return value if isinstance(value, View) else View.constant(self.numbers(position))

    def share_constants(self) -> None:
        """Cut each constant that has an entry for every sample of the batch down to one sample."""
        rank = max(len(value.shape) for value in self.inputs if value is not None)
        for position, value in enumerate(self.inputs):
            if self.batch > 1 and isinstance(value, np.ndarray) and value.ndim == rank:
                if (value != value[:1]).any():
                    raise MixesSamples
                self.inputs[position] = value[:1]

    def keep_batch(self, *axes: int) -> None:
        """Declare that the node works along these axes of its first input."""
        first = self.inputs[0]
        if self.batch == 1 or first is None:
            return
        if any(axis % len(first.shape) == 0 for axis in axes):
            raise MixesSamples

    def evaluate(
        self, inputs: Sequence[np.ndarray | None], most_values: int
    ) -> list[np.ndarray | None]:
        """Run the node on these arrays. None stands for an input that is left out."""
        self.unread.clear()
        proto, arrays = self.with_inputs(inputs)
        return evaluate(proto, self.opset, arrays, most_values)

    def with_inputs(
        self, inputs: Sequence[np.ndarray | None]
    ) -> tuple[onnx.NodeProto, dict[str, np.ndarray]]:
        """Return a copy of the node that reads these arrays, and the arrays by its names."""
        names = ["" if array is None else f"input{n}" for n, array in enumerate(inputs)]
        outputs = [name and f"output{n}" for n, name in enumerate(self.proto.output)]
        proto = helper.make_node(self.op, names, outputs)
        proto.attribute.extend(self.proto.attribute)
        pairs = zip(names, inputs, strict=True)
        return proto, {name: np.asarray(array) for name, array in pairs if name}


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, SyncompError) else f"it is malformed ({error})"


@contextmanager
def naming_errors(proto: onnx.NodeProto) -> Iterator[None]:
    try:
        yield
    except (MixesSamples, MemoryError):
        raise
    except Exception as error:  # A malformed node can fail anywhere in NumPy or ONNX.
        kind = DoesNotFit if isinstance(error, DoesNotFit) else SyncompError
        raise kind(f"node {name_of(proto)!r} ({proto.op_type}): {reason_for(error)}") from error


# A handler builds the layers that a node needs, and returns the value of each of its outputs.
Handler = Callable[[Node], View | list[Value]]
