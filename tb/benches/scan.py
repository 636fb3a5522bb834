"""The fire scan against its golden model."""

import random
from dataclasses import replace

import cocotb
import numpy as np

from sw_model.formats.curves import FIRST_PIECE, FUNCTIONS, LAST_PIECE, PIECE_SHIFT
from sw_model.formats.numbers import LARGEST, to_bits
from sw_model.formats.words import (
    HOST_ID,
    MEMORY_WORDS,
    QUAD,
    TABLE_WORDS,
    TOUCH_WORDS,
    WINDOWS_A_STEP,
    Activation,
    Channel,
    Directory,
    Fault,
    Feature,
    Model,
    Order,
    Population,
    Reset,
    Trigger,
    Window,
    quads,
)
from sw_model.golden.neurons import cleared
from tb.benches.arithmetic import EDGES
from tb.benches.kit.harness import (
    WEATHERS,
    config,
    report,
    settings,
)
from tb.benches.kit.scan_agents import ScanBench
from tb.benches.kit.scan_stimulus import (
    IDENTITY,
    PLAIN,
    UNCLIPPED,
    has_windows,
    random_population,
    random_window,
)
from tb.benches.kit.stimulus import edgy, random_halves


async def started(dut):
    bench = ScanBench(dut)
    await bench.reset()
    return bench


@cocotb.test()
async def random_populations(dut):
    bench = await started(dut)
    for weather in WEATHERS * 3 * settings()["cases"]:
        bench.set_weather(weather)
        id_p, shape = random.randrange(HOST_ID), [random.randint(1, top) for top in (5, 3, 9)]
        bench.place(id_p, random_population(*shape))
        await bench.compare(id_p)
    report("neurons fired", bench.compared, 0, bench.cycle)


@cocotb.test()
async def clears(dut):
    bench = await started(dut)
    for weather in WEATHERS * settings()["cases"]:
        bench.set_weather(weather)
        id_p, population = random.randrange(HOST_ID), random_population(3, 2, random.randint(1, 20))
        pixels = bench.place(id_p, population)
        before, states = pixels.copy(), quads(population.channels) * QUAD
        pixels[:, :states], pixels[:, states:] = to_bits(cleared(population.reset)), 0
        expected, pixels[:] = bench.memory.copy(), before
        await bench.trigger_all([Trigger(id_p, clear=1)])
        assert (bench.memory == expected).all()
        assert (bench.fire.items, bench.fault.values, bench.overflow.values) == ([], [], [])


@cocotb.test()
async def triggers_wait_their_turn(dut):
    bench = await started(dut)
    for count in (HOST_ID, *[2, 5] * settings()["cases"]):
        ids = sorted(random.sample(range(HOST_ID), count))
        for id_p in ids:
            room = range(1000 * (id_p + 1), 1000 * (id_p + 2))
            bench.place(
                id_p, random_population(1, 1, 1, model=Model.PLAIN, send_zeros=1), room=room
            )
        await bench.compare(*ids)


@cocotb.test()
async def faults(dut):
    bench, sound = await started(dut), Population(w=2, h=2, d=8, start=100)
    cases = [
        *((replace(sound, **{side: 0}), Fault.NO_POPULATION) for side in "wh"),
        *((replace(sound, model=n), Fault.BAD_DESCRIPTOR) for n in range(max(Model) + 1, 8)),
        (replace(sound, start=MEMORY_WORDS - 7), Fault.BAD_ADDRESS),
        (replace(sound, start=MEMORY_WORDS - 8), 0),
    ]
    if Feature.TABLE not in config().features:
        cases += [(replace(sound, activation=own), Fault.BAD_DESCRIPTOR) for own in FUNCTIONS]
    for population, fault in cases:
        id_p = random.choice([HOST_ID, random.randrange(HOST_ID)])
        bench.memory[2 * id_p : 2 * id_p + 2] = population.pack(), Directory(pitch=4).pack()
        await bench.trigger_all([Trigger(id_p, clear=1)])
        assert set(bench.fault.values) == {fault} - {0}


