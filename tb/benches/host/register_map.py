"""The host port's registers: their values, the counters, and peeks at memory."""

import random
from dataclasses import replace

import cocotb

from sw_model.formats.commands import FireCommand, InputCommand, LoadCommand, Op
from sw_model.formats.registers import (
    COUNTERS,
    IDENTITY,
    REGISTERS,
    VERSION,
    Control,
    Flags,
    Geometry,
    Notes,
    Peek,
    Status,
)
from sw_model.formats.words import Access, Axon, Kind
from tb.benches.kit.harness import config, differences, settings
from tb.benches.kit.host_agents import ACTIVITY, OKAY, SLVERR, half_at
from tb.benches.kit.host_script import Script, to_core
from tb.benches.kit.host_steps import SOFT_RESET, started
from tb.benches.kit.stimulus import edgy, random_word


@cocotb.test()
async def registers(dut):
    bench, hardware = await started(dut), config()
    values = dict.fromkeys(REGISTERS, 0) | {
        "identity": IDENTITY,
        "geometry": Geometry(*hardware.mesh, hardware.lanes, hardware.core_kb).pack(),
        "features": int(hardware.features),
        "status": Status(idle=1).pack(),
        "version": VERSION,
        "notes": Notes(empty=1).pack(),
    }
    kept = {"irq_enable": (1 << Flags.width()) - 1, "notes": Notes(empty=1).pack() - 1}
    kept["control"] = Control(echo=1).pack()
    names = {register.offset: name for name, register in REGISTERS.items()}
    offsets = [offset for offset in range(0, 256, 4) if names.get(offset) != "peek"]
    await bench.run(10)
    for pause in [0, 0.5] * settings()["cases"]:
        bench.pause_bus(pause)
        expected = [(values[names[at]], OKAY) if at in names else (0, SLVERR) for at in offsets]
        assert await bench.reads(offsets) == expected
        accesses = []
        for offset in random.sample(offsets, len(offsets)):
            name, value, strobes = names.get(offset), random.getrandbits(32), random.getrandbits(4)
            value &= ~SOFT_RESET if name == "control" else -1
            mask = kept.get(name, 0) & sum(255 << 8 * n for n in range(4) if strobes >> n & 1)
            stays = -1 if name == "control" else ~mask
            values[name] = values.get(name, 0) & stays | value & mask
            accesses.append((offset, value, strobes))
        responses = [OKAY if offset in names else SLVERR for offset, _, _ in accesses]
        assert await bench.writes(accesses) == responses


@cocotb.test()
async def idle_waits_as_long_as_a_report_takes(dut):
    bench, seen = await started(dut), []
    for delay in range(9):
        await bench.run(10)
        bench.words.send([{"data": Op.NOP}])
        await bench.run(delay)
        seen.append((await bench.status()).idle)
    assert seen == [1, 0, 0, 0, 0, 0, 1, 1, 1]


@cocotb.test()
async def frames_are_timed(dut):
    bench = await started(dut)
    starts = {
        (FireCommand(Op.FIRE, clear=1).pack(),): False,
        (LoadCommand(Op.LOAD).pack(), 0): False,
        (FireCommand(Op.FIRE).pack(),): True,
        (LoadCommand(Op.LOAD, is_input=1).pack(), 0): True,
        (InputCommand(Op.INPUT).pack(), 0): True,
    }
    for words, starts_frame in starts.items():
        await bench.write("control", Control(clear_counters=1).pack())
        bench.words.clear()
        await bench.stream([*words, Op.SYNC])
        assert (await bench.status()).in_frame == starts_frame
        await bench.stream([Op.END])
        assert not (await bench.status()).in_frame
        cycles = bench.results.times[-1] - bench.words.times[0] - 3
        assert await bench.read("cycles_low") == cycles * starts_frame


