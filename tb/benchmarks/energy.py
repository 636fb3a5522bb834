"""Area, clock and energy on IHP's process. These figures are exact for one version of the tools."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import sw_model
from hw.flow.asic import SRAM_GLUE, SRAM_MACROS, measure_on
from hw.flow.simulate import Rtl
from hw.flow.timing import slowest_path
from sw_model.files import write_files
from sw_model.formats.config import Config
from sw_model.profiling import energy
from sw_model.profiling.profiler import Profiler
from tb import ROOT
from tb.energy import fit, release
from tb.energy.chip import GATED, Spent, added, netlist_for, run_on_gates
from tb.energy.opensta import compare_on_the_scu
from tb.networks import models, spiking
from tb.support.reference import ihp

NETWORKS = ("resnet8", "vww", "n-mnist", "pilotnet", "pilotnet, `--sigma-delta 0.03`")


class Frame(NamedTuple):
    """What one frame takes, or one sample of a spiking network."""

    spent: Spent
    idle: Spent
    synapses: int
    estimate: float  # pJ, by the fitted costs
    mesh: tuple[int, int]

    @property
    def error(self):
        return self.estimate / self.spent.total - 1


def _case(name):
    """An image, its inputs, and how many of those only lead up to the last."""
    if name == "n-mnist":
        return *spiking.nmnist_case(), 0
    if "sigma-delta" in name:
        frames = models.pilotnet_clip("fixed_camera_32")[:2]
        path = models.model_file("pilotnet")
        return sw_model.compile_model(path, sigma_delta=0.03, calibrate=frames[:1]), frames, 1
    return sw_model.compile_model(models.model_file(name)), models.samples(name)[:1], 0


def _estimated(image, inputs):
    """The synapses and the pJ."""
    if not len(inputs):
        return 0, 0.0
    profiler = Profiler(image, 4)
    sw_model.run(image, inputs, on=profiler)
    profile = profiler.profile()
    return profile.synapses, sum(profile.picojoules.values())


def frame_on(netlist, image, inputs, skipped=0):
    chip = run_on_gates(image, inputs, netlist, ihp())
    spent = added([step for frame in chip.frames[skipped:] for step in frame])
    whole, before = (_estimated(image, own) for own in (inputs, inputs[:skipped]))
    return Frame(spent, chip.idle(), whole[0] - before[0], whole[1] - before[1], tuple(image.mesh))


@cache
def measure_frame(name, config=GATED):
    image, inputs, skipped = _case(name)
    return frame_on(netlist_for(image, ihp(), config), image, inputs, skipped)


@cache
def measure_release():
    image, netlist = release.image_and_netlist(models.model_file("resnet8"), ihp())
    return frame_on(netlist, image, models.samples("resnet8")[:1])


@cache
def silicon(block, config=GATED):
    return measure_on(ihp(), block, config)


def in_parallel(function, cases):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, cases))


def core_picojoules(spent):
    """A cycle, without the host port and the mesh."""
    blocks = fit.by_block(spent.picojoules)
    return (spent.total - blocks["host port"] - blocks["mesh"]) / spent.cycles


def bench_energy_costs():
    """It comes first by its name, as the other tables show its errors."""
    measured = [fit.measure_steps(*case, ihp()) for case in fit.training_cases()]
    costs = fit.fitted_costs(measured)
    path = ROOT / "sw_model/profiling" / energy.COSTS_FILE
    write_files({path: json.dumps(costs, indent=1) + "\n"})
    energy.costs.cache_clear()
    yield ["for each", "pJ", "in"]
    for name, meaning in energy.ACTIVITIES.items():
        own = {block: costs[block][name] for block in costs if costs[block].get(name)}
        yield [
            meaning,
            f"{sum(own.values()):.3g}",
            ", ".join(sorted(own, key=own.get, reverse=True)),
        ]


def bench_energy_networks():
    yield [
        "network",
        "cores",
        "mm2",
        "MHz",
        "ms a sample",
        "uJ a sample",
        "pJ a synapse",
        "SRAM accesses a synapse",
        "`profile`",
    ]
    for name, found in zip(NETWORKS, in_parallel(measure_frame, NETWORKS), strict=True):
        chip, spent = silicon("top", replace(GATED, mesh=found.mesh)), found.spent
        yield [
            name,
            "x".join(map(str, found.mesh)),
            f"{sum(chip.mm2.values()):.1f}",
            f"{chip.slowest.mhz:.0f}",
            f"{spent.cycles / chip.slowest.mhz / 1000:.1f}",
            f"{spent.total / 1e6:.0f}",
            f"{spent.total / found.synapses:.1f}",
            f"{spent.accesses / found.synapses:.3f}",
            f"{found.error:+.1%}",
        ]


def bench_energy_of_release():
    jobs = {
        "release 0.1": measure_release,
        "today": lambda: measure_frame("resnet8", Config()),
        "today, `--clock-gate`": lambda: measure_frame("resnet8"),
    }
    yield [
        "chip",
        "uJ a frame",
        "pJ a synapse",
        "of that in SRAM",
        "SRAM accesses a synapse",
        "pJ an idle cycle",
    ]
    for name, found in zip(jobs, in_parallel(lambda job: job(), jobs.values()), strict=True):
        spent = found.spent
        sram = spent.picojoules[SRAM_MACROS] + spent.picojoules[SRAM_GLUE]
        yield [
            name,
            f"{spent.total / 1e6:.0f}",
            *(f"{own / found.synapses:.1f}" for own in (spent.total, sram)),
            f"{spent.accesses / found.synapses:.3f}",
            f"{found.idle.total / found.idle.cycles:.1f}",
        ]


def bench_energy_parts():
    chip, frames = silicon("top", replace(GATED, mesh=(1, 1))), [*map(measure_frame, NETWORKS[:2])]
    yield ["part", "mm2", *(f"pJ a cycle, {name}" for name in NETWORKS[:2]), "idle"]
    columns = [*(own.spent for own in frames), frames[0].idle]
    for part, mm2 in sorted(chip.mm2.items(), key=lambda own: -own[1]):
        yield [part, f"{mm2:.3f}", *(f"{own.picojoules[part] / own.cycles:.2f}" for own in columns)]


def bench_energy_paper():
    """The paper's three claims, for a full core with clock gates."""
    frames = [measure_frame(name).spent for name in NETWORKS[:2]]
    libraries = [own.name for own in ihp().liberty_files(None)]
    yield ["block", "of a core's area", *(f"of its power, {n}" for n in NETWORKS[:2]), "ns"]
    with tempfile.TemporaryDirectory() as name:
        core = measure_on(ihp(), "core", GATED, Path(name))
        for part in ("scu", "esu"):
            shares = [own.picojoules[part] / own.cycles / core_picojoules(own) for own in frames]
            slowest = slowest_path("syncomp_core", libraries, Path(name), through=f"u_{part}")
            yield [
                part.upper(),
                *(f"{own:.1%}" for own in (core.mm2[part] / sum(core.mm2.values()), *shares)),
                f"{slowest.ns:.1f}",
            ]
    yield ["the whole core", *["100%"] * 3, f"{core.slowest.ns:.1f}"]


