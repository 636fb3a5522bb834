"""Runs images on the gate netlist of `top`, with IHP's cells and macros."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sw_model
from hw.flow import asic
from sw_model.cache import cache_folder, digest
from sw_model.files import write_files
from sw_model.formats.commands import Op, SyncCommand
from sw_model.formats.config import Config
from sw_model.image.streams import clear_stream, frame_results, load_stream, step_streams
from sw_model.image.trace import Trace
from tb.energy.library import read_cells
from tb.energy.netlist import flatten
from tb.energy.prices import PriceList
from tb.energy.simulator import READS, WRITES, GateSimulator

TOP = "syncomp_top"
GATED = Config(clock_gate=True)
_IDLE_CYCLES = 200


class Spent(NamedTuple):
    picojoules: dict[str, float]  # by part
    cycles: int
    accesses: int  # at the pins of all SRAMs

    @property
    def total(self):
        return sum(self.picojoules.values())


def added(pieces):
    parts = pieces[0].picojoules
    picojoules = {part: sum(own.picojoules[part] for own in pieces) for part in parts}
    return Spent(picojoules, *(sum(own[field] for own in pieces) for field in (1, 2)))


def mapped(files, pdk, macro_words=None):
    """The netlist of these sources of `top`. It is kept, as that takes minutes."""
    libraries = pdk.liberty_files(macro_words)
    flow = Path(asic.__file__).read_text()
    kept = cache_folder() / f"netlist-{digest(files, flow, [p.read_text() for p in libraries])}"
    if not kept.exists():
        with tempfile.TemporaryDirectory() as folder:
            modules = asic.map_to_cells(files, TOP, libraries, pdk, Path(folder))
        kept.parent.mkdir(parents=True, exist_ok=True)
        write_files({kept: json.dumps(modules)})
    return flatten(json.loads(kept.read_text()), TOP, read_cells(*libraries))


def netlist_for(image, pdk, config=GATED):
    config = replace(config, mesh=tuple(image.mesh))
    return mapped(asic.process_sources("top", config, pdk), pdk, config.macro_words)


class GateChip:
    """A value for `on` in `syncomp.run`. `frames` then holds what each step of each frame took.

    The host sends each step as a frame of its own, which takes a few cycles more.
    """

    def __init__(self, netlist, pdk):
        self._simulator = GateSimulator(netlist, pdk.process.pins)
        self._prices = PriceList(netlist, pdk.process.pins)
        self.frames = []

    def __call__(self, image, frames, progress, period):
        simulator, results, self.frames = self._simulator, [], []
        simulator.drive(rst=1)
        simulator.run()
        simulator.drive(rst=0)
        self._prepare(load_stream(image))
        for number, frame in enumerate(frames):
            if image.clears_before(number, period):
                self._prepare(clear_stream(image))
            values, steps = np.zeros(image.results, np.uint16), []
            for words in step_streams(image, frame):
                values |= frame_results(image, simulator.stream(words))[0]
                steps.append(self._spent())
            results.append(values)
            self.frames.append(steps)
        return Trace(np.array(results), {}, False)

    def idle(self):
        """What some cycles take once all has come to rest."""
        self._simulator.run(_IDLE_CYCLES)
        self._spent()
        self._simulator.run(_IDLE_CYCLES)
        return self._spent()

    def _prepare(self, words):
        """Loading and clearing are no part of a frame."""
        self._simulator.stream(np.append(words, np.uint64(SyncCommand(Op.END).pack())))
        self._spent()

    def _spent(self):
        counts = self._simulator.take_counts()
        accesses = int(counts.edges[:, [READS, WRITES]].sum())
        return Spent(self._prices.picojoules(counts), counts.cycles, accesses)


def run_on_gates(image, inputs, netlist, pdk):
    """Returns the chip, once it has given the golden model's bits."""
    chip = GateChip(netlist, pdk)
    expected, found = (sw_model.run(image, inputs, **how).outputs for how in ({}, {"on": chip}))
    assert all(expected[name].tobytes() == found[name].tobytes() for name in expected)
    return chip
