"""Gates, areas and clock rates. All are exact for one version of the tools."""

from concurrent.futures import ThreadPoolExecutor

from hw.flow.asic import measure_on
from hw.flow.fpga import place_and_route
from hw.flow.synth import measure
from sw_model.formats.config import ALL_FEATURES, Config, feature_names
from sw_model.formats.words import Feature
from tb.support.reference import ihp

PLAIN = Config(features=Feature(0))
AREAS = {
    "SCU": ("scu", Config()),
    "SCU, no hit detection": ("scu", Config(hit_detection=False)),
    "ESU, plain": ("esu", PLAIN),
    "ESU": ("esu", Config()),
    "core, plain": ("core", PLAIN),
    "core": ("core", Config()),
    "core, `--no-reset-data`": ("core", Config(reset_data=False)),
    **{
        f"core without `{feature_names(f)}`": ("core", Config(features=ALL_FEATURES & ~f))
        for f in Feature
    },
    **{f"core, plain, {n} lanes": ("core", Config(lanes=n, features=Feature(0))) for n in (8, 16)},
    "router": ("router", Config()),
    "host port": ("host", Config()),
    **{f"edges of a {n}x{n} chip": ("edges", Config(mesh=(n, n))) for n in (2, 4)},
}
PLACED = {
    "core, 256 kB": ("core", Config()),
    "core, plain, 256 kB": ("core", PLAIN),
    "SCU": ("scu", Config()),
    "ESU, plain": ("esu", PLAIN),
    "ESU": ("esu", Config()),
}
ON_PROCESS = {
    "core": ("core", Config()),
    "core, `--clock-gate`": ("core", Config(clock_gate=True)),
    **{name: AREAS[name] for name in ("SCU", "ESU, plain", "ESU", "router", "host port")},
}


def area_row(name):
    area = measure(*AREAS[name])
    return [name, area.ge, area.flip_flops, area.depth]


def placed_row(name):
    p = place_and_route(*PLACED[name])
    rate = f"{p.fmax_mhz:.1f}" + f" (worst {p.lowest_mhz:.1f})" * (p.lowest_mhz < p.fmax_mhz)
    return [name, p.luts, p.block_rams, p.multipliers, rate, f"`{p.slowest_path}`"]


def bench_area():
    yield ["block", "GE", "flip-flops", "logic depth"]
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(area_row, AREAS)


def process_row(name):
    block, config = ON_PROCESS[name]
    found = measure_on(ihp(), block, config)
    path = found.slowest
    return [name, f"{found.logic_mm2:.3f}", f"{found.sram_mm2:.2f}", path.mhz, f"`{path.start}`"]


def bench_ihp():
    yield ["block", "mm2 of logic", "mm2 of SRAM", "MHz", "slowest path starts at"]
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(process_row, ON_PROCESS)


def bench_ecp5():
    yield ["block", "LUTs", "block RAMs", "multipliers", "MHz", "slowest path starts at"]
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(placed_row, PLACED)
