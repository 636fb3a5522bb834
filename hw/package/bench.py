"""A self-checking bench in plain Verilog, and its vectors."""

from typing import Any

from hw.package import vectors
from hw.package.text import render
from hw.rtl.lib.ports import Port, reset_name
from sw_model.formats.config import Config

# The stream that goes in, the stream that comes out, and their vectors.
_BENCHES = {
    "scu": ("fire_", "event_", vectors.scu_vectors),
    "esu": ("event_", "beat_", vectors.esu_vectors),
    "core": ("rx_", "tx_", vectors.core_vectors),
    "top": ("s_axis_t", "m_axis_t", vectors.top_vectors),
}
_PAYLOAD_BITS = 96


def _payload(ports: list[Port], stream: str) -> dict[str, int]:
    """The width of each field, lowest first."""
    own = {p.name.removeprefix(stream): p.shape.width for p in ports if p.name.startswith(stream)}
    return {name: width for name, width in own.items() if name not in ("valid", "ready", "last")}


def _packed(payload: Any, fields: dict[str, int]) -> int:
    if not isinstance(payload, dict):
        return payload
    word = 0
    for name, width in reversed(fields.items()):
        word = word << width | payload[name] % (1 << width)
    return word


def _hex(words: Any, bits: int) -> str:
    return "".join(f"{int(word):0{bits // 4}x}\n" for word in words)


def bench_files(block: str, config: Config, facts: dict[str, Any]) -> dict[str, str]:
    source, sink, make = _BENCHES[block]
    made, name = make(config), f"{facts['top']}_tb"
    sent, taken = (_payload(facts["ports"], stream) for stream in (source, sink))
    acts = (act << _PAYLOAD_BITS | _packed(payload, sent) for act, payload in made.acts)
    streams = dict(source=source, sink=sink, sent=sent, taken=taken, payload_bits=_PAYLOAD_BITS)
    files = {
        f"{name}.v": render("bench.v", **facts, **streams, made=made, reset=reset_name(config)),
        f"{name}_acts.hex": _hex(acts, _PAYLOAD_BITS + 4),
        f"{name}_expected.hex": _hex((_packed(p, taken) for p in made.expected), _PAYLOAD_BITS),
    }
    return files | ({f"{name}_memory.hex": _hex(made.memory, 64)} if len(made.memory) else {})
