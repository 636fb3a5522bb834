"""What joined chips add to the times, if all have one clock rate and each wire takes a cycle."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sw_model.formats.config import chips_for
from sw_model.formats.edges import Message, flits_of
from sw_model.formats.numbers import Bools
from sw_model.formats.words import Packet
from sw_model.image import Image
from sw_model.timing import rules
from sw_model.timing.state import Station

Place = tuple[int, int]


class Board:
    """An image with no `chip` lies on one chip that has no bridges, and nothing is added."""

    def __init__(self, image: Image, edge_bits: int) -> None:
        self._mesh = image.mesh[0], image.mesh[1]
        self._has_edges = bool(image.chip)
        self._chip = (image.chip[0], image.chip[1]) if image.chip else self._mesh
        self._message_flits = flits_of(Message, edge_bits)
        self.pace = flits_of(Packet, edge_bits)  # cycles from one packet to the next on a bridge
        self.latency = self.pace + rules.BRIDGE

    @property
    def bridged(self) -> Bools:
        """[columns, rows, Station]: the queues that packets enter from another chip."""
        is_bridged = np.zeros((*self._mesh, len(Station)), bool)
        columns, rows = self._chip
        is_bridged[columns::columns, :, Station.FROM_WEST] = True
        is_bridged[columns - 1 : -1 : columns, :, Station.FROM_EAST] = True
        is_bridged[:, rows::rows, Station.FROM_NORTH] = True
        is_bridged[:, rows - 1 : -1 : rows, Station.FROM_SOUTH] = True
        return is_bridged

    @property
    def barrier(self) -> int:
        """The rounds that pass until the host's chip knows that a step is over."""
        depth = sum(chips_for(self._mesh, self._chip)) - 2
        one_way = self._message_flits + rules.BRIDGE
        quiet_round = rules.SURVEY + depth * (rules.SURVEY + 2 * one_way)
        tallies = depth * rules.TALLIES * self._message_flits
        return int(self._has_edges * (rules.ROUNDS * quiet_round + tallies))

    def pace_from_host(self, place: Place) -> int:
        return self.pace if any(self._bridges_to(place)) else 1

    def trigger_delays(self, places: Sequence[Place]) -> list[int]:
        """What the bridges add for each of a step's triggers, which leave the host one a cycle."""
        free_from: dict[Place, int] = defaultdict(int)
        delays = []
        for sent, place in enumerate(places):
            time = sent
            for bridge in self._bridges_to(place):
                time = max(time, free_from[bridge])
                free_from[bridge] = time + self.pace
                time += self.latency
            delays.append(time - sent)
        return delays

    def _bridges_to(self, place: Place) -> Iterator[Place]:
        """Those on the way from the host, each by the tile that it leads to."""
        way = [(x, 0) for x in range(place[0])] + [(place[0], y) for y in range(place[1] + 1)]
        columns, rows = self._chip
        for (x0, y0), (x, y) in pairwise(way):
            if (x0 // columns, y0 // rows) != (x // columns, y // rows):
                yield x, y
