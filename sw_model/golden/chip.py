"""Golden model of a whole chip. It runs from an image's words alone, many samples at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sw_model.errors import SyncompError
from sw_model.formats.numbers import Floats, from_bits, to_bits
from sw_model.formats.words import (
    CHANNEL_LIMIT,
    HIT_UNIT,
    HOST_ID,
    QUAD,
    Axon,
    Model,
    Population,
    Reset,
    quads,
)
from sw_model.golden.delivery import Events, Receiver
from sw_model.golden.esu import DroppedEvent, read_population
from sw_model.golden.neurons import CLEARED, fire
from sw_model.image import Feed, Fire, Image, Load
from sw_model.image.places import gather, result_places

_BATCH_STATES = 1 << 21
_UNWRITTEN = 0x5555  # states start as garbage, as an SRAM's do

Progress = Callable[[float], None]  # is told the fraction done


@dataclass
class Trace:
    """What a back end reports. `results` is [frames, image.results] of binary16."""

    results: NDArray[np.uint16]
    counters: dict[str, int] = field(default_factory=lambda: {"events": 0, "synapses": 0})
    overflow: bool = False


class Chip:
    """`observe` is shown the values of each population that fires, with its layer's name."""

    def __init__(self, image: Image, observe: Callable[[str, Floats], None] | None = None) -> None:
        self._image, self._observe = image, observe
        self._core_at = {(core.x, core.y): n for n, core in enumerate(image.cores)}
        self._receivers: dict[tuple[Any, int, int], Receiver] = {}
        self._states: list[NDArray[np.uint16]] = []
        self._trace = Trace(np.zeros((0, 0), np.uint16))
        self._results = self._trace.results

    def run(
        self, frames: NDArray[np.uint16], progress: Progress = lambda _: None, period: int = 1
    ) -> Trace:
        """`frames` is [frames, input values] of binary16. States last for `period` frames."""
        image, done = self._image, 0
        self._trace = Trace(np.zeros((len(frames), image.results), np.uint16))
        states = sum(core.used - len(core.words) for core in image.cores) * QUAD
        batch = max(1, _BATCH_STATES // (states + frames.shape[1])) * period
        try:
            for start in range(0, len(frames), batch):
                for time in range(min(period, len(frames) - start)):
                    own = slice(start + time, start + batch, period)
                    inputs, self._results = frames[own], self._trace.results[own]
                    if time == 0:
                        self._clear(len(inputs))
                    self._states = [states[: len(inputs)] for states in self._states]
                    for step in image.steps:
                        for load in step.loads:
                            self._load(load, inputs)
                        for feed in step.feeds:
                            self._feed(feed, inputs)
                        for entry in step.fires:
                            self._fire(entry)
                        done += len(inputs)
                        progress(done / len(image.steps) / len(frames))
        except DroppedEvent as dropped:
            raise SyncompError(f"the image is faulty: the chip reports {dropped}") from dropped
        except (IndexError, KeyError, ValueError) as error:
            raise SyncompError(f"the image is faulty: a descriptor is damaged ({error})") from error
        return self._trace

    def _population(self, entry: Fire) -> tuple[Population, Any, Any, Any]:
        """Its descriptor and block; its states, and the values last sent, as [samples, H, W, D]."""
        core, states = self._image.cores[entry.core], self._states[entry.core]
        p, directory = read_population(core.words, entry.id_p)
        first = (p.start - len(core.words)) * QUAD
        if first < 0 or p.model > max(Model):
            raise ValueError("a population is impossible")
        rows = states[:, first : first + p.h * directory.pitch * QUAD].reshape(len(states), p.h, -1)
        pixels = rows[:, :, : p.w * quads(p.d) * QUAD].reshape(len(states), p.h, p.w, -1)
        sent = pixels[..., quads(p.channels) * QUAD : p.d]
        return p, core.words[directory.block :], pixels[..., : p.channels], sent

    def _clear(self, samples: int) -> None:
        self._states = [
            np.full((samples, (core.used - len(core.words)) * QUAD), _UNWRITTEN, np.uint16)
            for core in self._image.cores
        ]
        for entry in (entry for step in self._image.steps for entry in step.fires):
            population, _, states, sent = self._population(entry)
            states[:], sent[:] = to_bits(CLEARED[Reset(population.reset)]), 0

    def _load(self, load: Load, inputs: NDArray[np.uint16]) -> None:
        first = (load.address - len(self._image.cores[load.core].words)) * QUAD
        self._states[load.core][:, first : first + load.index.size] = gather(inputs, load.index)

    def _feed(self, feed: Feed, inputs: NDArray[np.uint16]) -> None:
        v = from_bits(gather(inputs, feed.index))
        self._send(feed, None, feed.axons, v, (v != 0) | feed.send_zeros)

    def _fire(self, entry: Fire) -> None:
        p, block, states, sent = self._population(entry)
        axons, values = np.split(block, [p.axon_count])
        fired = fire(p, values[: p.channels * p.channel_words], from_bits(states), from_bits(sent))
        states[:], sent[:] = to_bits(fired.state), to_bits(fired.sent)
        self._trace.overflow |= fired.overflow
        core = self._image.cores[entry.core]
        if self._observe:
            self._observe(core.names[entry.id_p], fired.v)
        v, sends = np.moveaxis(fired.v, -1, 1), np.moveaxis(fired.sends, -1, 1)
        self._send(entry, (core.x, core.y), axons, v, sends)

    def _send(
        self, sender: Any, at: tuple[int, int] | None, axon_words: Any, v: Floats, sends: Any
    ) -> None:
        """The SCU. Neurons fire in [samples, D, H, W] order. `at` is None for the host."""
        sample, c, y, x = np.nonzero(sends)
        values = v[sends]
        by_destination: dict[tuple[int, int, int], list[Axon]] = {}
        for axon in map(Axon.unpack, axon_words):
            by_destination.setdefault((axon.ad_x, axon.ad_y, axon.id_p), []).append(axon)
        for (ad_x, ad_y, id_p), axons in by_destination.items():
            a = Axon.unpack_many(np.array([axon.pack() for axon in axons], np.uint64))
            x_min, y_min = (x[:, None] << a.us) + a.x_off, (y[:, None] << a.us) + a.y_off
            hit = (x_min < a.w * HIT_UNIT) & (x_min + a.kw > 0)
            hit &= (y_min < a.h * HIT_UNIT) & (y_min + a.kh > 0)
            neuron, axon = np.nonzero(hit)
            c_src = (c[neuron] + a.c_off[axon]) % CHANNEL_LIMIT
            events = Events(sample[neuron], x_min[hit], y_min[hit], c_src, values[neuron])
            self._trace.counters["events"] += len(neuron)
            if id_p == HOST_ID:
                tag = ad_y % 16 * 16 + ad_x % 16
                places = result_places(self._image, tag, c_src, events.y_min, events.x_min)
                self._results[events.sample, places] = to_bits(events.v)
            elif len(neuron):
                # The host sits at the mesh's corner, so its addresses are unsigned.
                place = (at[0] + ad_x, at[1] + ad_y) if at else (ad_x % 16, ad_y % 16)
                n = self._core_at[place]
                words, key = self._image.cores[n].words, (sender, n, id_p)
                if key not in self._receivers:
                    c_srcs = np.unique((np.arange(v.shape[1])[:, None] + a.c_off) % CHANNEL_LIMIT)
                    self._receivers[key] = Receiver(words, id_p, c_srcs)
                synapses, overflow = self._receivers[key].deliver(
                    events, self._states[n], len(words)
                )
                self._trace.counters["synapses"] += synapses
                self._trace.overflow |= overflow