def bench_energy_in_opensta():
    with tempfile.TemporaryDirectory() as name:
        found = compare_on_the_scu(ihp(), Path(name))
    kinds = ("charging the pins", "within flip-flops, for the clock", "within cells, for the data")
    yield ["pJ a cycle", "ours", "OpenSTA's"]
    for kind, *both in zip(kinds, found.ours, found.theirs, strict=True):
        yield [kind, *(f"{own:.2f}" for own in both)]


def bench_energy_sizes():
    """A 3x3 convolution of 16 to 16 channels, with half of its inputs zero."""
    image, inputs = fit.training_layer(16, 16, 3, 10)

    def row(words):
        config = replace(GATED, sram=ihp().name, macro_words=words)
        core, found = (
            silicon("core", config),
            frame_on(netlist_for(image, ihp(), config), image, inputs),
        )
        return [
            words,
            f"{core.sram_mm2:.2f}",
            f"{core.slowest.mhz:.0f}",
            f"{found.spent.total / found.synapses:.1f}",
        ]

    yield ["`--macro-words`", "mm2 of a core's SRAM", "MHz", "pJ a synapse"]
    yield from in_parallel(row, ihp().process.macro_sizes)


def bench_energy_with_hit_detection():
    """On 16 cores, ResNet-8 is cut into tiles, whose axons lead to the neighbours too."""
    image = sw_model.compile_model(models.model_file("resnet8"), goal="latency", mesh=(4, 4))
    inputs = models.samples("resnet8")[:1]

    def row(hit_detection):
        on_rtl = sw_model.run(image, inputs, on=Rtl(config=Config(hit_detection=hit_detection)))
        netlist = netlist_for(image, ihp(), replace(GATED, hit_detection=hit_detection))
        spent = frame_on(netlist, image, inputs).spent
        name = "with" if hit_detection else "without"
        return [name, on_rtl.counters["events"], spent.cycles, f"{spent.total / 1e6:.1f}"]

    yield ["hit detection", "events", "cycles", "uJ"]
    yield from in_parallel(row, (True, False))
