"""Walking an NIR graph.

Nodes take their turns in the order in which the input reaches them. An edge that closes a loop
then reads neurons that have yet to fire, and so carries the step before.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from sw_model.compiler.frontend.elementwise import elementwise
from sw_model.compiler.frontend.finish import finish
from sw_model.compiler.frontend.nir_import.cells import Cell
from sw_model.compiler.frontend.nir_import.delays import DelayLine
from sw_model.compiler.frontend.nir_import.exporters import Traits
from sw_model.compiler.frontend.nir_import.model import (
    CELLS,
    check_numbers,
    declared_shape,
    flattened,
    kind_of,
    names_of_kind,
)
from sw_model.compiler.frontend.nir_import.rule import SpikeOptions, SpikeRule, rule_for
from sw_model.compiler.frontend.nir_import.shapes import ShapeMismatch, reshaped
from sw_model.compiler.frontend.nir_import.stateless import STATELESS
from sw_model.compiler.frontend.views import Neurons, View
from sw_model.compiler.ir.graph import Graph, Layer, copy_of
from sw_model.errors import SyncompError, warn, warnings_if_it_succeeds
from sw_model.formats.words import Update
from sw_model.image import Tensor

if TYPE_CHECKING:
    from nir import NIRGraph

_LONGEST_CHAIN = 200  # So many nodes without state may follow each other.
_STATEFUL = {"Delay": DelayLine, "Threshold": Cell} | dict.fromkeys(CELLS, Cell)
_PASSING_ON = ("Input", "Output", "Identity")


def import_nir(
    model: NIRGraph, input_shapes: Sequence[Sequence[int]], options: SpikeOptions
) -> Graph:
    nodes, _ = flattened(model)
    for name, node in nodes.items():
        check_numbers(name, node)
    rule = rule_for(Traits(nodes), options)
    names = names_of_kind(model, "Input")
    if input_shapes and len(input_shapes) != len(names):
        raise SyncompError(f"give --input-shape once for each input, in this order: {names}")
    if input_shapes:
        graph = _NirImporter(model, input_shapes, rule).graph()
    else:
        declared = [declared_shape(model.nodes[name]) for name in names]
        graph = _without_batch_axes(model, declared, rule)
    return replace(graph, time="steps", dt=rule.seconds, rule=str(rule))


def _without_batch_axes(model: NIRGraph, shapes: list[list[int]], rule: SpikeRule) -> Graph:
    """An Input may have the shape of a whole batch, or of all its steps, which no layer takes."""
    mismatches: dict[int, _NodeError] = {}  # by how many nodes came before
    for dropped in range(max([1, *map(len, shapes)])):
        own = [shape[dropped:] or shape[-1:] for shape in shapes]
        importer = _NirImporter(model, own, rule)
        try:
            with warnings_if_it_succeeds():
                graph = importer.graph()
        except _NodeError as error:
            if not isinstance(error.__cause__, ShapeMismatch):
                raise
            mismatches.setdefault(importer.nodes_done, error)
            continue
        if dropped:
            declared, taken = next(
                pair for pair in zip(shapes, own, strict=True) if pair[0] != pair[1]
            )
            message = (
                f"an Input has shape {declared}, but the layers take {taken}. The axes before "
                "those are taken for a batch, and left out"
            )
            warn(message)
        return graph
    raise mismatches[max(mismatches)]


def _with_zeros_in_the_first_step(layers: list[Layer]) -> list[Layer]:
    """A product on a loop would stay at 1 until its source has fired. A copy sends it zeros."""
    ordered: dict[Layer, None] = {}  # a set that keeps its order
    for layer in layers:
        for edge in layer.edges if layer.update != Update.ADD else ():
            if edge.source not in ordered:
                edge.source = copy_of(edge.source, "relay")
                ordered[edge.source] = None
        ordered[layer] = None
    return list(ordered)


class _NodeError(SyncompError):
    """The message already names its node."""


class _NirImporter:
    def __init__(self, model: NIRGraph, shapes: Sequence[Sequence[int]], rule: SpikeRule) -> None:
        self._model = model
        self._shapes = shapes
        self._rule = rule
        self._nodes, self._edges = flattened(model)
        missing = {name for edge in self._edges for name in edge} - set(self._nodes)
        if missing:
            raise SyncompError(f"an edge names the node {min(missing)!r}, which does not exist")
        self._inputs = names_of_kind(model, "Input")
        self._outputs = names_of_kind(model, "Output")
        if not self._inputs or not self._outputs:
            raise SyncompError("the graph needs an Input and an Output node")

        named_shapes = zip(self._inputs, shapes, strict=True)
        self._neurons = Neurons([Tensor(name, (1, *map(int, own))) for name, own in named_shapes])
        self._cells: dict[str, Cell | DelayLine] = {}
        # The nodes that have had their turn have a view here, without a batch axis.
        self._views = {
            name: view[0]
            for name, view in zip(self._inputs, self._neurons.input_views, strict=True)
        }

    def graph(self) -> Graph:
        order = self._in_order()
        self._warn_of_unclear_loops(order)
        layers = [layer for name in order for layer in self._take_turn(name)]
        unreached = set(self._outputs) - set(order)
        if unreached:
            raise SyncompError(f"no input leads to the node {min(unreached)!r}")
        owners_before = len(self._neurons.owners)
        graph = finish(self._neurons, {name: self._views[name][None] for name in self._outputs})
        layers += self._layers_since(owners_before)
        return replace(graph, layers=_with_zeros_in_the_first_step(layers))

    @property
    def nodes_done(self) -> int:
        return len(self._views)

    def _in_order(self, without: str | None = None) -> list[str]:
        """List the nodes in reverse post-order, where only an edge that closes a loop leads back.

        No path may pass through the node `without`.
        """
        finished = []
        seen = {without}
        stack = [("", iter(self._inputs))]  # The search starts from a root that has no name.
        while stack:
            name, successors = stack[-1]
            unseen = next((successor for successor in successors if successor not in seen), None)
            if unseen is None:
                stack.pop()
                finished.append(name)
            else:
                seen.add(unseen)
                following = sorted(end for start, end in self._edges if start == unseen)
                stack.append((unseen, iter(following)))
        finished.pop()  # The root finishes last.
        return finished[::-1]

    def _warn_of_unclear_loops(self, order: list[str]) -> None:
        for start, end in self._edges:
            leads_back = end in order and start in order[order.index(end) + 1 :]
            if leads_back and start in self._in_order(without=end):
                message = (
                    f"a loop has two ways in; its edge from {start!r} to {end!r} takes the delay"
                )
                warn(message)

    def _take_turn(self, name: str) -> list[Layer]:
        """Work out a node's view, and return the layers that fire in its turn."""
        owners_before = len(self._neurons.owners)
        own = []
        if kind_of(self._nodes[name]) in _STATEFUL:
            with self._naming_errors(name):
                view = self._input_of(name)
                cell = self._cell(name, view)
                cell.connect(view)
            own.append(cell.layer)
        self._views[name] = self._view_of(name)
        return self._layers_since(owners_before) + own

    def _layers_since(self, owners_before: int) -> list[Layer]:
        """List the new layers, but not the cells', as a loop may make those out of turn."""
        cells = {cell.layer for cell in self._cells.values()}
        new = self._neurons.owners[owners_before:]
        return [owner for owner in new if isinstance(owner, Layer) and owner not in cells]

    @contextmanager
    def _naming_errors(self, name: str) -> Iterator[None]:
        try:
            yield
        except _NodeError:
            raise
        except Exception as error:  # A malformed node can fail anywhere in NumPy.
            reason = str(error) if isinstance(error, SyncompError) else f"it is malformed ({error})"
            raise _NodeError(f"node {name!r} ({kind_of(self._nodes[name])}): {reason}") from error

    def _input_of(self, name: str, readers: tuple[str, ...] = ()) -> View:
        """Sum what feeds a node. `readers` are the nodes that wait for this one."""
        sources = sorted(start for start, end in self._edges if end == name)
        if not sources:
            raise SyncompError("no edge leads to it")
        views = [self._view_of(source, (*readers, name)) for source in sources]
        views = [reshaped(view, views[0].shape) for view in views]
        return views[0] if len(views) == 1 else elementwise(self._neurons, name, views)

    def _cell(self, name: str, input_view: View | None = None) -> Cell | DelayLine:
        if name not in self._cells:
            node = self._nodes[name]
            if input_view is None and name not in self._shapes_without_loops:
                raise _NodeError(f"no input leads to the node {name!r}")
            source = input_view or self._shapes_without_loops[name]
            build = _STATEFUL[kind_of(node)]
            self._cells[name] = build(self._neurons, name, node, self._rule, source)
        return self._cells[name]

    @cached_property
    def _shapes_without_loops(self) -> dict[str, tuple[int, ...]]:
        """Find each node's shape, which scalar parameters do not tell, by a walk with no loop."""
        order = self._in_order()
        place = {name: number for number, name in enumerate(order)}
        walk = _NirImporter(self._model, self._shapes, self._rule)
        walk._edges = [
            (start, end)
            for start, end in self._edges
            if start in place and place[start] < place[end]
        ]
        with warnings.catch_warnings(action="ignore"):
            for name in order:
                walk._take_turn(name)
        return {name: view.shape for name, view in walk._views.items()}

    def _view_of(self, name: str, readers: tuple[str, ...] = ()) -> View:
        """A node whose turn has not yet come is worked out from the neurons' last step."""
        if name in self._views:
            return self._views[name]
        node = self._nodes[name]
        kind = kind_of(node)
        with self._naming_errors(name):
            if kind in _STATEFUL:
                return self._cell(name).view
            if kind not in (*STATELESS, *_PASSING_ON):
                raise SyncompError("this node is not supported")
            if name in readers or len(readers) > _LONGEST_CHAIN:
                raise SyncompError("it lies on a loop that holds no neuron")
            view = self._input_of(name, readers)
            if kind in STATELESS:
                return STATELESS[kind](self._neurons, name, node, view)
            return view
