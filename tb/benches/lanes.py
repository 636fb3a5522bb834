"""The neuron lanes against their golden model."""

import random
from collections import deque
from dataclasses import replace
from functools import reduce
from itertools import cycle, islice, pairwise, permutations, product
from operator import or_

import cocotb
import numpy as np

from hw.rtl.lanes.hazards import WRITE_DELAY
from hw.rtl.lib.memory_ports import READ_LATENCY
from hw.rtl.lib.words import merges_events
from sw_model.formats.numbers import WEIGHTS_PER_WORD, decode_weights, to_bits
from sw_model.formats.words import (
    ADDRESS_BITS,
    MEMORY_WORDS,
    QUAD,
    Feature,
    Kernel,
    Update,
    WeightFormat,
)
from sw_model.golden.beats import beats
from sw_model.golden.esu import Synapse
from tb.benches.arithmetic import EDGES, hard_operands, numpy_result
from tb.benches.kit.harness import (
    WEATHERS,
    Bench,
    Pulses,
    ReadPort,
    Source,
    WritePort,
    beat_fields,
    config,
    report,
    settings,
)
from tb.benches.kit.stimulus import edgy, numpy_random
from tb.networks.convolutions import update_neurons
from tb.support.weights import unpack_weights

WEIGHTS = 1000  # their address, unless a test chooses another
TAME_EXPONENT = {
    WeightFormat.INT8: -7,
    WeightFormat.AF8: -7,
    WeightFormat.FP16: 0,
    WeightFormat.INT4: -3,
}


def random_position(address, kd=None, update=None, weights=WEIGHTS):
    """The synapses of one kernel position. `with_weights` fills in their weights."""
    features = config().features
    weight_format = random.choice(list(WeightFormat)[: 4 if Feature.INT4 in features else 3])
    sparse = not kd and Feature.SPARSE in features and random.random() < 0.2
    kernel = Kernel(
        kd=kd or random.choice([1, 3, 4, 8, 13, 40]),
        first=0 if kd else random.choice([0, 0, 1, 2, 3]),
        format=weight_format,
        exponent=TAME_EXPONENT[weight_format] if random.random() < 0.98 else edgy(-32, 31),
        update=random.choices(range(3), [8, 1, 1])[0] if update is None else update,
        sparse=int(sparse),
    )
    v = int(to_bits(random.gauss(0, 1)))

    def synapse(c, place, code=0):
        state = (address * QUAD + c) % (MEMORY_WORDS * QUAD)
        return Synapse(0, 0, c, state, None, v, kernel, place, code)

    if sparse:
        codes = to_bits(numpy_random().normal(size=4)).tolist()
        lanes = random.sample(range(QUAD), random.randint(1, 4))
        return [synapse(c, n, codes[n]) for n, c in enumerate(lanes)]
    first = weights * WEIGHTS_PER_WORD[weight_format] + random.randrange(12) * QUAD
    synapses = [synapse(c, first + c) for c in range(kernel.first, kernel.first + kernel.kd)]
    if merges_events(config()) and random.random() < 0.3:
        return list(map(from_another_event, synapses))
    return synapses


def from_another_event(synapse):
    exponent = synapse.kernel.exponent // 2 * 2 + random.getrandbits(1)
    kernel = replace(synapse.kernel, exponent=exponent)
    return synapse._replace(v=int(to_bits(random.gauss(0, 1))), kernel=kernel)


def with_weights(synapses, memory):
    codes = {own: unpack_weights(memory, own) for own in WeightFormat}
    for synapse in synapses:
        kernel = synapse.kernel
        code = synapse.code if kernel.sparse else codes[kernel.format][synapse.place]
        yield synapse._replace(weight=float(decode_weights(code, kernel.format, kernel.exponent)))


def lane_beats(synapses):
    """Each beat has a list of `terms`: a `v` and an `exponent` by lane. Idle lanes have garbage."""
    waiting, lanes = list(synapses), config().lanes
    for beat in beats(synapses, lanes):
        own = {n: waiting.pop(0) for n in range(lanes) if beat["mask"] >> n & 1}
        garbage = [(random.getrandbits(16), random.getrandbits(6)) for _ in range(lanes)]
        terms = [
            (own[n].v, own[n].kernel.exponent) if n in own else garbage[n] for n in range(lanes)
        ]
        yield beat | {"terms": terms}


