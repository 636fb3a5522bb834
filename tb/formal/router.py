"""A router sends every packet on once, in order, by the XY rule, and invents none."""

from amaranth import Cat, Const, Mux, Signal

from hw.rtl.lib.logic import any_of, same, transfers
from hw.rtl.lib.words import layout
from hw.rtl.noc.router import OPPOSITE, SIDES, STEPS, Router, link_in, link_out
from sw_model.formats.words import Kind, Packet
from tb.formal.properties import Properties


def way_out(packet, in_first_column):
    """The side by which a packet must leave, as its place in SIDES."""
    west, east, north, south, local = range(len(SIDES))
    along_x = Mux((packet.ad_x < 0) & ~packet.from_host, west, east)
    along_y = Mux((packet.ad_y < 0) & ~packet.from_host, north, south)
    by_address = Mux(packet.ad_x != 0, along_x, Mux(packet.ad_y != 0, along_y, local))
    return Mux(packet.kind >= Kind.RESULT, Mux(in_first_column, north, west), by_address)


def may_come(side, packet, in_first_column):
    """Whether XY routing can bring the packet in from that side."""
    for_host, from_host = packet.kind >= Kind.RESULT, packet.from_host
    x, y = packet.ad_x, packet.ad_y
    return {
        "west": ~for_host & (from_host | (x >= 0)),
        "east": for_host | (~from_host & (x <= 0)),
        "north": ~for_host & (x == 0) & (from_host | (y >= 0)),
        "south": Mux(for_host, in_first_column, (x == 0) & ~from_host & (y <= 0)),
        "local": ~from_host,
    }[side]


def came_from(packet):
    """Three bits of each body are fixed, to name the side on which it came in."""
    return packet.body[:3]


class RouterProperties(Properties):
    def __init__(self, config):
        super().__init__(Router())

    def state(self, m, router):
        in_first_column = self.any_constant(1)
        self.assume(router.west_edge == in_first_column)
        counts = [self._follow(m, router, side, in_first_column) for side in SIDES]
        self.check(router.idle == (Cat(counts) == 0))
        self.cover(Cat(count == 2 for count in counts).all() & transfers(router.local_out))

        for side in SIDES:
            out = link_out(router, side)
            self.check(self.handshake(out.valid, out.ready, out.p)[1])
            self.check(came_from(out.p) < len(SIDES), when=out.valid)
            if side in OPPOSITE:  # what this router assumes of its neighbours, it gives them
                self.check(may_come(OPPOSITE[side], out.p, in_first_column), when=out.valid)

    def _follow(self, m, router, side, in_first_column):
        """Keeps the packets that came in on one side and have not left. Returns their number."""
        link, number = link_in(router, side), SIDES.index(side)

        def is_legal(packet):
            return (came_from(packet) == number) & may_come(side, packet, in_first_column)

        self.assume(is_legal(link.p), when=link.valid)
        count = Signal(2, name=f"{side}_count")
        packets = [Signal(layout(Packet), name=f"{side}_packet{rank}") for rank in range(2)]
        self.check_invariants(router.invariants(side, count, packets))
        for rank, packet in enumerate(packets):
            self.check(is_legal(packet), when=count > rank)

        oldest, leaves = packets[0], []
        for exit_number, exit_side in enumerate(SIDES):
            out = link_out(router, exit_side)
            is_its_way = (count != 0) & (way_out(oldest, in_first_column) == exit_number)
            is_offered = out.valid & (came_from(out.p) == number)
            self.check(out.valid, when=is_its_way)
            self.check(is_its_way & same(out.p, self._moved(oldest, exit_side)), when=is_offered)
            leaves.append(is_offered & out.ready)

        staying = count - any_of(leaves)
        m.d.sync += count.eq(staying + transfers(link))
        with m.If(any_of(leaves)):
            m.d.sync += oldest.eq(packets[1])
        for rank, packet in enumerate(packets):
            with m.If(transfers(link) & (staying == rank)):
                m.d.sync += packet.eq(link.p)
        return count

    def _moved(self, packet, side):
        """The packet as the next router must see it."""
        step_x, step_y = STEPS.get(side, (0, 0))
        moved = Signal(layout(Packet))
        self.m.d.comb += moved.eq(packet)
        with self.m.If(packet.kind < Kind.RESULT):
            self.m.d.comb += moved.ad_x.eq(packet.ad_x - Const(step_x))
            self.m.d.comb += moved.ad_y.eq(packet.ad_y - Const(step_y))
        return moved
