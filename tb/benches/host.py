"""The host port alone: its registers, its commands, and what it does about errors and resets."""

import random
from dataclasses import replace

import cocotb

from sw_model.formats.commands import (
    FireCommand,
    InputCommand,
    LoadCommand,
    Op,
    SyncCommand,
    guarded,
    guarded_end,
)
from sw_model.formats.registers import (
    COUNTERS,
    IDENTITY,
    REGISTERS,
    VERSION,
    Control,
    EndBody,
    Flags,
    Geometry,
    Notes,
    Peek,
    Status,
)
from sw_model.formats.words import (
    MEMORY_WORDS,
    Access,
    Axon,
    Kind,
    Packet,
)
from tb.benches.kit.harness import WEATHERS, Pulses, config, differences, report, settings
from tb.benches.kit.host_agents import ACTIVITY, OKAY, SLVERR, HostBench, half_at
from tb.benches.kit.host_script import Script, to_core
from tb.benches.kit.stimulus import edgy, random_word

DONE, OVERFLOW = Flags(frame_done=1).pack(), Flags(overflow=1).pack()
BAD_COMMAND, BAD_CRC = Flags(bad_command=1).pack(), Flags(bad_command=1, bad_crc=1).pack()
SOFT_RESET = Control(soft_reset=1).pack()


def end_word(flags=0, tag=0, after_reset=0):
    return Packet(EndBody(flags, tag, after_reset).pack(), kind=Kind.END).pack()


async def started(dut):
    bench = HostBench(dut)
    await bench.reset()
    return bench


async def run_script(bench, script):
    """Closes it, and returns the packets compared."""
    script.close(Op.END, tag := random.getrandbits(12))
    await bench.write("control", Control(clear_counters=1).pack())
    before = len(bench.mesh.sink.items)
    await bench.stream(script.words)
    assert differences(bench.mesh.packets[before:], script.packets) == 0
    assert (bench.taken(), await bench.read("flags")) == ([end_word(tag=tag)], DONE)
    await bench.write("flags", DONE)
    counted = [await bench.read(f"{name}_low") for name in ("events", "filtered_events")]
    assert counted == [script.events, script.filtered]
    return len(script.packets)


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
async def commands(dut):
    bench, packets = await started(dut), 0
    for weather in WEATHERS * settings()["cases"]:
        bench.words.pause, bench.mesh.sink.pause, bench.results.pause = weather
        packets += await run_script(bench, Script().anything(8))
    report("packets from the host port", packets, 0, bench.cycle)


@cocotb.test()
async def results_come_before_their_end(dut):
    bench = await started(dut)
    for weather in WEATHERS * 2:
        bench.mesh.source.pause, bench.results.pause, _ = weather
        results = [random_word(Packet, kind=Kind.RESULT) for _ in range(12)]
        bench.mesh.source.send(results)
        await bench.stream([Op.END])
        assert bench.taken() == [*(result.pack() for result in results), end_word()]
        await bench.write("flags", DONE)


@cocotb.test()
async def a_sync_waits_for_the_mesh_and_no_longer(dut):
    bench, fire = await started(dut), FireCommand(Op.FIRE).pack()
    gaps = []
    for bench.mesh.work in (10, 11, 30):
        await bench.stream([fire, Op.SYNC, fire])
        gaps.append(bench.mesh.sink.times[-1] - bench.mesh.sink.times[-2] - bench.mesh.work)
        assert bench.cycle - bench.mesh.sink.times[-1] > bench.mesh.work  # nor was it idle before
    assert gaps == [12] * 3  # 3 for the report, 5 of quiet, and 4 through the port


@cocotb.test()
async def triggers_leave_back_to_back_while_events_are_held(dut):
    bench, script = await started(dut), Script()
    holding = bench.add(Pulses(dut.hold))
    script.load(3)
    await run_script(bench, script)
    assert not holding.values
    await bench.stream([FireCommand(Op.FIRE, id_p=n).pack() for n in range(6)])
    first, *_, last = bench.mesh.sink.times[-6:]
    assert (last - first, len(holding.values)) == (5, 6)


@cocotb.test()
async def zeros_are_fed_as_fast_as_the_stream_brings_them(dut):
    bench = await started(dut)
    for by_pixel in (0, 1):
        command = InputCommand(Op.INPUT, w=8, h=3, d=8, by_pixel=by_pixel)
        await bench.stream([command.pack(), *[0] * 48])
        assert bench.words.times[-1] - bench.words.times[-41] == 40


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


async def raise_flag(bench, flag):
    if flag == DONE:
        await bench.stream([Op.END])
    elif flag in (BAD_COMMAND, BAD_CRC):
        unknown = random.randrange(max(Op) + 1, 16)
        wrong_crc = guarded(SyncCommand(Op.SYNC, crc=1 << random.randrange(32)))
        await bench.stream([unknown if flag == BAD_COMMAND else wrong_crc])
    else:
        bench.mesh.pulses = {"overflow": 1} if flag == OVERFLOW else {"faults": flag}
        await bench.run(12)