@cocotb.test()
async def faulty_windows(dut):
    bench, sound = await started(dut), Population(w=5, h=200, d=8, start=100, axon_count=70)
    bench.memory[:2] = sound.pack(), Directory(pitch=10).pack()
    beyond = [Window(x0=5), Window(y0=200), Window(x0=2, w=4), Window(y0=74, h=127)]
    beyond += [Window(x0=255, w=2), Window(y0=255, h=2), Window(axons_before=63, axons_after=8)]
    for window in beyond if has_windows() else [*beyond, Window(order=Order.BY_PIXEL)]:
        await bench.trigger_all([Trigger(0, window=window.pack())])
        assert (bench.fault.values, bench.fire.items) == ([Fault.BAD_DESCRIPTOR], [])
    if not has_windows():
        return

    last = Trigger(0, 1, Window(4, 199, 1, 1, axons_before=63, axons_after=7).pack())
    for count, faults in ((WINDOWS_A_STEP, []), (WINDOWS_A_STEP + 1, [Fault.BAD_DESCRIPTOR])):
        await bench.trigger_all([last] * count)
        assert bench.fault.values == faults
    for pitch in (165, 330, 20_000):
        bench.memory[1] = Directory(pitch=pitch).pack()
        await bench.trigger_all([last])
        assert set(bench.fault.values) == {Fault.BAD_ADDRESS}


@cocotb.test()
async def random_windows(dut):
    bench = await started(dut)
    for weather in WEATHERS * 6 * settings()["cases"] * has_windows():
        bench.set_weather(weather)
        ids, triggers = random.sample(range(HOST_ID), WINDOWS_A_STEP), []
        for number, id_p in enumerate(ids):
            population = random_population(*(random.randint(1, top) for top in (6, 4, 9)))
            bench.place(id_p, population, room=range(100 + 16_000 * number, 16_000 * (number + 1)))
            triggers.append(Trigger(id_p, window=random_window(population).pack()))
        await bench.compare(*triggers[: random.randint(1, len(triggers))])


@cocotb.test()
async def windows_far_inside(dut):
    """The first word is the sum of two large products."""
    bench = await started(dut)
    for shape in [(255, 120, 3), (120, 255, 3), (9, 9, 1024), (33, 3, 700)] * has_windows():
        population = random_population(*shape, model=Model.PLAIN)
        bench.place(0, population)
        for _ in range(settings()["cases"] if population.d < 10 else 1):
            x0, y0 = edgy(0, population.w - 1), edgy(0, population.h - 2)
            await bench.compare(Trigger(0, window=Window(x0, y0, 1, 2, Order.BY_PIXEL).pack()))
    bench.place(0, random_population(140, 140, 1, **PLAIN))
    for side in [{"w": 1 << n, "h": 1} for n in range(7)] * has_windows():
        for w, h in (side.values(), reversed(side.values())):
            await bench.compare(Trigger(0, window=Window(3, 2, w, h).pack()))
    if has_windows():
        bench.place(0, random_population(255, 3, 130, **PLAIN))  # a row has over 8,192 words
        await bench.compare(Trigger(0, window=Window(200, 1, 1, 2, Order.BY_PIXEL).pack()))


@cocotb.test()
async def pixels_of_each_power_of_two_words(dut):
    """Each bit of the step from one pixel to the next is used alone."""
    bench = await started(dut)
    for words in (1 << n for n in range(8)):
        bench.place(0, random_population(2, 1, QUAD * words, **PLAIN))
        await bench.compare(0)


def place_settling(bench, w, h, model):
    """A population of 8 channels that settles. Returns it, and its states by pixel."""
    fixed = dict(activation=Activation.CLIP, send_zeros=0, settles=1, model=model)
    population = random_population(w, h, 8, **fixed)
    if model == Model.PLAIN:
        population = replace(population, reset=Reset.ZERO)
    pixels = bench.place(0, population, IDENTITY)
    pixels[:] = to_bits(np.random.default_rng(random.getrandbits(32)).normal(size=pixels.shape))
    return Population.unpack(bench.memory[0]), pixels


