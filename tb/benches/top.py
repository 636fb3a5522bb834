"""The whole chip through its AXI ports, driven by cocotbext-axi."""

import itertools
import logging
import random
from dataclasses import replace

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamSink,
    AxiStreamSource,
)

from sw_model.formats.commands import FireCommand, LoadCommand, Op
from sw_model.formats.registers import IDENTITY, REGISTERS, Control, Flags, Geometry, Peek, Status
from sw_model.formats.words import HOST_ID, Axon, Fault, Kernel, Population
from sw_model.golden.chip import Chip
from sw_model.image.descriptors import populations
from sw_model.image.streams import frame_results, frame_stream, load_stream
from sw_model.inputs import input_frames
from tb.benches.kit.harness import config, report, settings
from tb.networks.random_graphs import small_image

TIME_OUT = dict(timeout_time=3, timeout_unit="ms")
DONE = Flags(frame_done=1).pack()
ERRORS = (1 << len(Fault)) - 1


def pauses(rate):
    while True:
        yield random.random() < rate


class Soc:
    def __init__(self, dut):
        self.dut = dut
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        reset = (dut.rst_n, False) if config().async_reset else (dut.rst, True)
        self.reset_port, self.reset_level = reset
        self.source = AxiStreamSource(
            AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, *reset, byte_lanes=1
        )
        self.sink = AxiStreamSink(
            AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, *reset, byte_lanes=1
        )
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, *reset)
        # from_prefix binds nothing, silently, if a prefix is off.
        assert all(
            hasattr(end.bus, name)
            for end in (self.source, self.sink)
            for name in ("tready", "tlast")
        )

    async def start(self, stalls=0.0):
        self.reset_port.value = self.reset_level
        Clock(self.dut.clk, 10, "ns").start(start_high=False)
        await ClockCycles(self.dut.clk, 2)
        self.reset_port.value = not self.reset_level
        writes, reads = self.bus.write_if, self.bus.read_if
        channels = (
            writes.aw_channel,
            writes.w_channel,
            writes.b_channel,
            reads.ar_channel,
            reads.r_channel,
        )
        for end in (self.source, self.sink, *channels) if stalls else ():
            end.set_pause_generator(pauses(stalls))
        await RisingEdge(self.dut.clk)
        return self

    async def read(self, name):
        return await self.bus.read_dword(REGISTERS[name].offset)

    async def write(self, name, value):
        await self.bus.write_dword(REGISTERS[name].offset, value)

    async def until_idle(self):
        await self.source.wait()
        while not Status.unpack(await self.read("status")).idle:
            pass

    async def soft_reset(self):
        await self.write("control", Control(soft_reset=1).pack())
        await self.until_idle()

    async def peek(self, x, y, address):
        word = 0
        for upper in (0, 1):
            await self.write("peek", Peek(upper, address, x, y).pack())
            while Status.unpack(await self.read("status")).peeking:
                pass
            word |= await self.read("peek_data") << 32 * upper
        return word

    async def run(self, image, frames):
        """Load the image and stream the frames back to back, as a DMA engine would."""
        stream = [load_stream(image), *(frame_stream(image, frame) for frame in frames)]
        await self.source.send(np.concatenate(stream).tolist())
        return np.array(
            [word for _ in frames for word in (await self.sink.recv()).tdata], np.uint64
        )

    async def compare(self, image, frames):
        """Returns the values compared, mismatches, cycles and synapses."""
        await self.write("control", Control(clear_counters=1).pack())
        golden, words = Chip(image).run(frames), await self.run(image, frames)
        assert await self.read("flags") == DONE
        for name, count in golden.counters.items():
            assert await self.read(f"{name}_low") == count
        wrong = int((frame_results(image, words) != golden.results).sum())
        return (
            golden.results.size,
            wrong,
            await self.read("cycles_low"),
            golden.counters["synapses"],
        )


def random_image(samples=1, synapses=1200):
    image, inputs = small_image(random.getrandbits(32), config(), synapses)
    return image, input_frames(image.inputs, inputs)[:samples]


def with_word(image, core, address, word):
    cores, words = list(image.cores), image.cores[core].words.copy()
    words[address] = word
    cores[core] = replace(cores[core], words=words)
    return replace(image, cores=tuple(cores))


def with_input_axons(image, **fields):
    def changed(feed):
        axons = [replace(Axon.unpack(word), **fields).pack() for word in feed.axons]
        return replace(feed, axons=np.array(axons, np.uint64), send_zeros=True)

    steps = (replace(step, feeds=tuple(map(changed, step.feeds))) for step in image.steps)
    return replace(image, steps=tuple(steps))


