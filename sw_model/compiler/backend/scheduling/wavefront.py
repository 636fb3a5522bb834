"""The schedule for hardware with windows.

Each step takes what can fire, the earliest layer first. A row can fire once no event can reach it
any more, so later layers follow as a wavefront, on the cores that the earlier ones leave idle.
"""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial
from math import ceil, inf

import numpy as np

from sw_model.compiler.backend.fragments import Fragment
from sw_model.compiler.backend.scheduling.reaches import Extent, Patch, Place, Resources, axons_of
from sw_model.compiler.backend.scheduling.tasks import LONGEST_SIDE, Task, tasks_for
from sw_model.compiler.backend.scheduling.turns import Schedule, Turn
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.ir.graph import Layer
from sw_model.formats.words import WINDOWS_A_STEP, Order
from sw_model.timing import rules

# Short steps let many layers overlap, but each ends by waiting for its busiest core.
_STEP_LENGTHS = (64_000, 32_000, 16_000, 8_000, 2_000)  # the shortest two that will do are tried
_FEWEST_STEPS = 4
_MOST_STEPS = 4_000
# The scheduler's time goes by the steps, times the patches that one window reaches.
_EFFORT = 25_000
_LUCKLESS_TRIES = 200  # after so many in a row, the rest of a layer's tasks wait for the next step
# A picture fires by channel, so that its sums lose less. Each border between two windows breaks
# that order, so its windows have at least so many rows.
_PICTURE_ROWS = 16
_UNEVEN = 1.3  # the first layer's tiles may exceed a step's length by this factor
_ROWS_A_STEP = 3  # In a deep wavefront, so many rows of a zone fit into one step.
# A step waits for whichever of its layers most exceeds its estimate, and they share the links.
_SLOWEST_OF_MANY = 1.25


