"""The words and the steps that the host port's tests share."""

import random

from sw_model.formats.commands import Op
from sw_model.formats.registers import Control, EndBody, Flags
from sw_model.formats.words import Kind, Packet
from tb.benches.kit.harness import differences
from tb.benches.kit.host_agents import HostBench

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