class TicketedBeats(Source):
    """Gives each beat a ticket, and its terms when that is shown. Any bits will do as a ticket."""

    def __init__(self, dut):
        fields = [name for name in beat_fields() if name not in ("v", "exponent")]
        super().__init__(dut, "beat", [*fields, "ends_run", "ticket_row", "ticket_term"])
        self.dut, self.tickets = dut, cycle(product(range(1, 16), range(16)))

    def clear(self):
        super().clear()
        self.terms, self.next_terms = {}, deque()
        self.unstarted, self.started = deque(), deque([0] * READ_LATENCY, READ_LATENCY)

    def send(self, items):
        for item in items:
            row, term = next(self.tickets)
            self.next_terms.append(((row, term), item["terms"]))
            ends_run = random.random() < 0.2
            super().send([item | dict(ticket_row=row, ticket_term=term, ends_run=ends_run)])

    def drive(self):
        super().drive()
        shown = self.dut.terms_ticket_row.value, self.dut.terms_ticket_term.value
        for lane, terms in enumerate(self.terms[tuple(map(int, shown))] if self.started[0] else ()):
            for name, value in zip(("v", "exponent"), terms, strict=True):
                port = self.dut[f"terms_given_lane{lane}_{name}"]
                port.value = value % (1 << len(port))

    def sample(self, cycle):
        """A beat keeps its row in use from when it is taken until its terms are given."""
        assert int(self.dut.terms_rows_in_use.value) == reduce(or_, self.unstarted + self.started)
        self.started.append(self.unstarted.popleft() if int(self.dut.started.value) else 0)
        if self.offering and int(self.ready.value):
            ticket, self.terms[ticket] = self.next_terms.popleft()
            self.unstarted.append(ticket[0])
        super().sample(cycle)


class LanesBench(Bench):
    def __init__(self, dut):
        super().__init__(dut)
        self.memory = np.zeros(MEMORY_WORDS, "<u8")
        merged = merges_events(config())
        self.beat = self.add(TicketedBeats(dut) if merged else Source(dut, "beat", beat_fields()))
        self.weights = self.add(ReadPort(dut, "weights", self.memory))
        self.states = self.add(ReadPort(dut, "states", self.memory))
        self.write = self.add(WritePort(dut, "write", self.memory))
        self.overflow = self.add(Pulses(dut.overflow))
        self.started = self.add(Pulses(dut.started))

    def send(self, positions):
        self.beat.send(beat for synapses in positions for beat in lane_beats(synapses))

    async def compare(self, positions):
        """Compares the whole memory, so that a stray write shows. Returns the mismatches."""
        values = numpy_random().normal(size=QUAD * MEMORY_WORDS)
        self.memory.view("<u2")[:] = to_bits(np.where(abs(values) < 0.2, 0, values))
        expected = self.memory.copy()
        synapses = [synapse for position in positions for synapse in position]
        overflowed = update_neurons(with_weights(synapses, expected), expected)
        self.overflow.clear()
        self.started.clear()
        self.send(positions)
        await self.drain(self.beat, timeout=100 + 50 * len(synapses))
        assert bool(self.overflow.values) == overflowed
        assert sum(mask.bit_count() for mask in self.started.values) == len(synapses)
        return int((self.memory.view("<u2") != expected.view("<u2")).sum())


@cocotb.test()
async def crowded_states(dut):
    """Few words, so that a beat meets an earlier write at every distance."""
    bench, synapses, wrong = LanesBench(dut), 0, 0
    await bench.reset()
    for weather in WEATHERS * 6:
        bench.beat.pause, bench.weights.pause, bench.states.pause = weather
        base, spread = (
            random.choice([0, random.randrange(2000, MEMORY_WORDS), MEMORY_WORDS - 4]),
            random.choice([1, 4, 16]),
        )
        positions = [random_position(base + random.randrange(spread)) for _ in range(50)]
        wrong += await bench.compare(positions)
        synapses += sum(map(len, positions))
    report("lane updates", synapses, wrong, bench.cycle, synapses)


@cocotb.test()
async def weights_are_read_ahead_anywhere(dut):
    """Long runs of weights cross each power of two, and the same below the memory's end."""
    bench = LanesBench(dut)
    await bench.reset()
    borders = [own for n in range(7, 15) for own in (1 << n, MEMORY_WORDS - (1 << n))] * 4
    kd = 12 * config().lanes
    assert await bench.compare([random_position(0, kd, weights=own - 8) for own in borders]) == 0


