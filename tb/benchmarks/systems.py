"""Joined chips, and the LiteX SoC."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import mean

import sw_model
from hw.flow.simulate import Rtl
from sw_model.formats.config import Config
from tb.litex.simulate import SimulatedSoC, expected_lines
from tb.litex.soc import MHZ
from tb.litex.ulx3s import build
from tb.networks import models
from tb.support.chip import equals_golden
from tb.support.timing import model_error, profile_of

MESH, CHIP = (4, 4), (2, 2)


def _joined_rows(name):
    path, inputs = models.model_file(name), models.samples(name)[:1]
    plain = sw_model.compile_model(path, goal="latency", mesh=MESH)
    placed = sw_model.compile_model(path, goal="latency", mesh=MESH, chip=CHIP)
    crossings = [profile_of(own, inputs).crossings for own in (replace(plain, chip=CHIP), placed)]
    on_one_chip = equals_golden(plain, inputs, Rtl()).counters["cycles"]
    rows = []
    for bits in (8, 32):
        counters = equals_golden(placed, inputs, Rtl(config=Config(edge_bits=bits))).counters
        error = model_error(profile_of(placed, inputs, edge_bits=bits), counters)
        rows.append([name, *crossings, bits, counters["cycles"], on_one_chip, f"{error:+.1%}"])
    return rows


def bench_joined_chips():
    yield ["model", "crossings", "with `--chip`", "wires", "cycles", "on one chip", "cost model"]
    with ThreadPoolExecutor(2) as pool:
        for rows in pool.map(_joined_rows, ("resnet8", "vww")):
            yield from rows


def bench_litex():
    yield ["frames", "cycles", "CPU busy", "of the frame", "filling before", "collecting after"]
    printed, frames = SimulatedSoC().run()
    assert printed == expected_lines()
    groups = {
        "all ten": frames,
        "the first, with cold caches": frames[:1],
        "the others": frames[1:],
    }
    for name, own in groups.items():
        cycles, busy, filling, collecting = (round(mean(part)) for part in zip(*own, strict=True))
        yield [name, cycles, busy, f"{busy / cycles:.1%}", filling, collecting]


def bench_ulx3s():
    yield ["LUTs", "block RAMs", "clock (MHz)", "it would reach"]
    with tempfile.TemporaryDirectory() as folder:
        built = build(Path(folder))
    yield [built.luts, built.block_rams, MHZ, built.mhz]
