"""Tiles, and the mesh that they form."""

from itertools import product
from typing import Any

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.core import FAULT_BITS, Core, activity_layout
from hw.rtl.lib.interfaces import Block, any_of, word_stream
from hw.rtl.lib.ports import instance
from hw.rtl.noc.router import OPPOSITE, STEPS, Router, link_members
from sw_model.formats.config import Config
from sw_model.formats.words import Kind, Packet

TILE = "syncomp_tile"
_REPORTED = ("faults", "overflow", "activity")


def tile_members(config: Config) -> dict[str, Any]:
    reports = {
        "faults": Out(FAULT_BITS),
        "overflow": Out(1),
        "activity": Out(activity_layout(config)),
    }
    return link_members(STEPS) | {"west_edge": In(1), "halt": In(1), "idle": Out(1)} | reports


def report_layout(config: Config) -> data.StructLayout:
    """The whole mesh in one cycle. `faults` holds the first five of `Fault`."""
    extra = (config.mesh[0] * config.mesh[1]).bit_length()
    counts = {str(name): field.width + extra for name, field in activity_layout(config)}
    return data.StructLayout(counts | {"faults": FAULT_BITS + 1, "overflow": 1, "idle": 1})


class Tile(Block):
    """A core and its router.

    Ports: the router's four links and `west_edge`, the core's reports, and `halt`, which holds
    both in reset from the next cycle on. Latency and throughput are theirs.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(tile_members(config))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        core = Core(self._config)
        router = Router()
        halted = Signal()
        links_idle = Signal()
        m.submodules.core = ResetInserter(halted)(core)
        m.submodules.router = ResetInserter(halted)(router)
        wiring.connect(m, core.tx, router.local_in)
        wiring.connect(m, router.local_out, core.rx)
        for name in link_members(STEPS):
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(router, name))
        m.d.sync += [halted.eq(self.halt), links_idle.eq(router.idle)]
        m.d.comb += [
            router.west_edge.eq(self.west_edge),
            self.idle.eq((core.idle & links_idle) | halted),
            *(getattr(self, name).eq(getattr(core, name)) for name in _REPORTED),
        ]
        return m


class Mesh(Block):
    """Columns x rows tiles. The host enters tile (0, 0) from the west and leaves it to the north.

    Ports: `from_host` and `to_host` (Packet streams), `halt`, and `report`. A packet that leaves
    by any other edge is dropped and reported.
    Latency: 1 cycle a hop. `report` shows every tile as it was 3 cycles ago, all at the same
    instant, so a packet between two tiles cannot hide from `idle`.
    Throughput: one packet a cycle on each link.
    """

    REPORT_LATENCY = 3

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "from_host": In(word_stream(Packet)),
                "to_host": Out(word_stream(Packet)),
                "halt": In(1),
                "report": Out(report_layout(config)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        columns, rows = self._config.mesh
        ports = wiring.Signature(tile_members(self._config))
        tiles: dict[tuple[int, int], Any] = {
            (x, y): ports.create(path=(f"tile_{x}_{y}",))
            for y, x in product(range(rows), range(columns))
        }
        lost: dict[int, list[Any]] = {y: [] for y in range(rows)}
        for (x, y), tile in tiles.items():
            m.submodules[f"tile_{x}_{y}"] = instance(TILE, tile, self._config)
            m.d.comb += [tile.west_edge.eq(x == 0), tile.halt.eq(self.halt)]
            for side, (dx, dy) in STEPS.items():
                out = getattr(tile, f"{side}_out")
                if neighbour := tiles.get((x + dx, y + dy)):
                    wiring.connect(m, out, getattr(neighbour, f"{OPPOSITE[side]}_in"))
                elif (x, y, side) == (0, 0, "north"):
                    wiring.connect(m, out, wiring.flipped(self.to_host))
                    lost[y].append(out.valid & (out.p.kind < Kind.RESULT))
                else:
                    m.d.comb += out.ready.eq(1)
                    lost[y].append(out.valid)
        wiring.connect(m, wiring.flipped(self.from_host), tiles[0, 0].west_in)

        by_row = [Signal(report_layout(self._config), name=f"row{y}") for y in range(rows)]
        for y, row in enumerate(by_row):
            self._merge(m, row, [tiles[x, y] for x in range(columns)], lambda t, n: t.activity[n])
            m.d.sync += row.faults[-1].eq(any_of(lost[y]))
        self._merge(m, self.report, by_row, lambda row, name: row[name])
        return m

    def _merge(self, m: Module, total: Any, parts: list[Any], count: Any) -> None:
        def tree(values: list[Any]) -> Any:
            half = len(values) // 2
            return tree(values[:half]) + tree(values[half:]) if half else values[0]

        for name, _ in activity_layout(self._config):
            m.d.sync += total[name].eq(tree([count(part, name) for part in parts]))
        faults = Cat(any_of(part.faults[n] for part in parts) for n in range(len(parts[0].faults)))
        m.d.sync += [
            total.faults.eq(faults),
            total.overflow.eq(any_of(part.overflow for part in parts)),
            total.idle.eq(Cat(part.idle for part in parts).all()),
        ]
