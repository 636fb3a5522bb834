"""The mesh of tiles."""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import or_

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.core import FAULT_BITS, activity_layout
from hw.rtl.lib.logic import any_of
from hw.rtl.lib.ports import HasPorts, instance
from hw.rtl.noc.router import LINK, OPPOSITE, STEPS, is_for_host, link_in, link_out
from hw.rtl.noc.tile import TILE, TilePorts, tile_signature
from sw_model.formats.config import Config


def report_layout(config: Config) -> data.StructLayout:
    """Many tiles in one cycle. `faults` holds the first five of `Fault`; the last is NO_CORE."""
    extra_bits = (config.mesh[0] * config.mesh[1]).bit_length()
    counts = {name: field.width + extra_bits for name, field in activity_layout(config)}
    return data.StructLayout(
        {"activity": data.StructLayout(counts), "faults": FAULT_BITS + 1, "overflow": 1, "idle": 1}
    )


# Which sides of a chip have a neighbour.
JOINED = data.StructLayout(dict.fromkeys(STEPS, 1))


def places_along(config: Config, side: str) -> list[tuple[int, int]]:
    """The tiles on one side of the mesh, from the north or from the west."""
    columns, rows = config.mesh
    if side in ("west", "east"):
        return [(0 if side == "west" else columns - 1, y) for y in range(rows)]
    return [(x, 0 if side == "north" else rows - 1) for x in range(columns)]


def rim_signature(config: Config) -> wiring.Signature:
    """The links that leave the mesh, and those that enter it. `east0` is the first in the east."""
    links = {}
    for side in STEPS:
        for number in range(len(places_along(config, side))):
            links |= {f"{side}{number}_in": In(LINK), f"{side}{number}_out": Out(LINK)}
    return wiring.Signature(links)


class _TileWires(TilePorts, wiring.PureInterface):
    """The signals around one instance of the tile's module."""


class Mesh(wiring.Component):
    """Columns x rows tiles. The host enters tile (0, 0) from the west and leaves it to the north.

    Ports: `from_host` and `to_host` (Packet streams), `halt` and `hold` (for every tile), and
    `report`. A packet that leaves by any other edge is dropped and reported. With `edges`, a side
    that is `joined` has its links in `rim` instead.
    Latency: 1 cycle a hop. `report` shows every tile as it was 3 cycles ago, all at the same
    instant, so a packet between two tiles cannot hide from `idle`.
    Throughput: one packet a cycle on each link.
    """

    REPORT_LATENCY = 3

    from_host: stream.Interface
    to_host: stream.Interface
    halt: Signal
    hold: Signal
    report: data.View
    joined: data.View
    rim: HasPorts

    def __init__(self, config: Config) -> None:
        self._config = config
        members = {
            "from_host": In(LINK),
            "to_host": Out(LINK),
            "halt": In(1),
            "hold": In(1),
            "report": Out(report_layout(config)),
        }
        if config.edges:
            members |= {"joined": In(JOINED), "rim": Out(rim_signature(config))}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        columns, rows = self._config.mesh
        tiles = {}
        for y, x in product(range(rows), range(columns)):
            name = f"tile_{x}_{y}"
            tiles[x, y] = tile = _TileWires(tile_signature(self._config), path=(name,))
            m.submodules[name] = instance(TILE, tile, self._config)
            m.d.comb += tile.west_edge.eq(~self._is_joined("west") if x == 0 else 0)
            m.d.comb += tile.halt.eq(self.halt)
            m.d.comb += tile.hold.eq(self.hold)
        wiring.connect(m, wiring.flipped(self.from_host), tiles[0, 0].west_in)

        # The reports are gathered by row, and then over the rows, with a register after each.
        by_row = []
        for y in range(rows):
            lost = [own for x in range(columns) for own in self._link(m, tiles, x, y)]
            by_row.append(Signal(report_layout(self._config), name=f"row{y}"))
            self._gather(m, by_row[y], [tiles[x, y] for x in range(columns)])
            m.d.sync += by_row[y].faults[-1].eq(any_of(lost))
        self._gather(m, self.report, by_row)
        if self._config.edges:
            self._open_joined_sides(m, tiles)
        return m

    def _is_joined(self, side: str) -> Value:
        return self.joined[side] if self._config.edges else Const(0, 1)

    def _open_joined_sides(self, m: Module, tiles: dict[tuple[int, int], _TileWires]) -> None:
        """These connections come last, so they take the place of the host's and the dead ends."""
        for side in STEPS:
            with m.If(self.joined[side]):
                for number, place in enumerate(places_along(self._config, side)):
                    tile, name = tiles[place], f"{side}{number}"
                    wiring.connect(m, wiring.flipped(link_in(self.rim, name)), link_in(tile, side))
                    wiring.connect(
                        m, link_out(tile, side), wiring.flipped(link_out(self.rim, name))
                    )
        with m.If(self.joined.north):
            m.d.comb += self.to_host.valid.eq(0)

    def _link(
        self, m: Module, tiles: dict[tuple[int, int], _TileWires], x: int, y: int
    ) -> list[Value]:
        """Connects a tile's outputs. Returns, for each at an edge, whether it loses a packet."""
        lost = []
        for side, (step_x, step_y) in STEPS.items():
            out = link_out(tiles[x, y], side)
            if neighbour := tiles.get((x + step_x, y + step_y)):
                wiring.connect(m, out, link_in(neighbour, OPPOSITE[side]))
            elif (x, y, side) == (0, 0, "north"):
                wiring.connect(m, out, wiring.flipped(self.to_host))
                lost.append(out.valid & ~is_for_host(out.p) & ~self._is_joined(side))
            else:
                m.d.comb += out.ready.eq(1)
                lost.append(out.valid & ~self._is_joined(side))
        return lost

    def _gather(self, m: Module, total: data.View, parts: Sequence[TilePorts | data.View]) -> None:
        for name in activity_layout(self._config).members:
            m.d.sync += total.activity[name].eq(_sum([part.activity[name] for part in parts]))
        m.d.sync += [
            total.faults.eq(reduce(or_, (part.faults for part in parts))),
            total.overflow.eq(any_of(part.overflow for part in parts)),
            total.idle.eq(Cat(part.idle for part in parts).all()),
        ]


def _sum(values: Sequence[Value]) -> Value:
    """As a tree, which is shallower than a chain."""
    half = len(values) // 2
    return _sum(values[:half]) + _sum(values[half:]) if half else values[0]
