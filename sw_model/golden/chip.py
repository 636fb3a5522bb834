"""Golden model of a whole chip. It runs from an image's words alone, one frame at a time."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, Halves, from_bits, to_bits
from sw_model.formats.registers import describe_faults
from sw_model.formats.words import (
    HOST_ID,
    MEMORY_WORDS,
    QUAD,
    Directory,
    Order,
    Population,
    Window,
    quads,
)
from sw_model.golden import mesh
from sw_model.golden.esu import MARGIN_WORDS, MAX_DEPTH, DroppedEvent
from sw_model.golden.neurons import cleared, scan
from sw_model.image import Feed, Fire, Image, Load, Step
from sw_model.image.descriptors import check_descriptors
from sw_model.image.places import STRAY_RESULT, gather
from sw_model.image.trace import Trace
from sw_model.jit import compiled

_UNWRITTEN = 0x5555_5555_5555_5555  # states start as garbage, as an SRAM's do


class Chip:
    """`observe` is shown each population once all of it has fired, with its values. `overhear`
    is shown each step, with the values of its loads, and what its feeds and then its fires sent.

    `interpreted` runs the loops as plain Python, which for a tiny job is quicker than compiling.
    """

    def __init__(
        self,
        image: Image,
        observe: Callable[[Fire, Floats], None] | None = None,
        *,
        overhear: Callable[[Step, list[Halves], list[mesh.Volley]], None] | None = None,
        interpreted: bool = False,
    ) -> None:
        check_descriptors(image)
        self._image = image
        self._observe = observe
        self._overhear = overhear
        self._fabric = _loaded(image)
        # For `observe`: the values of populations that have fired in part, with NaN for the rest.
        self._begun: dict[Fire, Floats] = {}
        self._descriptors = {
            Fire(number, id_p): (
                Population.unpack(core.words[2 * id_p]),
                Directory.unpack(core.words[2 * id_p + 1]),
            )
            for number, core in enumerate(image.cores)
            for id_p in range(len(core.names))
        }
        self._scan, self._send = scan, mesh.send
        if not interpreted:
            memory, values = self._fabric.memories[0], np.zeros((1, 1, 1), np.uint16)
            volley = mesh.Volley(values, values > 0, (0, 0), 0, 0, 0)
            self._scan = compiled(scan, memory, 0, volley.corner, values, volley.sends)
            self._send = compiled(mesh.send, self._fabric, mesh.HOST, memory, volley)

    def run(
        self,
        frames: Iterable[Halves],
        progress: Callable[[int], None] = lambda _: None,
        period: int = 1,
    ) -> Trace:
        """Each frame holds the input values. States that last are cleared every `period` frames.

        `progress` is told how many frames are done.
        """
        self._fabric.counters[:] = 0
        self._fabric.overflows[:] = 0
        results = []
        try:
            for number, frame in enumerate(frames):
                if number == 0 or self._image.clears_before(number, period):
                    self._clear()
                results.append(self._run_frame(frame))
                progress(number + 1)
        except DroppedEvent as dropped:
            raise SyncompError(describe_faults(dropped.fault)) from dropped
        except mesh.StrayResult as stray:
            raise SyncompError(STRAY_RESULT) from stray
        events, synapses = self._fabric.counters.tolist()
        counters = {"events": events, "synapses": synapses}
        return Trace(np.array(results), counters, bool(self._fabric.overflows.any()))

    def overflows(self) -> dict[Fire, int]:
        """In how many events and scans of the last run each population saturated a value."""
        places = np.argwhere(self._fabric.overflows).tolist()
        return {Fire(core, id_p): int(self._fabric.overflows[core, id_p]) for core, id_p in places}

    def _run_frame(self, inputs: Halves) -> Halves:
        self._fabric.results[:] = 0  # a zero is not sent
        for step in self._image.steps:
            loaded = [self._load(load, inputs) for load in step.loads]
            volleys = [self._feed(feed, inputs) for feed in step.feeds]
            volleys += map(self._fire, step.fires)
            if self._overhear:
                self._overhear(step, loaded, volleys)
        return self._fabric.results.copy()

    def _states(self, core: int, address: int, words: int) -> Halves:
        return self._fabric.memories[core, address : address + words].view(np.uint16)

    def _clear(self) -> None:
        for fire, (population, directory) in self._descriptors.items():
            states = self._states(fire.core, population.start, population.h * directory.pitch)
            pixels = states.reshape(population.h * population.w, -1)
            # What follows the states in a pixel is the values that delta neurons last sent.
            own = quads(population.channels) * QUAD
            pixels[:, :own] = to_bits(cleared(population.reset))
            pixels[:, own:] = 0

    def _load(self, load: Load, inputs: Halves) -> Halves:
        values = gather(inputs, load.index)
        self._states(load.core, load.address, load.index.size // QUAD)[:] = values
        return values

    def _feed(self, feed: Feed, inputs: Halves) -> mesh.Volley:
        values = np.ascontiguousarray(gather(inputs, feed.index))
        sends = (values & 0x7FFF != 0) | feed.send_zeros
        order = Order.BY_PIXEL if feed.by_pixel else Order.BY_CHANNEL
        volley = mesh.Volley(values, sends, (0, 0), int(order), 0, len(feed.axons))
        axons = feed.axons.copy()  # compiled code takes only arrays that can be written
        self._send(self._fabric, mesh.HOST, axons, volley)
        return volley

    def _fire(self, fire: Fire) -> mesh.Volley:
        core, memory = self._image.cores[fire.core], self._fabric.memories[fire.core]
        population, directory = self._descriptors[fire.whole]
        window = _unpacked(fire.window)
        shape = population.channels, len(window.rows(population)), len(window.columns(population))
        values, sends = np.empty(shape, np.uint16), np.empty(shape, bool)
        corner = window.y0, window.x0
        overflow = self._scan(memory, fire.id_p, corner, values, sends)
        self._fabric.overflows[fire.core, fire.id_p] += overflow

        axons = window.axons(population)
        volley = mesh.Volley(
            values, sends, corner, window.order, directory.block + axons.start, len(axons)
        )
        self._send(self._fabric, (core.x, core.y), memory, volley)
        if self._observe and (whole := self._gathered(fire.whole, volley)) is not None:
            self._observe(fire.whole, whole)
        return volley

    def _gathered(self, fire: Fire, volley: mesh.Volley) -> Floats | None:
        """The population's values, if this was the last of its windows."""
        population, _ = self._descriptors[fire]
        shape = population.channels, population.h, population.w
        if volley.values.shape == shape:
            return from_bits(volley.values)
        if fire not in self._begun:
            self._begun[fire] = np.full(shape, np.nan)
        whole = self._begun[fire]
        (y0, x0), (_, rows, columns) = volley.corner, volley.values.shape
        whole[:, y0 : y0 + rows, x0 : x0 + columns] = from_bits(volley.values)
        return None if np.isnan(whole[0]).any() else self._begun.pop(fire)


@lru_cache(maxsize=1 << 16)
def _unpacked(window: int) -> Window:
    return Window.unpack(window)


def _loaded(image: Image) -> mesh.Fabric:
    memories = np.zeros((len(image.cores), MEMORY_WORDS + MARGIN_WORDS), np.uint64)
    core_at = np.full(image.mesh, mesh.NO_CORE, np.int64)
    for number, core in enumerate(image.cores):
        memories[number, : len(core.words)] = core.words
        memories[number, len(core.words) : core.used] = _UNWRITTEN
        core_at[core.x, core.y] = number
    windows = np.array([(w.first, w.plane, w.row) for w in image.windows], np.int64).reshape(-1, 3)
    results = np.zeros(image.results, np.uint16)
    counters = np.zeros(2, np.int64)
    overflows = np.zeros((len(image.cores), HOST_ID), np.int64)
    weights = np.zeros(MAX_DEPTH)
    return mesh.Fabric(memories, core_at, windows, results, counters, overflows, weights)
