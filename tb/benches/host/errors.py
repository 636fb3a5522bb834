"""What the host port does about errors and resets."""

import random
from dataclasses import replace

import cocotb

from sw_model.formats.commands import (
    FireCommand,
    LoadCommand,
    Op,
    SyncCommand,
    guarded,
    guarded_end,
)
from sw_model.formats.registers import Control, EndBody, Notes
from sw_model.formats.words import MEMORY_WORDS, Axon, Kind, Packet
from tb.benches.kit.harness import Pulses, settings
from tb.benches.kit.host_script import Script
from tb.benches.kit.host_steps import (
    BAD_COMMAND,
    BAD_CRC,
    DONE,
    OVERFLOW,
    SOFT_RESET,
    end_word,
    run_script,
    started,
)
from tb.benches.kit.stimulus import random_word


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
