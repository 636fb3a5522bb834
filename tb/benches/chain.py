"""SCU, ESU, lanes and SRAM together, against the golden model and outside answers."""

import random

import cocotb
import numpy as np

from hw.rtl.lib.memory_ports import READ_LATENCY
from sw_model.formats.words import Firing, WeightFormat
from syncomp.example import MODEL, held_out
from tb.benches.kit.harness import Agent, Bench, Source, config, report, settings
from tb.benches.kit.stimulus import numpy_random
from tb.networks.convolutions import golden_run, random_case, trained_case
from tb.support.reference import data_file, relative_error

# Relative L2 error against float32: the weights' rounding, and binary16 sums.
TOLERANCE = {
    WeightFormat.FP16: 0.003,
    WeightFormat.INT8: 0.02,
    WeightFormat.AF8: 0.03,
    WeightFormat.INT4: 0.2,
}


class Thief(Agent):
    """Steals banks at random, which stalls the readers."""

    def __init__(self, dut):
        self.dut, self.rate = dut, 0.0

    def drive(self):
        if self.rate:
            self.dut.peek_valid.value = random.random() < self.rate
            self.dut.peek_addr.value = random.randrange(64)


class ChainBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        dut.peek_valid.value = dut.poke_mask.value = 0
        self.fire = self.add(Source(dut, "fire", Firing.fields()))
        self.thief = self.add(Thief(dut))
        self.totals = np.zeros(4, int)

    async def load(self, words):
        self.dut.poke_mask.value = 15
        for address, word in enumerate(words):
            self.dut.poke_addr.value, self.dut.poke_data.value = address, int(word)
            await self.tick()
        self.dut.poke_mask.value = 0

    async def read_back(self, count):
        words = []
        self.dut.peek_valid.value = 1
        for address in range(count + READ_LATENCY - 1):
            self.dut.peek_addr.value = min(address, count - 1)
            await self.tick()
            if address >= READ_LATENCY - 1:
                words.append(int(self.dut.peek_data.value))
        self.dut.peek_valid.value = 0
        return np.array(words, "<u8")

    async def convolve(self, case, gaps=0.0, stalls=0.0):
        """Runs a case, adds it to the totals, and returns the RTL's states."""
        mapped = case.mapped
        golden, synapses = golden_run(mapped, case.x)
        await self.load(mapped.memory[: mapped.used])
        self.fire.send(mapped.firings(case.x))
        self.fire.pause, self.thief.rate = gaps, stalls
        cycles = await self.drain(self.fire, timeout=1000 + 20 * synapses + 1000 * case.x.size)
        self.thief.rate = 0.0
        memory = await self.read_back(mapped.used)
        wrong = (memory.view("<u2") != golden[: mapped.used].view("<u2")).sum()
        self.totals += [case.expected.size, wrong, cycles, synapses]
        return mapped.states(memory)

    async def trained(self, what, model, index, samples, formats):
        self.totals[:] = 0
        for sample, weight_format in zip(samples, formats, strict=True):
            case = trained_case(model, index, sample[None], weight_format)
            error = relative_error(await self.convolve(case), case.expected)
            self.dut._log.info(f"{what}, {weight_format.name}: {error:.3%} from ONNX Runtime")
            assert error < TOLERANCE[weight_format]
        report(what, *self.totals.tolist())


def any_case():
    kw, kh = (random.choice([1, 2, 3, 3, 5, 16]) for _ in "wh")
    sl, us = random.randrange(2), random.choice([0, 0, 1, 2])
    return random_case(numpy_random(), kw, kh, sl, us, random.choice(list(WeightFormat)))


@cocotb.test()
async def random_convolutions(dut):
    bench = ChainBench(dut)
    await bench.reset()
    for _ in range(settings()["cases"]):
        case = any_case()
        states = await bench.convolve(
            case, random.choice([0, 0.8]), random.choice([0, 0.5, 1]) * 0.9
        )
        assert np.array_equal(states, case.expected)
    report("states: random convolutions, stalled", *bench.totals.tolist())


@cocotb.test()
async def reset_in_mid_event(dut):
    bench = ChainBench(dut)
    await bench.reset()
    for _ in range(3):
        case = any_case()
        await bench.load(case.mapped.memory[: case.mapped.used])
        bench.fire.send(case.mapped.firings(case.x))
        await bench.run(random.randint(5, 60))
        await bench.reset()
        assert np.array_equal(await bench.convolve(case), case.expected)


@cocotb.test()
async def example_digits(dut):
    bench = ChainBench(dut)
    await bench.reset()
    formats = list(WeightFormat)[: settings()["cases"]]
    what = f"states: trained convolution, {len(formats)} digits, {config().lanes} lanes"
    await bench.trained(what, MODEL, 1, held_out()[0][: len(formats)], formats)


if settings().get("mnist"):

    @cocotb.test()
    async def mnist(dut):
        bench = ChainBench(dut)
        await bench.reset()
        digits = np.load(data_file("mnist/mnist_test_1000.npz"))["x"][:2, None] / np.float32(255)
        formats = [WeightFormat.INT8, WeightFormat.FP16]
        for index in range(2):
            model = data_file("mnist/mnist.onnx")
            await bench.trained(
                f"states: MNIST convolution {index + 1}", model, index, digits, formats
            )