@cocotb.test()
async def flags_errors_and_the_interrupt(dut):
    bench, flags = await started(dut), [*(1 << n for n in range(8)), BAD_CRC]
    for first in flags * 2:
        await raise_flag(bench, first)
        await raise_flag(bench, second := random.choice(flags))
        raised, halts = first | second, bench.mesh.halts
        errors = raised & ~(DONE | OVERFLOW)
        assert (await bench.read("flags"), await bench.read("errors")) == (raised, errors)
        for enabled in (0, ~raised % 512, raised & -raised, 1 << first.bit_length() - 1):
            await bench.write("irq_enable", enabled)
            await bench.run(2)
            assert bool(dut.irq.value) == bool(enabled & raised)
        await bench.write("flags", ~first % (1 << 32))
        assert await bench.read("flags") == first
        await bench.write("flags", first)
        assert (await bench.read("flags"), await bench.read("errors")) == (0, errors)
        assert not dut.irq.value

        bench.taken()
        before = len(bench.mesh.sink.items)
        await bench.stream([FireCommand(Op.FIRE).pack(), Op.END])
        unreported = (
            OVERFLOW if second == OVERFLOW or (first, second != DONE) == (OVERFLOW, True) else 0
        )
        await bench.stream([Op.END])
        assert bench.taken() == [end_word(errors | unreported), end_word(errors | DONE)]
        assert len(bench.mesh.sink.items) - before == (not errors)
        assert bench.mesh.halts == halts == bool(errors)
        await bench.write("control", SOFT_RESET)
        await bench.stream([])
        assert (await bench.read("flags"), await bench.read("errors")) == (0, 0)
        bench.mesh.halts = 0


@cocotb.test()
async def a_load_must_not_wrap(dut):
    bench = await started(dut)
    await bench.stream([LoadCommand(Op.LOAD, address=MEMORY_WORDS - 1, count=2).pack(), 0, 0])
    assert await bench.read("errors") == BAD_COMMAND
    for bit in range(15):
        await bench.reset()
        await bench.stream([LoadCommand(Op.LOAD, address=0x7FFF ^ 1 << bit, count=2).pack(), 0, 0])
        assert await bench.read("errors") == 0


@cocotb.test()
async def damaged_words(dut):
    bench, mark = await started(dut), SyncCommand.fields()["mark"]
    for bit in range(63):
        script = Script()
        script.always_guards = True
        script.load(2, is_input=0)
        script.close(Op.END, tag=5)
        for place in (0, 2, -1):
            words = script.words.copy()
            words[place] ^= 1 << bit
            near_misses = [guarded_end() ^ 1 << n for n in (bit % 4, mark.offset + bit % 14, 63)]
            lost = [Op.END ^ 1 << bit, *near_misses, Op.END, guarded_end()] * (place != 2)
            await bench.stream([*words, *lost])
            # A `load` that is turned into an `end` is answered as one.
            ends = 1 + 2 * (place != 2) + (place == 0 and words[0] & 15 == Op.END)
            errors = BAD_CRC if place == 2 else BAD_COMMAND
            assert [EndBody.unpack(word).flags & ~DONE for word in bench.taken()] == [errors] * ends
            await bench.write("control", SOFT_RESET)


@cocotb.test()
async def a_soft_reset_outlasts_the_meshs_reports(dut):
    bench = await started(dut)
    taking, halting = bench.add(Pulses(dut.s_axis_tready)), bench.add(Pulses(dut.halt))
    await bench.write("control", SOFT_RESET)
    await bench.run(20)
    # The mesh sees `halt` 2 cycles late, is reset 1 later, and reports that 3 later still.
    assert (bench.cycle - 1 - len(taking.values), len(halting.values)) == (7, 6)


@cocotb.test()
async def recovery(dut):
    bench = await started(dut)
    for number in range(6 * settings()["cases"]):
        bench.results.pause = number % 2
        results = [random_word(Packet, kind=Kind.RESULT) for _ in range(number % 3)]
        bench.mesh.source.send(results)
        bench.words.send({"data": word} for word in Script().anything(12).words)
        await bench.run(random.randint(5, 60))
        notes = Notes(random.randrange(1, 4096), busy=1, stale=1, cleared=1)
        await bench.write("notes", notes.pack())
        await bench.write("control", Control(soft_reset=1, discard=1).pack())
        assert not (await bench.status()).idle
        bench.results.pause, before = 0, len(bench.mesh.sink.items)
        others = [guarded_end(tag=notes.tag ^ 1 << n) for n in range(12)]
        await bench.stream([Op.END, *others, guarded_end(tag=notes.tag)])
        cut_short = [end_word(BAD_COMMAND, after_reset=1)] * bool(results)
        found = end_word(tag=notes.tag, after_reset=1)
        assert bench.taken() == [*(result.pack() for result in results), *cut_short, found]
        assert len(bench.mesh.sink.items) == before
        assert replace(Notes.unpack(await bench.read("notes")), empty=0) == replace(notes, busy=0)
        await run_script(bench, Script().anything(2))


@cocotb.test()
async def a_soft_reset_among_a_neurons_axons(dut):
    bench = await started(dut)
    for sent in (60, 120, 180, 240):
        script, before = Script(), len(bench.mesh.sink.items)
        script.input(1, 1, 1, 255, Axon(w=32, h=32), send_zeros=1)
        bench.words.send({"data": word} for word in script.words)
        await bench.until(lambda end=before + sent: len(bench.mesh.sink.items) >= end, 1000)
        await bench.write("control", SOFT_RESET)
        await bench.stream([])
        script = Script()
        script.input(1, 1, 1, 2, Axon(w=32, h=32), send_zeros=1)
        await run_script(bench, script)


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


@cocotb.test()
async def the_largest_commands(dut):
    bench, script = await started(dut), Script()
    for shape in ((256, 1, 1), (1, 256, 1), (1, 1, 1024)):
        script.input(*shape, 1, Axon(w=32, h=32))  # every neuron hits
    script.input(2, 1, 1, 255)
    script.load(300)
    bench.mesh.sink.pause = 0.5
    await run_script(bench, script)
    bench.mesh.sink.pause = 0
    if settings()["cases"] > 4:
        script = Script()
        script.load(MEMORY_WORDS // 2 + 1)
        await run_script(bench, script)
