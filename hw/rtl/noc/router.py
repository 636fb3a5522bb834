"""The mesh router."""

from typing import Any

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, any_of, layout, one_of, word_stream
from hw.rtl.lib.queue import Queue
from sw_model.formats.words import Kind, Packet

STEPS = {"west": (-1, 0), "east": (1, 0), "north": (0, -1), "south": (0, 1)}
OPPOSITE = {"west": "east", "east": "west", "north": "south", "south": "north"}
PORTS = (*STEPS, "local")


def link_members(ports: Any) -> dict[str, Any]:
    link = word_stream(Packet)
    return {
        f"{port}_{way}": flow(link) for port in ports for way, flow in (("in", In), ("out", Out))
    }


class Router(Block):
    """Routes in X first and then in Y, counting a packet's relative address down to zero.

    Packets for the host go west to the edge, then north. Both are XY paths, so the mesh cannot
    deadlock and keeps each sender's order.
    Ports: `PORT_in` and `PORT_out` (Packet streams) for west, east, north, south and local;
    `west_edge`, tied high in the first column; `idle`.
    Latency: 1 cycle. Throughput: one packet a cycle on each output; inputs take turns.
    """

    def __init__(self) -> None:
        super().__init__(link_members(PORTS) | {"west_edge": In(1), "idle": Out(1)})

    def _wishes(self, source: str, packet: Any) -> dict[str, Any]:
        """Which output a packet from `source` asks for. Exactly one of these is high."""
        to_host, in_x, in_y = packet.kind >= Kind.RESULT, packet.ad_x != 0, packet.ad_y != 0
        if source == "north":
            return {"south": in_y, "local": ~in_y}
        if source == "south":
            return {"north": to_host | in_y, "local": ~to_host & ~in_y}
        if source == "west":
            straight, to_host = {"east": in_x}, Const(0, 1)
        elif source == "east":
            straight = {"west": (to_host & ~self.west_edge) | (~to_host & in_x)}
        else:
            straight = {
                "west": (to_host & ~self.west_edge) | (~to_host & packet.ad_x[-1]),
                "east": ~to_host & in_x & ~packet.ad_x[-1],
            }
        turns, up = ~to_host & ~in_x, packet.ad_y[-1] & ~packet.from_host
        return straight | {
            "north": (to_host & self.west_edge) | (turns & up),
            "south": turns & in_y & ~up,
            "local": turns & ~in_y,
        }

    def _arbitrate(self, m: Module, name: str, requests: Any, ready: Any) -> Any:
        """Round robin. A stalled winner stays first, so the payload holds."""
        count = len(requests)
        ahead = Signal(count, name=f"{name}_ahead")  # the inputs whose turn comes first
        both = Cat(requests & ahead, requests)
        firsts = Cat(both[n] & ~any_of(both[:n]) for n in range(2 * count))
        grants = Signal(count, name=f"{name}_grants")
        m.d.comb += grants.eq(firsts[:count] | firsts[count:])
        with m.If(requests.any()):
            m.d.sync += ahead.eq(
                Cat(any_of(grants[:n]) | (grants[n] & ~ready) for n in range(count))
            )
        return grants

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        heads, wishes = {}, {}
        for port in PORTS:
            m.submodules[f"{port}_queue"] = queue = Queue(layout(Packet))
            wiring.connect(m, wiring.flipped(getattr(self, f"{port}_in")), queue.put)
            heads[port], wishes[port] = queue.get, self._wishes(port, queue.get.p)

        served: dict[str, list[Any]] = {port: [] for port in PORTS}
        for port in PORTS:
            out = getattr(self, f"{port}_out")
            sources = [source for source in PORTS if port in wishes[source]]
            requests = Cat(heads[source].valid & wishes[source][port] for source in sources)
            grants = self._arbitrate(m, port, requests, out.ready)
            chosen = Signal(layout(Packet), name=f"{port}_chosen")
            offers = [(grants[n], heads[source].p.as_value()) for n, source in enumerate(sources)]
            m.d.comb += [chosen.eq(one_of(offers)), out.valid.eq(requests.any()), out.p.eq(chosen)]
            for field, step in zip(("ad_x", "ad_y"), STEPS.get(port, (0, 0)), strict=True):
                if step:
                    with m.If(chosen.kind < Kind.RESULT):
                        m.d.comb += out.p[field].eq(chosen[field] - step)
            for n, source in enumerate(sources):
                served[source].append(grants[n] & out.ready)
        m.d.comb += [heads[port].ready.eq(any_of(served[port])) for port in PORTS]
        m.d.comb += self.idle.eq(~any_of(head.valid for head in heads.values()))
        return m
