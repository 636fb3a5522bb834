"""What each port means, for the docs. A field's meaning comes from its word."""

from sw_model.formats.registers import COUNTERS
from sw_model.formats.words import Event, Firing, Packet

_STREAMS = {"fire": Firing, "event": Event, "rx": Packet, "tx": Packet}
_PORTS = {
    "mem_valid": "asks for a read; may be withdrawn",
    "mem_ready": "grants it",
    "mem_addr": "word address",
    "mem_data": "the word, in the cycle after the grant",
    "filtered": "pulses for each axon that hit detection drops",
    "idle": "nothing is under way",
    "fault": "pulses for a dropped event: the low bits of [`flags`](integration.md#registers)",
    "faults": "pulses: the low bits of [`flags`](integration.md#registers)",
    "overflow": "pulses when a value saturates",
    "beat_address": "word of the first four states",
    "beat_mask": "which lanes to update",
    "beat_weight_quad": "place of the weights, counted from address 0 in quads of their format",
    "beat_follows": "the weights lie right after those of this event's previous beat",
    "beat_direct": "`beat_weight_quad` is the weight itself, or two narrow ones, lower lane first",
    "beat_v": "the event's value",
    **{f"beat_{name}": "from the kernel descriptor" for name in ("format", "exponent", "update")},
    **{f"activity_{name}": f"this cycle's share of the counter `{name}`" for name in COUNTERS},
    "s_axis_tdata": "commands and their data",
    "s_axis_tlast": "ignored",
    "m_axis_tdata": "a Packet: a result, or the end of a frame",
    "m_axis_tlast": "marks the end of a frame",
    "s_axil_awprot": "ignored",
    "s_axil_arprot": "ignored",
    "joined": "tie it high if there is a chip on that side",
    "wire_clk": "the sender's clock, inverted. The other wires change as it falls",
    "wire_up": "the sender is out of reset, and listens",
    "wire_credit": "pulses for each word that the sender has taken out of its queue",
    "wire_valid": "`data` is a flit",
    "wire_data": "a piece of a word, the lowest bits first",
    "irq": "high while an enabled flag is set",
}


def meaning(port):
    stream, _, field = port.partition("_")
    if port in _PORTS:
        return _PORTS[port]
    if field.endswith(("valid", "ready")):
        return "handshake"
    return "AXI4-Lite" if port.startswith("s_axil") else _STREAMS[stream].fields()[field].doc
