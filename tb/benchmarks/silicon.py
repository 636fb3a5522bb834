"""Gates, and clock rates on an FPGA. Both are exact for one version of the tools."""

from concurrent.futures import ThreadPoolExecutor

from hw.flow.fpga import place_and_route
from hw.flow.synth import measure
from sw_model.formats.config import ALL_FEATURES, Config, feature_names
from sw_model.formats.words import Feature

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
}
PLACED = {
    "core, plain, 256 kB": ("core", PLAIN),
    "core, plain, 16 kB": ("core", Config(core_kb=16, features=Feature(0))),
    "SCU": ("scu", Config()),
    "ESU, plain": ("esu", PLAIN),
    "ESU": ("esu", Config()),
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


def bench_ecp5():
    yield ["block", "LUTs", "block RAMs", "multipliers", "MHz", "slowest path starts at"]
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(placed_row, PLACED)