def wavefront_schedules(
    fragments: list[Fragment], places: list[Place], workload: Workload
) -> list[Schedule]:
    """One for each length of step that is worth a try. The first has no limit on it."""
    resources = Resources(places, workload)
    tasks = tasks_for(fragments, resources)
    schedule = partial(_schedule, tasks, resources, workload)
    unlimited = schedule(inf)
    if len(places) == 1:
        return [unlimited]
    most_reaches = max(len(task.reaches) for task in tasks)
    steps = range(_FEWEST_STEPS, min(_MOST_STEPS, _EFFORT // max(most_reaches, 1)))
    lengths = [length for length in _STEP_LENGTHS if int(unlimited.cycles / length) in steps]
    return [unlimited, *map(schedule, lengths[-2:])]


def deep_wavefront(
    fragments: list[Fragment], places: list[Place], workload: Workload, length: float
) -> Schedule:
    """For a plan whose speed comes from many layers that work at once.

    Such a layer has few rows that are ready. So its zones are narrow: a row then fits into a step,
    and its senders can be at different places in it.
    """
    resources = Resources(places, workload)
    tasks = tasks_for(fragments, resources, heaviest_row=length / _ROWS_A_STEP)
    steps, cycles = _schedule(tasks, resources, workload, length)
    return Schedule(steps, _SLOWEST_OF_MANY * cycles)


def _schedule(
    tasks: list[Task], resources: Resources, workload: Workload, length: float
) -> Schedule:
    orders = {layer: workload.order(layer) for layer in {task.fragment.layer for task in tasks}}
    scheduler = _Scheduler(tasks, orders, resources.count, length)
    steps, cycles = [], 0.0
    while windows := scheduler.next_step():
        steps.append([_turn(task, rows, orders[task.fragment.layer]) for task, rows in windows])
        cycles += scheduler.peak + rules.STEP + len(windows)
    return Schedule(steps, cycles)


def _turn(task: Task, rows: range, order: Order) -> Turn:
    axons = axons_of([reach for reach in task.reaches if reach.y.reached_from(rows)])
    return Turn(task.fragment, rows, task.columns, axons, order)


def _priority(task: Task) -> tuple[int, tuple[int, int]]:
    return task.next_row, task.rank


class _Scheduler:
    """A task that can fire no row sleeps, until the one that holds it back has fired some."""

    def __init__(
        self, tasks: list[Task], orders: Mapping[Layer, Order], resource_count: int, length: float
    ) -> None:
        self._orders = orders
        self._length = length
        self._awake: dict[int, list[Task]] = defaultdict(list)  # by layer
        self._sleepers: dict[Task, list[Task]] = defaultdict(list)
        self._gates = {task: list(task.gates) for task in tasks}
        self._feeders = {task: list(task.feeders) for task in tasks}
        self._ready_until: dict[Task, int] = {}
        # What the step has so far.
        self.peak = 0.0
        self._load = np.zeros(resource_count)
        self._reached: dict[Patch, list[Extent]] = defaultdict(list)
        self._windows: Counter[int | None] = Counter()
        for task in tasks:
            task.next_row = task.rows.start
        for task in tasks:
            self._wake(task)

    def next_step(self) -> list[tuple[Task, range]]:
        self.peak = 0.0
        self._load[:] = 0
        self._reached.clear()
        self._windows.clear()
        windows: list[tuple[Task, range]] = []
        for layer_number in sorted(self._awake):
            leads, luckless = not windows, 0
            for task in self._awake[layer_number]:
                if rows := self._rows_to_fire(task, leads):
                    self._take(task, rows)
                    windows.append((task, rows))
                luckless = 0 if rows else luckless + 1
                if luckless == _LUCKLESS_TRIES:
                    break
        self._advance(windows)
        return windows

    def _rows_to_fire(self, task: Task, leads: bool) -> range | None:
        """As many as are ready, reach no neuron that the step reaches, and fit its length.

        A task `leads` if its layer is the first to fire in the step. Only those may lengthen it.
        """
        fragment, first = task.fragment, task.next_row
        if self._windows[fragment.core] >= WINDOWS_A_STEP or self._clashes(task, 1):
            return None
        length = self.peak if self._length == inf and not leads else max(self._length, self.peak)
        by_channel = self._orders[fragment.layer] == Order.BY_CHANNEL
        fewest = min(_PICTURE_ROWS, len(task.rows_left)) if by_channel else 1
        if leads:
            length = max(length, _UNEVEN * fewest * task.row_load.max())
        fitting = ((length - self._load[task.resources]) / task.row_load).min()
        if fitting < fewest:
            return None

        ready = self._rows_ready(task)
        count = int(min(fitting, ready))
        if self._clashes(task, count):
            # The index of the first number of rows that clashes is one less than that number.
            count = bisect_left(range(1, count), True, key=lambda rows: self._clashes(task, rows))
        if first + count < fragment.box.h:
            count = min(count, LONGEST_SIDE)
        # Equal windows leave no sliver for the last step.
        return range(first, first + ceil(ready / ceil(ready / count)))

    def _rows_ready(self, task: Task) -> int:
        if self._ready_until[task] < task.rows.stop:
            self._ready_until[task], _ = self._first_unready_row(task)
        return self._ready_until[task] - task.next_row

    def _clashes(self, task: Task, count: int) -> bool:
        rows = range(task.next_row, task.next_row + count)
        for reach in task.reaches:
            if not (others := self._reached.get(reach.patch)):
                continue
            area = reach.area(rows, task.columns)
            if area and any(map(area.overlaps, others)):
                return True
        return False

    def _take(self, task: Task, rows: range) -> None:
        self._windows[task.fragment.core] += 1
        self._load[task.resources] += len(rows) * task.row_load
        self.peak = max(self.peak, self._load[task.resources].max())
        for reach in task.reaches:
            if area := reach.area(rows, task.columns):
                self._reached[reach.patch].append(area)

    def _advance(self, windows: list[tuple[Task, range]]) -> None:
        for task, rows in windows:
            self._awake[task.layer_number].remove(task)
            if not self._awake[task.layer_number]:
                del self._awake[task.layer_number]
            task.next_row = rows.stop
        for task, _ in windows:
            sleepers = self._sleepers.pop(task, [])
            if task.rows_left:
                self._wake(task)
            for sleeper in sleepers:
                self._wake(sleeper)

    def _wake(self, task: Task) -> None:
        gates = self._gates[task]
        while gates and not gates[-1].rows_left:
            gates.pop()
        if gates:
            self._sleepers[gates[-1]].append(task)
            return
        self._ready_until[task], blocker = self._first_unready_row(task)
        if blocker is not None:
            self._sleepers[blocker].append(task)
        else:
            insort(self._awake[task.layer_number], task, key=_priority)

    def _first_unready_row(self, task: Task) -> tuple[int, Task | None]:
        """If that is its next row, also returns a task that can still reach it."""
        feeders, first = self._feeders[task], task.rows.stop
        for place in reversed(range(len(feeders))):
            feeder, reach = feeders[place]
            rows = reach.y.reached_from(feeder.rows_left)
            if not rows or rows.stop <= task.next_row or rows.start >= task.rows.stop:
                del feeders[place]
            elif rows.start <= task.next_row:
                return task.next_row, feeder
            else:
                first = min(first, rows.start)
        return first, None
