"""All that lies between a chip's mesh and its neighbours."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.edges.bridge import Bridge
from hw.rtl.edges.coordinator import BOARD_REPORT, Coordinator
from hw.rtl.edges.receiver import wires_layout
from hw.rtl.edges.surveyor import CHILDREN, Surveyor
from hw.rtl.lib.logic import any_of, history_of, named, reset_by
from hw.rtl.lib.ports import HasPorts
from hw.rtl.noc.mesh import JOINED, Mesh, places_along, report_layout, rim_signature
from hw.rtl.noc.router import STEPS, link_in, link_out
from sw_model.formats.config import Config
from sw_model.formats.edges import Message, credits_of
from sw_model.formats.layout import Word
from sw_model.formats.words import Packet

_CONTROL_CREDITS = 4


def bridges_on(config: Config, side: str) -> int:
    """One for each link, and last a control bridge."""
    return len(places_along(config, side)) + 1


def pin_members(config: Config) -> dict[str, wiring.Member]:
    """The ports that `--edges` adds to `top`."""
    members = {"joined": In(JOINED)}
    for side in STEPS:
        wires = wires_layout(config.edge_bits, bridges_on(config, side))
        members |= {f"{side}_in": In(wires), f"{side}_out": Out(wires)}
    return members


class Edges(wiring.Component):
    """A bridge for each link at the mesh's edges, and a control bridge on each side.

    The control bridges make a tree: south down the first column of chips, and east along each
    row. Its root is the chip with no neighbour to the west or north, which faces the host.

        host <--> chip --> chip
                   |
                   v
                  chip --> chip

    Ports: `joined` and the wires of each side; the mesh's `rim`, `report` and `halt`; and the host
    port's `flush` and `board`. On any other chip than the root, `board` says `flushing` for ever.
    Latency and throughput are those of the bridges and of the coordinator.
    """

    joined: data.View
    rim: HasPorts
    report: data.View
    halt: Signal
    flush: Signal
    board: data.View

    def __init__(self, config: Config) -> None:
        self._config = config
        others = {
            "rim": In(rim_signature(config)),
            "report": In(report_layout(config)),
            "halt": Out(1),
            "flush": In(1),
            "board": Out(BOARD_REPORT),
        }
        super().__init__(pin_members(config) | others)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        links = [bridge for side in STEPS for bridge in self._bridge_links(m, side)]
        controls = {
            side: self._bridge(
                m, side, bridges_on(self._config, side) - 1, Message, _CONTROL_CREDITS
            )
            for side in STEPS
        }
        surveyor = Surveyor(self._config)
        m.submodules.coordinator = coordinator = Coordinator()
        has_parent = self._join_parent(m, surveyor, coordinator, controls)
        self._join_children(m, surveyor, controls, has_parent)
        # A chip that is cut off from the root halts, and cuts off its own children.
        m.submodules.surveyor = reset_by(m, ~has_parent, surveyor)

        # The bridges are shown as they were at the same instant as the tiles.
        are_idle = Cat(bridge.idle for bridge in links).all()
        were_idle = history_of(m, "were_idle", are_idle, Mesh.REPORT_LATENCY)
        is_idle = named(m, "is_idle", self.report.idle & were_idle[-1])
        m.d.comb += [
            surveyor.report.eq(self.report),
            surveyor.report.idle.eq(is_idle),
            surveyor.lost_link.eq(any_of(own.goes_down for own in (*links, *controls.values()))),
            self.halt.eq(surveyor.halt),
            coordinator.flush.eq(self.flush),
            coordinator.is_idle_here.eq(is_idle),
            self.board.eq(coordinator.report),
        ]
        return m

    def _bridge(self, m: Module, side: str, number: int, word: type[Word], credits: int) -> Bridge:
        """A new one, on the wires with that number. The end that is nearer to the root leads."""
        edge_bits = self._config.edge_bits
        bridge = Bridge(word, edge_bits, credits, leads=side in CHILDREN)
        m.submodules[f"{side}{number}" if word is Packet else f"{side}_control"] = bridge
        inward, outward = (getattr(self, f"{side}_{way}") for way in ("in", "out"))
        for name, field in wires_layout(edge_bits):
            m.d.comb += bridge.inward[name].eq(inward[name].word_select(number, field.width))
            m.d.comb += outward[name].word_select(number, field.width).eq(bridge.outward[name])
        return bridge

    def _bridge_links(self, m: Module, side: str) -> list[Bridge]:
        bridges = []
        for number in range(len(places_along(self._config, side))):
            bridge = self._bridge(m, side, number, Packet, credits_of(self._config.edge_bits))
            wiring.connect(m, wiring.flipped(link_out(self.rim, f"{side}{number}")), bridge.put)
            wiring.connect(m, bridge.get, wiring.flipped(link_in(self.rim, f"{side}{number}")))
            m.d.comb += bridge.enable.eq(self.joined[side])
            bridges.append(bridge)
        return bridges

    def _join_parent(
        self, m: Module, surveyor: Surveyor, coordinator: Coordinator, controls: dict[str, Bridge]
    ) -> Value:
        """Returns whether the parent can be reached."""
        has_parent = Signal()

        def join(side: str) -> None:
            wiring.connect(m, controls[side].get, surveyor.parent_in)
            wiring.connect(m, surveyor.parent_out, controls[side].put)
            m.d.comb += controls[side].enable.eq(1)
            m.d.comb += has_parent.eq(controls[side].is_up)

        with m.If(self.joined.west):
            join("west")
        with m.Elif(self.joined.north):
            join("north")
        with m.Else():
            wiring.connect(m, coordinator.questions, surveyor.parent_in)
            wiring.connect(m, surveyor.parent_out, coordinator.replies)
            m.d.comb += has_parent.eq(1)
        return has_parent

    def _join_children(
        self, m: Module, surveyor: Surveyor, controls: dict[str, Bridge], has_parent: Value
    ) -> None:
        has_child = {"east": self.joined.east, "south": self.joined.south & ~self.joined.west}
        for number, side in enumerate(CHILDREN):
            wiring.connect(m, link_out(surveyor, side), controls[side].put)
            wiring.connect(m, controls[side].get, link_in(surveyor, side))
            m.d.comb += controls[side].enable.eq(has_child[side] & has_parent)
            m.d.comb += surveyor.has_child[number].eq(has_child[side])
            m.d.comb += surveyor.child_is_up[number].eq(controls[side].is_up)
