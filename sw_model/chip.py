"""Golden model of a whole chip. It runs from an image's words alone, many samples at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sw_model.delivery import Events, Receiver
from sw_model.errors import SyncompError
from sw_model.esu import DroppedEvent, read_population
from sw_model.host import gather, result_places
from sw_model.image import Feed, Fire, Image
from sw_model.neurons import RESET_VALUES, fire
from sw_model.numbers import Floats, from_bits, to_bits
from sw_model.scu import CHANNEL_LIMIT
from sw_model.words import HIT_UNIT, HOST_ID, QUAD, Axon, Population, quads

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
    def __init__(self, image: Image) -> None:
        self._image = image
        self._core_at = {(core.x, core.y): n for n, core in enumerate(image.cores)}
        self._receivers: dict[tuple[Any, int, int], Receiver] = {}
        self._states: list[NDArray[np.uint16]] = []
        self._trace = Trace(np.zeros((0, 0), np.uint16))
        self._results = self._trace.results

    def run(self, frames: NDArray[np.uint16], progress: Progress = lambda _: None) -> Trace:
        """`frames` is [frames, input values] of binary16."""
        image = self._image
        self._trace = Trace(np.zeros((len(frames), image.results), np.uint16))
        states = sum(core.used - len(core.words) for core in image.cores) * QUAD
        batch = max(1, _BATCH_STATES // (states + frames.shape[1]))
        try:
            for start in range(0, len(frames), batch):
                inputs = frames[start : start + batch]
                self._results = self._trace.results[start : start + batch]
                self._clear(len(inputs))
                for done, step in enumerate(image.steps, 1):
                    for feed in step.feeds:
                        self._feed(feed, inputs)
                    for entry in step.fires:
                        self._fire(entry)
                    progress((start + len(inputs) * done / len(image.steps)) / len(frames))
        except DroppedEvent as dropped:
            raise SyncompError(f"the image is faulty: the chip reports {dropped}") from dropped
        except (IndexError, KeyError, ValueError) as error:
            raise SyncompError(f"the image is faulty: a descriptor is damaged ({error})") from error
        return self._trace

    def _population(self, entry: Fire) -> tuple[Population, Any, NDArray[np.uint16]]:
        """Its descriptor, its block of words, and its states as [samples, H, W, D]."""
        core, states = self._image.cores[entry.core], self._states[entry.core]
        population, directory = read_population(core.words, entry.id_p)
        first, h, w = (population.start - len(core.words)) * QUAD, population.h, population.w
        if first < 0:
            raise ValueError("states lie among the loaded words")
        rows = states[:, first : first + h * directory.pitch * QUAD].reshape(len(states), h, -1)
        pixels = rows[:, :, : w * quads(population.d) * QUAD].reshape(len(states), h, w, -1)
        return population, core.words[directory.block :], pixels[..., : population.d]

    def _clear(self, samples: int) -> None:
        self._states = [
            np.full((samples, (core.used - len(core.words)) * QUAD), _UNWRITTEN, np.uint16)
            for core in self._image.cores
        ]
        for entry in (entry for step in self._image.steps for entry in step.fires):
            population, _, states = self._population(entry)
            states[:] = to_bits(RESET_VALUES[population.reset])

    def _feed(self, feed: Feed, inputs: NDArray[np.uint16]) -> None:
        v = from_bits(gather(inputs, feed.index))
        self._send(feed, None, feed.axons, v, (v != 0) | feed.send_zeros)

    def _fire(self, entry: Fire) -> None:
        population, block, states = self._population(entry)
        axons, values = np.split(block, [population.axon_count])
        fired = fire(
            population, values[: population.d * population.channel_words], from_bits(states)
        )
        states[:] = to_bits(RESET_VALUES[population.reset])
        self._trace.overflow |= fired.overflow
        core = self._image.cores[entry.core]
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
