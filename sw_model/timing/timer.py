"""The cost model's face: it is shown each step with the neurons that send, and gives its cycles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sw_model.formats.config import Config
from sw_model.formats.numbers import Bools, Ints
from sw_model.formats.words import (
    HOST_ID,
    MEMORY_WORDS,
    QUAD,
    TOUCH_WORDS,
    Directory,
    Order,
    Population,
    Window,
)
from sw_model.image import Fire, Image, Step
from sw_model.jit import compiled
from sw_model.timing import rules, state
from sw_model.timing.board import Board
from sw_model.timing.mesh import queue_at
from sw_model.timing.state import HOST, Station
from sw_model.timing.step import NO_JOB, time_step

_TRIGGER_LATENCY = 4  # from the host port to the first core's fire scan


class StepTime(NamedTuple):
    """Its times are counted from the first step that the timer was shown."""

    begun: int
    cycles: int
    loading: int  # so many of them go on writing inputs into cores
    jobs: np.recarray  # a JOB for each of the step's feeds, and then for each of its fires
    receivers: Ints  # [n, 2]: the core and the population of each of the `tallies`
    tallies: np.recarray


class Timer:
    """Models hardware that has all features, and a stream that never pauses."""

    def __init__(self, image: Image, lanes: int, edge_bits: int = Config.edge_bits) -> None:
        self._board = Board(image, edge_bits)
        self._machine = _machine(image, lanes, self._board)
        self._places = [(core.x, core.y) for core in image.cores]
        self._now = rules.SAME_WORD + rules.WRITE_DELAY  # so nothing seems to be under way
        self._populations = {
            fire: (
                Population.unpack(words[2 * fire.id_p]),
                Directory.unpack(words[2 * fire.id_p + 1]),
            )
            for fire in image.fired
            for words in [image.cores[fire.core].words]
        }
        self._known_jobs: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by the step's id
        no_work = _work(np.zeros(0, state.JOB), np.zeros(0, state.SENDER), [], 0)
        self._time_step = compiled(time_step, self._machine, no_work)

    @property
    def packets(self) -> Ints:
        """[columns, rows, Station]: the events that have passed each queue."""
        return self._machine.queues["packets"].reshape(-1, self._machine.rows, len(Station))

    @property
    def crossings(self) -> int:
        """How often an event has passed from one chip to another."""
        return int(self.packets[self._board.bridged].sum())

    def step(self, step: Step, loaded: Sequence[Bools], sends: Sequence[Bools]) -> StepTime:
        """`loaded` says which values of each load are not zero. `sends` has the [channels, rows,
        columns] of each feed, and then of each fire.
        """
        if id(step) not in self._known_jobs:
            self._known_jobs[id(step)] = self._jobs_and_senders(step)
        jobs, senders = (own.copy() for own in self._known_jobs[id(step)])
        machine, begun = self._machine, self._now
        axons = np.concatenate([np.zeros(0, np.uint64), *(feed.axons for feed in step.feeds)])
        machine.memories[HOST, : len(axons)] = axons[:MEMORY_WORDS]
        for load in step.loads:
            last = load.address + load.index.size // QUAD - 1
            machine.is_settled[load.core, load.address // TOUCH_WORDS : last // TOUCH_WORDS + 1] = (
                False
            )

        paces = [self._board.pace_from_host(self._places[load.core]) for load in step.loads]
        loading = sum(map(_loading_cycles, loaded, paces))
        jobs["due"] += begun + loading
        triggered = begun + loading + len(step.fires)
        machine.tallies.view(np.int64)[:] = 0
        end = self._time_step(machine, _work(jobs, senders, sends, triggered + rules.HOLD))
        self._now = max(end, triggered) + rules.BARRIER + self._board.barrier
        reached = machine.tallies["events"] > 0
        tallies = machine.tallies[reached].view(np.recarray)
        return StepTime(
            begun, self._now - begun, loading, jobs.view(np.recarray), np.argwhere(reached), tallies
        )

    def _jobs_and_senders(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """The commands go out in this order: loads, triggers, feeds. `due` omits the loads."""
        entries: list[dict[str, int]] = []
        first_axon = 0
        for feed in step.feeds:
            shape = dict(zip(("channels", "rows", "columns"), feed.index.shape, strict=True))
            order = Order.BY_PIXEL if feed.by_pixel else Order.BY_CHANNEL
            axons = {"axons": first_axon, "axon_count": len(feed.axons)}
            entries.append({"core": HOST, "order": order, "due": len(step.fires), **shape, **axons})
            first_axon += len(feed.axons)
        places = [self._places[fire.core] for fire in step.fires]
        delays = self._board.trigger_delays(places)
        for number, fire in enumerate(step.fires):
            due = number + sum(places[number]) + delays[number] + _TRIGGER_LATENCY
            entries.append(self._job_of(fire) | {"due": due})

        first_neuron = 0
        last_jobs: dict[int, dict[str, int]] = {}
        first_jobs = []
        for number, job in enumerate(entries):
            job |= {"sends": first_neuron, "next_job": NO_JOB}
            first_neuron += job["channels"] * job["rows"] * job["columns"]
            if job["core"] in last_jobs:
                last_jobs[job["core"]]["next_job"] = number
            else:
                first_jobs.append(number)
            last_jobs[job["core"]] = job
        names = state.JOB.names or ()
        jobs = np.array([tuple(job.get(name, 0) for name in names) for job in entries], state.JOB)
        senders = np.zeros(len(first_jobs), state.SENDER)
        senders["job"] = first_jobs
        senders["queue"] = [self._queue_of(entries[number]["core"]) for number in first_jobs]
        return jobs, senders

    def _queue_of(self, sender: int) -> int:
        if sender == HOST:
            return queue_at(self._machine.rows, 0, 0, Station.FEEDER)
        return queue_at(self._machine.rows, *self._places[sender], Station.SCU)

    def _job_of(self, fire: Fire) -> dict[str, int]:
        population, directory = self._populations[fire.whole]
        window = Window.unpack(fire.window)
        return {
            "core": fire.core,
            "id_p": fire.id_p,
            "y0": window.y0,
            "x0": window.x0,
            "channels": population.channels,
            "rows": len(window.rows(population)),
            "columns": len(window.columns(population)),
            "order": window.order,
            "axons": directory.block + window.axons_before,
            "axon_count": len(window.axons(population)),
            "passes": rules.passes(
                population.activation, population.model, bool(population.decays)
            ),
        }


def _loading_cycles(is_nonzero: Bools, pace: int) -> int:
    """A command takes a cycle, and its first word is always two packets."""
    last_lanes = is_nonzero[QUAD - 1 :: QUAD]
    return 1 + pace * (1 + rules.loading(len(last_lanes), int(last_lanes[1:].sum())))


def _work(
    jobs: np.ndarray, senders: np.ndarray, sends: Sequence[Bools], held_until: int
) -> state.StepWork:
    flat = np.concatenate([np.zeros(0, bool), *(own.ravel() for own in sends)])
    return state.StepWork(jobs, flat, senders, held_until)


def _machine(image: Image, lanes: int, board: Board) -> state.Machine:
    count = len(image.cores)
    memories = np.zeros((count + 1, MEMORY_WORDS), np.uint64)
    queues = np.zeros((*image.mesh, len(Station)), state.QUEUE)
    queues["x"], queues["y"], queues["station"] = np.indices(queues.shape)
    queues["first_in_line"] = state.NOBODY
    queues["pace"] = np.where(board.bridged, board.pace, 1)
    queues["latency"] = np.where(board.bridged, board.latency, 1)
    for number, core in enumerate(image.cores):
        memories[number, : len(core.words)] = core.words
        queues["owner"][core.x, core.y, Station.CORE] = number
    cores = np.zeros(count, state.CORE)
    cores["newer_id"] = cores["older_id"] = -1
    return state.Machine(
        lanes=lanes,
        rows=image.mesh[1],
        memories=memories,
        cores=cores,
        queues=queues.ravel(),
        packets=np.zeros((queues.size, state.QUEUE_DEPTH), state.PACKET),
        agenda=np.zeros(1 + queues.size, np.int64),
        lanes_banks=np.zeros((count, state.RECENT_CYCLES), np.int64),
        other_banks=np.zeros((count, state.RECENT_CYCLES), np.int64),
        last_beats=np.zeros((count, state.RECENT_WORDS), state.LAST_BEAT),
        is_settled=np.zeros((count, MEMORY_WORDS // TOUCH_WORDS), bool),
        tallies=np.zeros((count, HOST_ID), state.TALLY),
    )
