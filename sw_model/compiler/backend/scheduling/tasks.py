"""The zones of every fragment as tasks: what each costs, and what must fire before it."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby, product
from math import ceil

import numpy as np

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.scheduling.reaches import (
    Extent,
    Patch,
    Reach,
    ReachFinder,
    Resources,
)
from sw_model.compiler.backend.scheduling.zones import divide, equal_parts
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.numbers import Floats, Ints
from sw_model.formats.words import Window

LONGEST_SIDE = Window.fields()["w"].highest  # of a window that does not end at the fragment's edge
_SENDER_BOUND = 1.1  # a sender that takes this much longer than its receivers needs a second


@dataclass(eq=False)
class Task:
    """A zone of a fragment. Its rows from `next_row` on have yet to fire."""

    fragment: Fragment
    layer_number: int
    rank: tuple[int, int]  # among the layer's tasks that have come to the same row
    rows: range
    columns: range
    reaches: list[Reach]
    resources: Ints
    row_load: Floats  # on each of the `resources`
    # Tasks whose events reach this zone. They hold back only the rows that they can still reach.
    feeders: list[tuple["Task", Reach]] = field(default_factory=list)
    # Tasks that must have ended before any row may fire.
    gates: list["Task"] = field(default_factory=list)
    next_row: int = 0

    @property
    def rows_left(self) -> range:
        return range(self.next_row, self.rows.stop)

    @property
    def area(self) -> Extent:
        box = self.fragment.box
        return Extent(range(box.c0, box.c0 + box.d), self.rows, self.columns)


def tasks_for(
    fragments: list[Fragment], resources: Resources, heaviest_row: float | None = None
) -> list[Task]:
    """The fragments are in firing order. A zone's row may take up to `heaviest_row` cycles."""
    finder = ReachFinder()
    tasks: dict[Fragment, list[Task]] = {}
    layers = groupby(fragments, lambda fragment: fragment.layer)
    for layer_number, (_, group) in enumerate(layers):
        own = list(group)
        reaches = {fragment: finder.reaches(fragment) for fragment in own}
        teams: dict[tuple[int, int], list[Fragment]] = defaultdict(list)
        for fragment in own:
            teams[fragment.box.y0, fragment.box.x0].append(fragment)
        is_shared_out = len({fragment.core for fragment in own}) > 1
        for team in teams.values():
            zones = _zones(team, reaches, resources, is_shared_out, heaviest_row)
            for member, fragment in enumerate(team):
                tasks[fragment] = [
                    _task(fragment, layer_number, (n, member), *zone, reaches[fragment], resources)
                    for n, zone in enumerate(zones)
                ]
    _link(tasks)
    return [task for fragment in fragments for task in tasks[fragment]]


def _task(
    fragment: Fragment,
    layer_number: int,
    rank: tuple[int, int],
    rows: range,
    columns: range,
    reaches: list[Reach],
    resources: Resources,
) -> Task:
    reaches = [reach for reach in reaches if reach.area(rows, columns)]
    load = resources.load(fragment, reaches, rows, columns) / len(rows)
    used = np.flatnonzero(load)
    return Task(fragment, layer_number, rank, rows, columns, reaches, used, load[used])


def _zones(
    team: list[Fragment],
    reaches: dict[Fragment, list[Reach]],
    resources: Resources,
    is_shared_out: bool,
    heaviest_row: float | None,
) -> list[tuple[range, range]]:
    """The rows and columns of each zone. Columns are divided first, which keeps the wavefront."""
    first = team[0]
    box, (_, height, width) = first.box, first.layer.shape
    rows = columns = 1
    if is_shared_out and reaches[first]:
        wanted = _senders_wanted(team, reaches, resources)
        overlap_x = max(reach.x.overlap for reach in reaches[first])
        overlap_y = max(reach.y.overlap for reach in reaches[first])
        columns, at_once = map(int, divide(box.w, overlap_x, wanted, box.w < width))
        rows = int(divide(box.h, overlap_y, ceil(wanted / at_once), box.h < height).zones)
    if heaviest_row is not None:
        row = resources.load(first, reaches[first], range(box.h), range(box.w)).max() / box.h
        columns = min(max(columns, ceil(row / heaviest_row)), box.w)
    return list(product(equal_parts(box.h, rows), equal_parts(box.w, columns)))


def _senders_wanted(
    team: list[Fragment], reaches: dict[Fragment, list[Reach]], resources: Resources
) -> int:
    """How many of a team must send at once to keep their receivers busy, if they get in each
    other's way at all.
    """
    first, last = team[0], team[-1]
    are_rivals = any(
        own.patch == other.patch and own.channels == other.channels
        for own, other in product(reaches[first], reaches[last])
    )
    if first.core == last.core or not are_rivals:
        return 1
    load = resources.load(first, reaches[first], range(first.box.h), range(first.box.w))
    receiving = load[resources.are_lanes(np.arange(len(load)))].max()
    ratio = load[resources.sender_of(first)] / max(receiving, 1)
    return min(len(team), ceil(ratio / _SENDER_BOUND))


def _link(tasks: dict[Fragment, list[Task]]) -> None:
    """Fills in each task's feeders and gates."""
    places: dict[Layer, int] = {
        own[0].fragment.layer: own[0].layer_number for own in tasks.values()
    }
    in_patch: dict[Patch, list[Task]] = defaultdict(list)
    for fragment, own in tasks.items():
        in_patch[fragment.layer, fragment.box.y0, fragment.box.x0] += own

    def earlier_sharers(fragment: Fragment) -> list[Fragment]:
        return [each for each in fragment.sharers if places[each.layer] < places[fragment.layer]]

    predecessors = {fragment: earlier_sharers(fragment) for fragment in tasks}
    for fragment, own in tasks.items():
        for task in own:
            awaited = dict.fromkeys(predecessors[fragment])
            for reach in task.reaches:
                if places[reach.patch[0]] <= task.layer_number:
                    # A recurrent edge feeds the next frame, so its destinations fire first.
                    awaited |= dict.fromkeys(reach.destinations)
                    continue
                for destination in reach.destinations:
                    awaited |= dict.fromkeys(predecessors[destination])
                area = reach.area(task.rows, task.columns)
                for fed in in_patch[reach.patch]:
                    if area and area.overlaps(fed.area):
                        fed.feeders.append((task, reach))
            task.gates = [gate for each in awaited for gate in tasks[each]]