@cocotb.test(**TIME_OUT)
async def registers(dut):
    soc, c = await Soc(dut).start(stalls=0.5), config()
    assert await soc.read("identity") == IDENTITY
    assert Geometry.unpack(await soc.read("geometry")) == Geometry(*c.mesh, c.lanes, c.core_kb)
    assert await soc.read("features") == c.features
    assert (await soc.bus.read(0xFC, 4)).resp == AxiResp.SLVERR
    assert (await soc.bus.write(0xFC, bytes(4))).resp == AxiResp.SLVERR
    await soc.write("irq_enable", DONE)
    await soc.bus.write(REGISTERS["irq_enable"].offset + 1, bytes(1))  # other bytes are kept
    assert await soc.read("irq_enable") == DONE

    assert not dut.irq.value
    await soc.source.send([Op.NOP, Op.END])
    await soc.sink.recv()
    await ClockCycles(dut.clk, 10)
    assert dut.irq.value
    await soc.write("flags", DONE)
    assert await soc.read("flags") == 0
    assert not dut.irq.value


@cocotb.test(**TIME_OUT)
async def memory_reads_back(dut):
    soc, c = await Soc(dut).start(stalls=0.2), config()
    corners = [(x, y) for x in (0, c.mesh[0] - 1) for y in (0, c.mesh[1] - 1)]
    written = {corner: [random.getrandbits(64) for _ in range(3)] for corner in corners}
    for corner, words in written.items():
        await soc.source.send([LoadCommand(Op.LOAD, *corner, c.words - 3, 3).pack(), *words])
    await soc.until_idle()
    await soc.soft_reset()
    for corner, words in written.items():
        assert [await soc.peek(*corner, c.words - 3 + n) for n in range(3)] == words
    assert await soc.read("flags") == 0


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def random_graphs(dut):
    soc, totals = await Soc(dut).start(stalls=0.4), np.zeros(4, int)
    for _ in range(settings()["graphs"]):
        totals += await soc.compare(*random_image(samples=2))
    report("outputs: random graphs, over AXI, stalled", *totals.tolist())


@cocotb.test(**TIME_OUT)
async def errors_are_sticky_and_recoverable(dut):
    soc, images = await Soc(dut).start(), (random_image(synapses=400) for _ in itertools.count())
    image, frames = next((image, frames) for image, frames in images if image.feeds)
    fed = Axon.unpack(image.feeds[0].axons[0])
    core = next(n for n, c in enumerate(image.cores) if (c.x, c.y) == (fed.ad_x, fed.ad_y))
    entry = list(populations(image.cores[core]))[fed.id_p]
    kernels = slice(entry.directory.kernels, entry.directory.kernels + entry.directory.kernel_count)
    faulty = {
        Fault.NO_CORE: with_input_axons(image, ad_x=config().mesh[0]),
        Fault.NO_POPULATION: with_input_axons(image, id_p=HOST_ID - 1),
        Fault.BAD_CHANNEL: with_input_axons(image, c_off=4000),
        Fault.BAD_DESCRIPTOR: with_word(
            with_input_axons(image), core, kernels, Kernel(kd=1024).pack()
        ),
        Fault.BAD_ADDRESS: with_word(
            image, core, 2 * fed.id_p, Population(255, 255, 1024, 64).pack()
        ),
    }
    await soc.write("irq_enable", ERRORS)
    for fault, broken in faulty.items():
        last = (await soc.run(broken, frames))[-1]
        flags = await soc.read("flags") & ERRORS
        assert int(last) & ERRORS == flags
        # Reading a descriptor that does not exist may also leave the memory.
        assert flags in (fault, fault | Fault.BAD_ADDRESS)
        assert dut.irq.value
        await soc.soft_reset()
    for fault, words in {
        Fault.BAD_COMMAND: [15],
        Fault.NO_CORE: [FireCommand(Op.FIRE, 0, 15).pack()],
        Fault.NO_POPULATION: [FireCommand(Op.FIRE, 0, 0, HOST_ID).pack()],
    }.items():
        await soc.source.send([*words, Op.END])
        assert (await soc.sink.recv()).tdata[-1] & ERRORS == fault
        await soc.soft_reset()
    assert not dut.irq.value
    assert (await soc.compare(image, frames))[1] == 0


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def garbage_never_hangs(dut):
    """The memory is filled first, as garbage may point anywhere and X has no place in silicon."""
    soc, (image, frames), c = await Soc(dut).start(), random_image(synapses=400), config()
    for x, y in np.ndindex(c.mesh):
        noise = [random.getrandbits(64) for _ in range(c.words)]
        await soc.source.send([LoadCommand(Op.LOAD, x, y, 0, c.words).pack(), *noise])
    for _ in range(settings()["graphs"]):
        core = random.randrange(len(image.cores))
        id_p, _, _, directory, _, _ = random.choice(list(populations(image.cores[core])))
        address = random.choice([2 * id_p, 2 * id_p + 1, directory.kernels, directory.block])
        await soc.run(with_word(image, core, address, random.getrandbits(64)), frames)
        await soc.soft_reset()
    assert (await soc.compare(image, frames))[1] == 0


@cocotb.test(**TIME_OUT)
async def soft_reset_in_mid_frame(dut):
    soc, (image, frames) = await Soc(dut).start(), random_image(synapses=400)
    words = frame_stream(image, frames[0])
    await soc.source.send([*load_stream(image).tolist(), *words[: len(words) // 2].tolist()])
    await soc.source.wait()
    await soc.soft_reset()
    await soc.source.send([Op.END])  # closes the results that had already left
    await soc.sink.recv()
    assert (await soc.compare(image, frames))[1] == 0
