"""How an event becomes a packet."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data

from hw.rtl.lib.words import layout
from sw_model.formats.words import HOST_ID, EventBody, Kind, Packet


def event_packet(m: Module, event: data.View) -> data.View:
    packet = Signal(layout(Packet))
    m.d.comb += [
        packet.body.eq(event.as_value()[: EventBody.width()]),
        packet.ad_x.eq(event.ad_x),
        packet.ad_y.eq(event.ad_y),
        packet.kind.eq(Mux(event.id_p == HOST_ID, Kind.RESULT, Kind.EVENT)),
    ]
    return packet