@cocotb.test()
async def untouched_words_are_skipped(dut):
    """Whatever is touched between sweeps fires as if nothing were skipped."""
    bench, by_pixel = await started(dut), Window(order=Order.BY_PIXEL)
    for model in [Model.PLAIN, Model.DELTA] * (settings()["cases"] // 2) * has_windows():
        await bench.reset()
        population, pixels = place_settling(bench, 100, 3, model)
        await bench.compare(Trigger(0, window=by_pixel.pack()))
        reads = bench.states.requests
        await bench.compare(Trigger(0, window=by_pixel.pack()))
        assert bench.states.requests - reads <= 2 * TOUCH_WORDS

        for _ in range(5):
            for pixel in random.sample(range(len(pixels)), 3):
                c, name = random.randrange(8), random.choice(list(bench.touches))
                pixels[pixel, c] = to_bits(random.uniform(50, 60))
                address = population.start + pixel * quads(population.d) + c // QUAD
                # A wide beat may start some words before the one that it changes.
                address -= random.randrange(config().beat_words) if name == "updated" else 0
                bench.touches[name].addresses.append(address)
            await bench.run(5)
            window = replace(random_window(population), order=Order.BY_PIXEL)
            await bench.compare(Trigger(0, window=window.pack()))
        await bench.compare(Trigger(0, window=by_pixel.pack()))


async def touch_alone(bench, toucher, population, address):
    """The pixel at `address` is skipped until it is touched, and then it fires."""
    y, x = divmod(address - population.start, population.w)
    pixel = Trigger(0, window=Window(x, y, 1, 1, Order.BY_PIXEL).pack())
    reads = bench.states.requests
    await bench.compare(pixel)
    assert bench.states.requests == reads

    toucher.addresses.append(address)
    bench.memory[address] = 0x3C00
    await bench.run(3)
    await bench.compare(pixel)
    assert len(bench.fire.items) == 1


@cocotb.test()
async def every_block_is_followed(dut):
    """A population fills the memory, and its blocks are touched: one by one, then in a burst."""
    bench, by_pixel = await started(dut), Window(order=Order.BY_PIXEL).pack()
    if not has_windows() or settings()["cases"] < 8:
        return
    population = Population(200, 162, 1, 100, settles=1)
    bench.memory[:] = 0
    bench.memory[:2] = population.pack(), Directory(pitch=200, block=TABLE_WORDS).pack()
    bench.memory[TABLE_WORDS] = IDENTITY.pack()
    await bench.compare(Trigger(0, window=by_pixel))
    blocks = range(TOUCH_WORDS, 32_500 - TOUCH_WORDS, TOUCH_WORDS)
    for toucher in bench.touches.values():
        for block in random.sample(blocks, len(blocks)):
            # A wide beat would reach from a block's last words into the next block.
            address = block + random.randint(0, TOUCH_WORDS - config().beat_words)
            await touch_alone(bench, toucher, population, address)
        await bench.compare(Trigger(0, window=by_pixel))
    for toucher in bench.touches.values():
        toucher.addresses = [block + random.randrange(TOUCH_WORDS) for block in blocks]
        bench.memory[toucher.addresses] = 0x3C00
        await bench.run(len(blocks) + 2)
        await bench.compare(Trigger(0, window=by_pixel))
        assert len(bench.fire.items) == len(blocks)
    for pause in range(3):  # Only the blocks at its two ends are read again, however long it waits.
        await bench.run(pause)
        reads = bench.states.requests
        await bench.compare(Trigger(0, window=by_pixel))
        assert bench.states.requests - reads < 2 * TOUCH_WORDS


@cocotb.test()
async def what_unsettles_a_population(dut):
    """A clear does, and so does an overflow, which must be reported in every frame."""
    bench, by_pixel = (
        await started(dut),
        Trigger(0, window=Window(order=Order.BY_PIXEL).pack()),
    )
    if not has_windows():
        return
    population, pixels = place_settling(bench, 50, 2, Model.DELTA)
    values = Directory.unpack(bench.memory[1]).block + population.axon_count
    bench.memory[values : values + 16 : 2] = replace(IDENTITY, scale=0x4000, bias=0x3C00).pack()
    bench.memory[values + 1 : values + 16 : 2] = 0
    await bench.compare(by_pixel)
    await bench.trigger_all([Trigger(0, clear=1)])
    await bench.compare(by_pixel)
    assert len(bench.fire.items) == 50 * 2 * 8

    for pixel in range(30, 70, 8):
        pixels[:, 0] = 0
        pixels[pixel, 0] = to_bits(LARGEST)
        bench.touches["loaded"].addresses += range(population.start, population.start + 400, 50)
        await bench.run(12)
        for _ in range(2):
            await bench.compare(by_pixel)
            assert bench.overflow.values


@cocotb.test()
async def a_write_to_any_lane_unsettles_its_block(dut):
    """A pixel of delta neurons shares the states of a settled population, and one of them sends."""
    bench, by_pixel = await started(dut), Trigger(0, window=Window(order=Order.BY_PIXEL).pack())
    settling = Population(200, 3, QUAD, TOUCH_WORDS, settles=1)
    delta = Population(1, 1, 2 * QUAD, 2 * TOUCH_WORDS + 9, model=Model.DELTA, reset=Reset.KEEP)
    for lane in range(QUAD * has_windows()):
        bench.memory[:] = 0
        bench.memory[:2] = settling.pack(), Directory(pitch=200, block=TABLE_WORDS).pack()
        bench.memory[2:4] = delta.pack(), Directory(pitch=2, block=TABLE_WORDS + QUAD).pack()
        bench.memory[TABLE_WORDS:][:QUAD] = IDENTITY.pack()
        bench.memory[TABLE_WORDS + QUAD + 2 * lane] = replace(IDENTITY, bias=0x3C00).pack()
        for trigger in (by_pixel, 1, by_pixel):
            await bench.compare(trigger)
        assert len(bench.fire.items) == 1


@cocotb.test()
async def the_deepest_population_pixel_by_pixel(dut):
    bench = await started(dut)
    if has_windows():
        bench.place(0, random_population(2, 1, 1024, reset=Reset.ZERO, **PLAIN))
        await bench.compare(Trigger(0, window=Window(order=Order.BY_PIXEL).pack()))


@cocotb.test()
async def one_neuron_a_cycle(dut):
    bench = await started(dut)
    bench.place(0, random_population(5, 2, 8, **PLAIN))
    for order in list(Order)[: 4 if has_windows() else 1]:
        reads = bench.states.requests
        await bench.compare(Trigger(0, window=Window(order=order).pack()))
        assert bench.fire.times[-1] - bench.fire.times[0] == 79
        assert bench.states.requests - reads == (20 if order == Order.BY_PIXEL else 80)


@cocotb.test()
async def reset_in_mid_scan(dut):
    bench = await started(dut)
    for _ in range(4 * settings()["cases"]):
        bench.place(1, random_population(4, 2, 2))
        bench.trigger.send([Trigger(1), *(Trigger(random.randint(1, HOST_ID)) for _ in range(8))])
        await bench.run(random.randint(1, 50))
        await bench.reset()
        bench.place(0, random_population(2, 1, 1))
        await bench.compare(0)


@cocotb.test()
async def every_piece_of_each_curve(dut):
    bench = await started(dut)
    pieces = np.array([0, *range(FIRST_PIECE - 2, LAST_PIECE + 3), 0x7BFF >> PIECE_SHIFT])
    starts = np.concatenate([pieces << PIECE_SHIFT, pieces << PIECE_SHIFT | 0x8000]).repeat(4)
    for activation in FUNCTIONS if Feature.TABLE in config().features else ():
        states = starts | [random.getrandbits(PIECE_SHIFT) for _ in starts]
        population = random_population(len(states) // 4, 4, 1, model=Model.PLAIN)
        bench.place(0, replace(population, activation=activation), IDENTITY, states)
        await bench.compare(0)


@cocotb.test()
async def the_largest_populations(dut):
    bench, plain = await started(dut), dict(activation=Activation.CLIP, send_zeros=1)
    for shape in ((255, 1, 1), (1, 255, 1), *((1 << n, 1 << 7 - n, 1) for n in range(8))):
        bench.place(0, random_population(*shape, model=Model.PLAIN, **plain))
        await bench.compare(0)
    for channels, model in ((1024, Model.PLAIN), (512, Model.DELTA))[: settings()["cases"] // 3]:
        bench.place(0, random_population(2, 1, channels, model=model, **plain))
        await bench.compare(0)


def neighbours(half):
    """The number, and each finite one that differs from it in one bit."""
    return [own for own in (half, *(half ^ 1 << n for n in range(16))) if own & 0x7C00 != 0x7C00]


async def fire_plain(bench, channel, states):
    bench.place(0, random_population(len(states), 1, 1, **PLAIN), channel, states)
    await bench.compare(0)


@cocotb.test()
async def states_at_the_clips_limits(dut):
    bench = await started(dut)
    for _ in range(15 * settings()["cases"]):
        (limit,) = random_halves(1, tame=False).tolist()
        for end in UNCLIPPED:
            await fire_plain(bench, replace(IDENTITY, **{end: limit}), neighbours(limit))


@cocotb.test()
async def hard_arithmetic(dut):
    """A bias that cancels the product lays its lowest bits bare, or keeps it from overflowing."""
    bench = await started(dut)
    for _ in range(60 * settings()["cases"]):
        state, scale, any_bias = factors = random_halves(3, tame=False)
        product = np.prod(factors[:2].view(np.float16), dtype=np.float64)
        opposite = to_bits(np.clip(-product, -LARGEST, LARGEST))
        bias = random.choice([opposite, opposite, any_bias, random.choice(EDGES)])
        channel = Channel(int(scale), int(bias), **UNCLIPPED)
        await fire_plain(bench, channel, neighbours(int(state)))


@cocotb.test()
async def one_bit_breaks_a_tie(dut):
    """The product is subnormal, and lies above a tie by one bit, at each depth in turn."""
    bench, odd = await started(dut), np.arange(1, 2048, 2)
    products = np.outer(odd, odd)
    for depth in range(1, 19):  # no two significands make a deeper one
        is_near_tie = (products % (4 << depth) == (1 << depth) + 1) & (products < 2048 << depth)
        significands = odd[random.choice(np.argwhere(is_near_tie))]
        state, scale = to_bits(significands * np.exp2([-24, -1 - depth])).tolist()
        await fire_plain(bench, replace(IDENTITY, scale=scale), [state])
