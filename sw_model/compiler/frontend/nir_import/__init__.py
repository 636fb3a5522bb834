"""The import pass for NIR.

Nodes take their turns in the order in which the input reaches them. An edge that closes a loop
then reads neurons that have yet to fire, and so carries the step before.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sw_model.compiler.frontend.elementwise import elementwise
from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.nir_import.cells import CELLS, Cell, SpikeRule
from sw_model.compiler.frontend.nir_import.stateless import STATELESS, reshaped
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph, Layer
from sw_model.errors import SyncompError, SyncompWarning, require
from sw_model.files import read_file
from sw_model.image import Tensor

_DEEPEST_CHAIN = 200  # of nodes without state


class _NodeError(SyncompError):
    pass


def is_nir(model: Any) -> bool:
    if isinstance(model, Path):
        return model.suffix.lower() == ".nir" or read_file(model, 4) == b"\x89HDF"
    return _kind(model) == "NIRGraph"


def load(path: Path) -> Any:
    nir = require("nir", "nir")
    read_file(path, 1)
    try:
        # Some exporters' shapes fail the package's own check. Ours is in `reshaped`.
        return nir.read(path, type_check=False)
    except Exception as error:
        raise SyncompError(f"{path} is not an NIR graph, or is truncated ({error})") from error


def _kind(node: Any) -> str:
    return type(node).__name__


def _flattened(graph: Any, prefix: str = "") -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """Nested graphs give up their nodes, whose Input and Output just pass values on."""
    nodes, edges = {}, []

    def end(name: str, kind: str) -> str:
        if _kind(graph.nodes.get(name)) != "NIRGraph":
            return prefix + name
        ports = [key for key, node in graph.nodes[name].nodes.items() if _kind(node) == kind]
        if len(ports) != 1:
            raise SyncompError(f"an edge to the graph {prefix + name!r} must name one {kind} node")
        return f"{prefix}{name}.{ports[0]}"

    for name, node in graph.nodes.items():
        if _kind(node) == "NIRGraph":
            inner_nodes, inner_edges = _flattened(node, f"{prefix}{name}.")
            nodes, edges = nodes | inner_nodes, edges + inner_edges
        else:
            nodes[prefix + name] = node
    return nodes, edges + [(end(a, "Output"), end(b, "Input")) for a, b in graph.edges]


class _Importer:
    def __init__(self, graph: Any, shapes: Sequence[Sequence[int]], rule: SpikeRule) -> None:
        self._nodes, self._edges = _flattened(graph)
        if missing := {name for edge in self._edges for name in edge} - set(self._nodes):
            raise SyncompError(f"an edge names the node {min(missing)!r}, which does not exist")
        inputs, self._outputs = (
            sorted(name for name, node in graph.nodes.items() if _kind(node) == kind)
            for kind in ("Input", "Output")
        )
        if not inputs or not self._outputs:
            raise SyncompError("the graph needs an Input and an Output node")
        if shapes and len(shapes) != len(inputs):
            raise SyncompError(f"give --input-shape once for each input, in this order: {inputs}")
        declared = [np.ravel(self._nodes[name].input_type["input"]).tolist() for name in inputs]
        pairs = zip(inputs, shapes or declared, strict=True)
        self._neurons = Neurons([Tensor(name, (1, *map(int, shape))) for name, shape in pairs])
        views = (view.moved(lambda a: a[0]) for view in self._neurons.input_views)
        self._known = dict(zip(inputs, views, strict=True))

        self._rule, self._inputs = rule, inputs
        self._cells: dict[str, Cell] = {}

    def _in_order(self, without: str = "") -> list[str]:
        """Reverse post-order, in which only an edge that closes a loop leads backwards."""
        order, seen, stack = [], {without}, [("", iter(self._inputs))]
        while stack:
            name = next((n for n in stack[-1][1] if n not in seen), None)
            if name is None:
                order.append(stack.pop()[0])
            else:
                seen.add(name)
                stack.append((name, iter(sorted(b for a, b in self._edges if a == name))))
        return order[-2::-1]

    @contextmanager
    def _naming(self, name: str) -> Iterator[None]:
        try:
            yield
        except _NodeError:
            raise
        except Exception as error:  # a malformed node can fail anywhere in NumPy
            reason = str(error) if isinstance(error, SyncompError) else f"it is malformed ({error})"
            raise _NodeError(f"node {name!r} ({_kind(self._nodes[name])}): {reason}") from error

    def _input_of(self, name: str, path: tuple[str, ...] = ()) -> View:
        """The sum of what feeds a node."""
        found = [self._value(a, (*path, name)) for a, b in sorted(self._edges) if b == name]
        if not found:
            raise SyncompError("no edge leads to it")
        views = [reshaped(view, found[0].shape) for view in found]
        return views[0] if len(views) == 1 else elementwise(self._neurons, name, views)

    def _cell(self, name: str, view: View | None = None) -> Cell:
        if name not in self._cells:
            self._cells[name] = Cell(self._neurons, name, self._nodes[name], self._rule, view)
        return self._cells[name]

    def _value(self, name: str, path: tuple[str, ...] = ()) -> View:
        """A node whose turn has not yet come is worked out from the neurons' last step."""
        if name in self._known:
            return self._known[name]
        with self._naming(name):
            kind = _kind(self._nodes[name])
            if kind in CELLS:
                return self._cell(name).view
            if kind not in (*STATELESS, "Input", "Output"):
                raise SyncompError("this node is not supported")
            if name in path or len(path) > _DEEPEST_CHAIN:
                raise SyncompError("it lies on a loop that holds no neuron")
            view = self._input_of(name, path)
            return (
                STATELESS[kind](self._neurons, name, self._nodes[name], view)
                if kind in STATELESS
                else view
            )

    def _warn_of_unclear_loops(self, order: list[str]) -> None:
        for a, b in self._edges:
            if b in order and a in order[order.index(b) + 1 :] and a in self._in_order(without=b):
                message = f"a loop has two ways in; its edge from {a!r} to {b!r} takes the delay"
                warnings.warn(message, SyncompWarning, stacklevel=1)

    def graph(self) -> Graph:
        owners, layers, order = self._neurons.owners, [], self._in_order()
        self._warn_of_unclear_loops(order)
        for name in order:
            made, own = len(owners), []
            if _kind(self._nodes[name]) in CELLS:
                with self._naming(name):
                    view = self._input_of(name)
                    self._cell(name, view).connect(view)
                own = [self._cells[name].layer]
            self._known[name] = self._value(name)
            cells = [cell.layer for cell in self._cells.values()]
            layers += [owner for owner in owners[made:] if owner not in cells] + own
        if unreached := sorted({*self._cells, *self._outputs} - set(order)):
            raise SyncompError(f"no input leads to the node {unreached[0]!r}")
        made = len(owners)
        graph = finish(
            self._neurons, {n: self._known[n].moved(lambda a: a[None]) for n in self._outputs}
        )
        return replace(
            graph, layers=[own for own in layers + owners[made:] if isinstance(own, Layer)]
        )


def import_nir(model: Any, shapes: Sequence[Sequence[int]], rule: SpikeRule) -> Graph:
    graph = load(model) if isinstance(model, Path) else model
    if _kind(graph) != "NIRGraph":
        raise SyncompError(f"the file holds a single {_kind(graph)} node, not a graph")
    return replace(_Importer(graph, shapes, rule).graph(), time="steps", dt=rule.dt or 1.0)