@cocotb.test()
async def one_beat_a_cycle(dut):
    bench, lanes = LanesBench(dut), config().lanes
    await bench.reset()
    # Beats of one word each lie closer than a wide beat reaches, and still must not wait.
    for kd in (lanes, QUAD):
        bench.beat.clear()
        assert await bench.compare([random_position(n * kd // QUAD, kd) for n in range(50)]) == 0
        assert bench.beat.times[-1] - bench.beat.times[0] == 49


@cocotb.test()
async def one_address_bit_keeps_beats_apart(dut):
    """Two beats whose words differ in one bit do not wait for each other, at any distance."""
    bench, addresses, unrelated = LanesBench(dut), [], cycle(range(2000, 2100))
    await bench.reset()
    for bit, distance in product(range(ADDRESS_BITS), range(WRITE_DELAY)):
        # With one of its top two bits left set, a word is far from the weights and the unrelated.
        word = random.getrandbits(ADDRESS_BITS) | 3 << ADDRESS_BITS - 2
        for first, second in permutations([word, word ^ 1 << bit]):
            addresses += [first, *islice(unrelated, distance), second]
            addresses += islice(unrelated, WRITE_DELAY)
    assert await bench.compare([random_position(own, QUAD, Update.ADD) for own in addresses]) == 0
    assert bench.beat.times[-1] - bench.beat.times[0] == len(addresses) - 1


@cocotb.test()
async def a_beat_reads_weights_at_most_once(dut):
    """A needless read changes no result, but keeps a bank from others."""
    bench = LanesBench(dut)
    await bench.reset()
    for _ in range(20):
        bench.weights.requests = 0
        assert await bench.compare([random_position(0, 12 * config().lanes)]) == 0
        assert bench.weights.requests <= 12


@cocotb.test()
async def results_are_forwarded(dut):
    """Beats go round a few words, in 4 cycles at least. A short round spares the memory."""
    bench, words = LanesBench(dut), config().beat_words
    await bench.reset()
    for count, cycles in [(1, 4), (3, 4), *((n, n) for n in range(4, 10)), (10, 11), (11, 11)]:
        bench.beat.clear()
        bench.states.requests = bench.write.requests = 0
        rounds = [n * words for n in range(count)] * 12
        positions = [random_position(address, config().lanes, Update.ADD) for address in rounds]
        assert await bench.compare(positions) == 0
        assert {b - a for a, b in pairwise(bench.beat.times[4 * count :: count])} == {cycles}
        assert bench.states.requests == count * (1 if count <= 9 else 12)
        assert bench.write.requests == count * (1 if count <= 9 else 12)


@cocotb.test()
async def a_product_waits_a_cycle_longer(dut):
    bench = LanesBench(dut)
    await bench.reset()
    positions = [random_position(0, config().lanes, Update.MULTIPLY) for _ in range(12)]
    assert await bench.compare(positions) == 0
    assert min(b - a for a, b in pairwise(bench.beat.times[4:])) == 5


@cocotb.test()
async def reset_in_mid_beat(dut):
    bench = LanesBench(dut)
    await bench.reset()
    for _ in range(15):
        bench.send(random_position(n) for n in range(20))
        await bench.run(random.randint(1, 20))
        await bench.reset()
        assert await bench.compare([random_position(n) for n in range(4)]) == 0


@cocotb.test()
async def hard_arithmetic_in_every_lane(dut):
    """Ties, cancellation and overflow, against NumPy. The weights lie anywhere."""
    bench, lanes, rng = LanesBench(dut), config().lanes, numpy_random()
    count, words = 2000, config().beat_words
    await bench.reset()
    for number in range(settings()["cases"] * 2):
        operands = hard_operands(count, lanes)
        if number % 4 == 1:
            operands |= {
                name: rng.choice(EDGES, operands[name].shape) for name in ("state", "v", "weight")
            }
        if number % 4 == 3:  # a max of zeros and single bits, of either sign
            bits = [sign | 1 << n & 0x7FFF for sign in (0, 0x8000) for n in range(16)]
            operands |= {name: rng.choice(bits, operands[name].shape) for name in ("state", "v")}
            operands["update"][:] = Update.MAX
        states, weights = (own * count * words for own in random.sample(range(16 // words), 2))
        is_fp16 = operands["format"] == WeightFormat.FP16
        narrow = np.tile(operands["weight"].astype(np.uint8), 2).view("<u2")
        halves = bench.memory.view("<u2")
        halves[QUAD * weights :][: count * lanes] = np.where(
            is_fp16, operands["weight"], narrow
        ).ravel()
        (got := halves[QUAD * states :][: count * lanes])[:] = operands["state"].ravel()
        for n in range(count):
            shared = {
                name: int(operands[name][n, 0]) for name in ("v", "format", "exponent", "update")
            }
            shared["terms"] = [(shared["v"], shared["exponent"])] * lanes
            quad = (weights + n * words) * (1 if is_fp16[n, 0] else 2)
            own = dict(address=states + n * words, mask=-1, weight_quad=quad, follows=0, direct=0)
            bench.beat.send([shared | own])
        bench.overflow.clear()
        await bench.drain(bench.beat, timeout=2 * count)
        expected, overflows = numpy_result(**operands)
        assert (got == expected.ravel()).all()
        assert len(bench.overflow.values) == overflows.any(axis=1).sum()
