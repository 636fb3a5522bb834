"""Which neurons a fragment's events reach, and what they cost each core and link on their way."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import NamedTuple

import numpy as np

from sw_model.compiler.backend.fragments import Connection, Fragment
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Edge, Layer
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.offsets import Span

Place = tuple[int, int]
Patch = tuple[Layer, int, int]  # the fragments of a layer that start at this row and column

_CYCLES_A_PACKET = 1.4  # on a link, whose short queues also hold packets that wait


class Extent(NamedTuple):
    """Some neurons of a patch. Its channels are counted in the layer."""

    channels: range
    rows: range
    columns: range

    def overlaps(self, other: "Extent") -> bool:
        return (
            self.rows.start < other.rows.stop
            and other.rows.start < self.rows.stop
            and self.columns.start < other.columns.stop
            and other.columns.start < self.columns.stop
            and self.channels.start < other.channels.stop
            and other.channels.start < self.channels.stop
        )


@dataclass(eq=False)
class Reach:
    """The axons of a fragment that lead to one patch through one kernel size and offset."""

    patch: Patch
    edge: Edge
    y: Span
    x: Span
    axons: range
    channels: range
    destinations: list[Fragment]
    # For each destination: how many of the source's channels reach it, and how many each reaches.
    sources: Ints
    depths: Ints

    def area(self, rows: range, columns: range) -> Extent | None:
        """What these rows and columns of the source reach, if anything."""
        area = Extent(self.channels, self.y.reached_from(rows), self.x.reached_from(columns))
        return area if area.rows and area.columns else None


class _Share(NamedTuple):
    """What one destination gets of a source's channels."""

    start: int  # of the channels that they reach there
    stop: int
    sources: int  # how many of them do
    depth: int  # and how many channels each reaches


class ReachFinder:
    def __init__(self) -> None:
        self._channels = cache(_channels_of)

    def reaches(self, source: Fragment) -> list[Reach]:
        groups: dict[tuple[object, ...], list[int]] = {}
        for number, (destination, piece, _) in enumerate(source.connections):
            own, box = destination.pieces[piece], destination.box
            key = (destination.layer, box.y0, box.x0, own.projection, own.weights)
            groups.setdefault(key, []).append(number)
        return [self._reach(source, numbers) for numbers in groups.values()]

    def _reach(self, source: Fragment, numbers: list[int]) -> Reach:
        connections = [source.connections[number] for number in numbers]
        first, piece = connections[0].destination, connections[0].piece
        y, x = first.pieces[piece].projection.spans(source.box, first.box)
        shares = [self._share(source, connection) for connection in connections]
        return Reach(
            patch=(first.layer, first.box.y0, first.box.x0),
            edge=first.pieces[piece].edge,
            y=y,
            x=x,
            axons=range(numbers[0], numbers[-1] + 1),
            channels=range(min(own.start for own in shares), max(own.stop for own in shares)),
            destinations=[connection.destination for connection in connections],
            sources=np.array([own.sources for own in shares]),
            depths=np.array([own.depth for own in shares]),
        )

    def _share(self, source: Fragment, connection: Connection) -> _Share:
        destination = connection.destination
        weights = destination.pieces[connection.piece].weights
        edge, box = weights.edge, destination.box
        start, stop, count = self._channels(edge, source.box.c0, source.box.d)
        # The hardware's lists name any channel of their population.
        if weights.size_varies:
            reached = box.c0, box.c0 + box.d
        else:
            reached = max(start, box.c0), min(stop, box.c0 + box.d)
        common = max(min(stop, box.c0 + box.d) - max(start, box.c0), 1)
        depth = min(edge.kd, common)
        # Its kernels are spread evenly from start to stop, and so many of them touch this box.
        sources = ceil(count * (common - depth + edge.kd) / (stop - start))
        return _Share(*reached, sources, depth)


def _channels_of(edge: Edge, c0: int, d: int) -> tuple[int, int, int]:
    """The start and stop of what these source channels feed, and how many of them the edge has."""
    first = edge.first[slice(*np.searchsorted(edge.channels, [c0, c0 + d]))]
    return int(first.min()), int(first.max()) + edge.kd, len(first)


class Resources:
    """Numbers what a step's senders compete for: each core's lanes, its sender, and each link."""

    def __init__(self, places: list[Place], workload: Workload) -> None:
        self._places = places
        self._workload = workload
        self._links: dict[tuple[Place, Place], int] = {}
        self._routes = cache(self._route)
        self._landings = cache(Span.landings)
        self._host = 2 * len(places)
        columns, rows = (1 + max(side) for side in zip(*places, strict=True))
        self.count = self._host + 1 + 4 * columns * rows

    def sender_of(self, fragment: Fragment) -> int:
        return self._host if fragment.core is None else len(self._places) + fragment.core

    def are_lanes(self, resources: Ints) -> np.ndarray:
        return resources < len(self._places)

    def load(self, source: Fragment, reaches: list[Reach], rows: range, columns: range) -> Floats:
        """The cycles for which these rows and columns keep each resource busy."""
        workload, layer = self._workload, source.layer
        load = np.zeros(self.count)
        slowest_pixel = 0.0
        for reach in reaches:
            pixels, taps = np.multiply(
                self._landings(reach.y, rows), self._landings(reach.x, columns)
            )
            cores = [destination.core or 0 for destination in reach.destinations]
            cycles = workload.lanes_cycles(reach.edge, reach.sources, reach.depths, pixels, taps)
            np.add.at(load, cores, cycles)
            slowest_pixel = max(slowest_pixel, cycles.max() / max(pixels, 1))
            packets = pixels * source.box.d * workload.density(layer)
            links = [link for core in cores for link in self._routes(source.core, core)]
            load += np.bincount(links, minlength=self.count) * (packets * _CYCLES_A_PACKET)

        axons = len(axons_of(reaches))
        scan = workload.scan_cycles(layer, by_host=source.core is None)
        own_pixel = source.box.d * max(scan, float(workload.axon_cycles(layer, axons)))
        # Queues are short, so a sender is at one pixel until its receivers are done with it.
        load[self.sender_of(source)] = len(rows) * len(columns) * max(own_pixel, slowest_pixel)
        return load

    def _route(self, source: int | None, destination: int) -> list[int]:
        start = (0, 0) if source is None else self._places[source]
        hops = _hops(start, self._places[destination])
        return [self._links.setdefault(hop, self._host + 1 + len(self._links)) for hop in hops]


def axons_of(reaches: list[Reach]) -> range:
    """From the first of their axons to the last."""
    starts = [reach.axons.start for reach in reaches]
    return range(min(starts, default=0), max((reach.axons.stop for reach in reaches), default=0))


def _hops(start: Place, end: Place) -> Iterator[tuple[Place, Place]]:
    """First in X, and then in Y."""
    here = start
    while here != end:
        x, y = here
        step_x = (x < end[0]) - (x > end[0])
        step_y = 0 if step_x else (y < end[1]) - (y > end[1])
        yield here, (here := (x + step_x, y + step_y))
