"""The host port's commands: the packets that they send, and how soon."""

from itertools import product

import cocotb

from sw_model.formats.commands import FireCommand, InputCommand, Op
from sw_model.formats.words import MEMORY_WORDS, Axon, Kind, Packet
from tb.benches.kit.harness import WEATHERS, Pulses, report, settings
from tb.benches.kit.host_script import Script
from tb.benches.kit.host_steps import DONE, end_word, run_script, started
from tb.benches.kit.stimulus import random_word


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
async def the_largest_commands(dut):
    bench, script = await started(dut), Script()
    for shape, by_pixel in product([(256, 1, 1), (1, 256, 1), (1, 1, 1024)], (0, 1)):
        script.input(*shape, 1, Axon(w=32, h=32), by_pixel=by_pixel)  # every neuron hits
    script.input(2, 1, 1, 255)
    script.load(300)
    bench.mesh.sink.pause = 0.5
    await run_script(bench, script)
    bench.mesh.sink.pause = 0
    if settings()["cases"] > 4:
        script = Script()
        script.load(MEMORY_WORDS // 2 + 1)
        await run_script(bench, script)