@cocotb.test()
async def counters(dut):
    """They are preset through the rig, so that every carry is tried."""
    bench = await started(dut)
    for ones in [*range(2, 65)][:: 8 // settings()["cases"] or 1]:
        preset = random.getrandbits(64) | (1 << ones) - 1
        await bench.preset_counters(preset)
        bench.words.clear()
        steps = {name: edgy(1, (1 << len(dut[f"report_activity_{name}"])) - 1) for name in ACTIVITY}
        bench.mesh.activity = steps
        await bench.tick()
        bench.mesh.activity = dict.fromkeys(ACTIVITY, 0)
        await bench.stream([FireCommand(Op.FIRE).pack(), Op.END])
        steps["cycles"] = bench.results.times[-1] - bench.words.times[0] - 3
        expected = {name: (preset + step) % (1 << 64) for name, step in steps.items()}
        assert await bench.counters() == expected
        if ones % 3 == 0:
            await random.choice(
                [bench.reset, *(lambda n=n: bench.write("control", n) for n in (SOFT_RESET, 2))]
            )()
            assert await bench.counters() == dict.fromkeys(COUNTERS, 0)


@cocotb.test()
async def link_stalls_count_the_inputs_wait(dut):
    bench = await started(dut)
    one_event = [InputCommand(Op.INPUT, w=4, axon_count=1, send_zeros=1).pack(), Axon().pack(), 0]
    await bench.stream(one_event)
    assert await bench.read("link_stalls_low") == 0
    counts = []
    for cycles in (30, 47):
        await bench.write("control", Control(clear_counters=1).pack())
        bench.mesh.sink.pause = 1
        bench.words.send({"data": word} for word in one_event)
        await bench.run(cycles)
        bench.mesh.sink.pause = 0
        await bench.stream([])
        counts.append(await bench.read("link_stalls_low"))
    assert counts[1] - counts[0] == 17


@cocotb.test()
async def peeks(dut):
    bench, hardware = await started(dut), config()
    for number in range(40 * settings()["cases"]):
        limits = (2, hardware.words, *hardware.mesh)
        wanted = Peek(*(edgy(0, limit - 1) for limit in limits))
        if number % 3 == 0:
            name, limit = random.choice([*zip(("address", "x", "y"), limits[1:], strict=True)])
            beyond = random.choice([limit, random.randint(limit, Peek.fields()[name].highest + 1)])
            wanted = replace(wanted, **{name: beyond % (Peek.fields()[name].highest + 1)})
        exists = all(n < limit for n, limit in zip(vars(wanted).values(), limits, strict=False))
        bench.mesh.source.pause = bench.mesh.sink.pause = random.choice([0, 0.8])
        script = Script().anything(number % 2)
        bench.words.send({"data": word} for word in script.words)
        before, is_disturbed = len(bench.mesh.sink.items), number % 8 == 4
        await bench.write("peek", wanted.pack())
        if is_disturbed:
            await bench.run(random.randrange(4))
            bench.mesh.pulses = {"faults": 1}
        for _ in range(100):
            if not (status := await bench.status()).peeking:
                break
        half = half_at(wanted.x, wanted.y, wanted.address, wanted.upper)
        assert (await bench.read("peek_data"), status.peek_failed) == (half * exists, not exists)
        assert await bench.read("peek") == wanted.pack()
        await bench.stream([])
        sent = bench.mesh.packets[before:]
        asked = to_core(wanted, Kind.READ, Access(0, wanted.upper, wanted.address))
        assert [word for word in sent if word != asked] == script.packets
        assert is_disturbed or sent.count(asked) == exists
        await bench.write("control", SOFT_RESET)
        await bench.stream([])


@cocotb.test()
async def peeks_at_the_axons(dut):
    """Also while they are in use."""
    bench, script = await started(dut), Script()
    script.input(2, 2, 1, 255)
    axons = script.words[1:256]
    bench.words.send({"data": word} for word in script.words)
    await bench.run(260)
    for address in (0, 254, 256, *(1 << n for n in range(15)), *random.sample(range(255), 20)):
        wanted = random_word(Peek, address=address, axons=1)
        await bench.write("peek", wanted.pack())
        while (status := await bench.status()).peeking:
            assert bench.cycle < 20_000
        half = axons[address] >> 32 * wanted.upper & 0xFFFFFFFF if address < 256 else 0
        assert (await bench.read("peek_data"), status.peek_failed) == (half, address > 255)
        assert await bench.read("peek") == wanted.pack()
    await bench.stream([])
    assert differences(bench.mesh.packets, script.packets) == 0


@cocotb.test()
async def only_an_image_makes_the_chip_not_empty(dut):
    bench = await started(dut)
    for is_input in (1, 0):
        await bench.stream([LoadCommand(Op.LOAD, is_input=is_input).pack(), 0])
        await bench.write("control", SOFT_RESET)
        assert await bench.read("notes") == Notes(empty=is_input).pack()
