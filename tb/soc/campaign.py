"""Random faults while the C driver works: no call may give wrong bits and call them OK."""

import random
from collections import Counter
from functools import cache

import numpy as np

from sw_model import Image, compile_model
from sw_model.formats.numbers import to_bits
from sw_model.golden.chip import Chip
from sw_model.image.streams import load_stream
from sw_model.inputs import Changes, input_frames
from tb import ROOT
from tb.networks.layers import convolution
from tb.networks.random_graphs import small_image
from tb.soc.direct import HARDWARE, ONE_CHIP, Firmware, Outcome, Soc

FRAMES = 3  # after each load
TIMED_FAULTS = ("abort_at", "in_stalls_at", "out_stalls_at", "soft_reset_at")
FAULTS = (*TIMED_FAULTS, "flipped weights", "flipped commands")


class Network(Firmware):
    """With frames, and the golden model's answers to them when they are run in order."""

    def __init__(self, image, frames):
        super().__init__(image)
        self.frames = list(frames)[:FRAMES]
        assert len(self.frames) == FRAMES
        sent = Changes(image.inputs, self.frames, FRAMES) if image.time == "video" else self.frames
        trace = Chip(image).run(sent, period=FRAMES)
        self.answers = trace.results
        assert self.answers.any() and not trace.overflow
        self.load_words = load_stream(image).tolist()


@cache
def networks():
    """Two of independent frames on two cores, a spiking one, and one for video.

    The host fires the first one's input, and writes the second one's into the cores.
    """
    found = []
    for seed in (56, 28):
        image, inputs = small_image(seed, HARDWARE, synapses=600)
        frames = [*input_frames(image.inputs, inputs)]
        found.append(Network(image, [*frames, frames[0][::-1].copy()]))
    assert [bool(network.image.feeds) for network in found] == [True, False]
    spiking = Image.load(ROOT / "tb/tests/fixtures/spiking_v1.img")
    found.append(Network(spiking, to_bits(np.random.default_rng(0).integers(0, 3, (FRAMES, 48)))))
    model, frames = (
        convolution(1, 4, 3, side=4)[0],
        np.random.default_rng(0).normal(size=(FRAMES, 16)),
    )
    video = compile_model(model, core_kb=HARDWARE.core_kb, sigma_delta=0)
    return [*found, Network(video, to_bits(frames))]


class Campaign:
    """One SoC through many faults. `outcomes` counts them by kind, and by the first failure."""

    def __init__(self, seed, hardware=ONE_CHIP, **settings):
        self._random, self._soc = random.Random(seed), Soc(seed, hardware, **settings)
        self._far_chips = hardware.chips[0] * hardware.chips[1] - 1
        self.faults = FAULTS + ("far_reset_at",) * bool(self._far_chips)
        self._soc.install_eager_handler()
        self.outcomes = Counter()

    def one_fault(self):
        soc, pick = self._soc, self._random
        network, fault = pick.choice(networks()), pick.choice(self.faults)
        soc.set(has_eager_handler=pick.random() < 0.5, pause_percent=pick.choice([0, 0, 50]))
        soc.set(by_dma=pick.random() < 0.5)
        depths = (pick.choice([1, 64, pick.randint(1, 64)]) for _ in range(2))
        soc.set(**dict(zip(("in_depth", "out_depth"), depths, strict=True)))

        # A sound pass shows that the last fault is over, and how long this one may take to come.
        start = soc.counts.cycles
        assert self._load_and_run(network) == Outcome.OK
        self._plant(fault, network, soc.counts.cycles - start)
        outcome = self._load_and_run(network)
        self.outcomes[fault, outcome] += 1
        soc.mend()
        if outcome != Outcome.OK:
            pick.choice([self._run_on, self._reset_and_run, self._fail_again, lambda _: None])(
                network
            )
        assert not soc.counts.bus_errors

    def finish(self):
        assert self._load_and_run(networks()[0]) == Outcome.OK

    def _plant(self, fault, network, cycles):
        pick, words = self._random, network.load_words
        if fault == "far_reset_at":
            self._soc.set(far_resets=2 * pick.randrange(1, 1 << self._far_chips))
        if fault.endswith("_at"):
            self._soc.schedule(fault, pick.randint(1, cycles))
            return
        # The reset's `end` comes before the image's words, and another after them.
        places = range(len(words) + 2)
        if fault == "flipped commands":
            starts = np.cumsum([1, *(1 + len(core.words) for core in network.image.cores)])
            places = [0, *starts[:-1].tolist() * 4, *places[starts[-1] :]]
        flipped = ((pick.choice(places), pick.randrange(64)) for _ in range(pick.choice([1, 1, 3])))
        self._soc.flip(dict.fromkeys(flipped))

    def _load_and_run(self, network):
        """The first failure, if there is one."""
        outcome = self._soc.load(network)
        return self._run(network) if outcome == Outcome.OK else outcome

    def _run(self, network):
        for frame, answer in zip(network.frames, network.answers, strict=True):
            outcome, results = self._soc.run(network, frame)
            if outcome != Outcome.OK:
                return outcome
            assert results.tolist() == answer.tolist(), "wrong results were called OK"
        return Outcome.OK

    def _run_on(self, network):
        """As firmware that ignores a failure would. Only a lone frame has one right answer."""
        if network.image.time == "frames":
            self._run(network)

    def _reset_and_run(self, network):
        assert self._soc.reset() == Outcome.OK
        assert self._soc.clear(network) == Outcome.OK
        assert self._run(network) == Outcome.OK

    def _fail_again(self, network):
        """The recovery itself is cut short."""
        self._soc.schedule(self._random.choice(TIMED_FAULTS), self._random.randint(1, 150))
        self._load_and_run(network)
        self._soc.mend()
