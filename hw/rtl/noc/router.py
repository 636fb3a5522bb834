"""The mesh router."""

from collections.abc import Iterator, Mapping, Sequence

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.logic import any_of, implies, named, one_of
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, word_stream
from hw.rtl.noc.arbiter import RoundRobin
from sw_model.formats.words import Kind, Packet

STEPS = {"west": (-1, 0), "east": (1, 0), "north": (0, -1), "south": (0, 1)}
OPPOSITE = {"west": "east", "east": "west", "north": "south", "south": "north"}
SIDES = (*STEPS, "local")
LINK = word_stream(Packet)


def link_in(ports: object, side: str) -> stream.Interface:
    """Of a router or a tile."""
    return getattr(ports, f"{side}_in")


def link_out(ports: object, side: str) -> stream.Interface:
    return getattr(ports, f"{side}_out")


def is_for_host(packet: data.View) -> Value:
    return packet.kind >= Kind.RESULT


class Router(wiring.Component):
    """Routes in X first and then in Y, counting a packet's relative address down to zero.

    Packets for the host go west to the edge, then north. Both are XY paths, so the mesh cannot
    deadlock and keeps each sender's order.
    Ports: a Packet stream in and out on each side; `west_edge`, tied high in the first column;
    and `idle`.
    Latency: 1 cycle. Throughput: one packet a cycle on each output; inputs take turns.
    """

    west_in: In(LINK)
    west_out: Out(LINK)
    east_in: In(LINK)
    east_out: Out(LINK)
    north_in: In(LINK)
    north_out: Out(LINK)
    south_in: In(LINK)
    south_out: Out(LINK)
    local_in: In(LINK)
    local_out: Out(LINK)
    west_edge: In(1)
    idle: Out(1)

    def __init__(self) -> None:
        super().__init__()
        self._queues = {side: Queue(layout(Packet)) for side in SIDES}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # For each output, the inputs that can reach it, and whether each wants it now.
        requests: dict[str, dict[str, Value]] = {side: {} for side in SIDES}
        for source, queue in self._queues.items():
            m.submodules[f"{source}_queue"] = queue
            wiring.connect(m, wiring.flipped(link_in(self, source)), queue.put)
            for side, is_wanted in self._ways_out(m, source, queue.get.p).items():
                requests[side][source] = queue.get.valid & is_wanted

        leaves = [self._drive_output(m, side, requests[side]) for side in SIDES]
        for source, queue in self._queues.items():
            m.d.comb += queue.get.ready.eq(any_of(own[source] for own in leaves if source in own))
        m.d.comb += self.idle.eq(~any_of(queue.get.valid for queue in self._queues.values()))
        self.is_awake = ~self.idle | any_of(link_in(self, side).valid for side in SIDES)
        return m

    def _ways_out(self, m: Module, source: str, packet: data.View) -> dict[str, Value]:
        """The outputs that XY routing can lead to from `source`. The packet wants exactly one."""
        to_host = named(m, f"{source}_to_host", is_for_host(packet))
        in_x = named(m, f"{source}_in_x", packet.ad_x != 0)
        in_y = named(m, f"{source}_in_y", packet.ad_y != 0)
        if source == "north":
            return {"south": in_y, "local": ~in_y}
        if source == "south":
            return {"north": to_host | in_y, "local": ~to_host & ~in_y}

        # The host's own addresses are unsigned, so they never lead north.
        leads_north = (packet.ad_y < 0) & ~packet.from_host
        turns = {"north": leads_north, "south": in_y & ~leads_north, "local": ~in_y}
        turns = {side: ~in_x & wanted for side, wanted in turns.items()}
        if source == "west":
            return {"east": in_x, **turns}

        along_x = (
            {"west": in_x}
            if source == "east"
            else {"west": packet.ad_x < 0, "east": packet.ad_x > 0}
        )
        by_address = {**along_x, **turns}
        ways = {side: ~to_host & wanted for side, wanted in by_address.items()}
        ways["west"] |= to_host & ~self.west_edge
        ways["north"] |= to_host & self.west_edge
        return ways

    def _drive_output(
        self, m: Module, side: str, requests: Mapping[str, Value]
    ) -> dict[str, Value]:
        """Returns, for each input that can reach this side, whether its packet leaves by it now."""
        out = link_out(self, side)
        m.submodules[f"{side}_arbiter"] = arbiter = RoundRobin(len(requests))
        m.d.comb += arbiter.requests.eq(Cat(requests.values()))
        m.d.comb += arbiter.ready.eq(out.ready)
        grants = dict(zip(requests, arbiter.grants, strict=True))

        chosen = Signal(layout(Packet), name=f"{side}_chosen")
        offers = (
            (grant, self._queues[source].get.p.as_value()) for source, grant in grants.items()
        )
        m.d.comb += chosen.eq(one_of(offers))
        m.d.comb += out.valid.eq(arbiter.requests.any())
        m.d.comb += out.p.eq(chosen)
        # In a packet for the host, the address is a tag, which must arrive as it is.
        step_x, step_y = STEPS.get(side, (0, 0))
        with m.If(~is_for_host(chosen)):
            if step_x:
                m.d.comb += out.p.ad_x.eq(chosen.ad_x - step_x)
            if step_y:
                m.d.comb += out.p.ad_y.eq(chosen.ad_y - step_y)
        return {source: grant & out.ready for source, grant in grants.items()}

    def invariants(self, side: str, count: Value, packets: Sequence[data.View]) -> Iterator[Value]:
        """For proofs: it holds the first `count` of these packets, which came in on this side."""
        queue = self._queues[side]
        yield from queue.invariants()
        yield queue.level == count
        for rank, packet in enumerate(packets):
            yield implies(count > rank, queue.item(rank) == packet.as_value())
