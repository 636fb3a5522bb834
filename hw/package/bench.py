"""A self-checking bench in plain Verilog, and its vectors."""

from collections.abc import Iterable
from math import prod

from hw.flow.board import TICKS, host_ports
from hw.flow.verilog import heading
from hw.package import vectors
from hw.package.bridge_test import bench_chips, board_vectors
from hw.package.text import render
from hw.rtl.lib.ports import Port, reset_name
from sw_model.formats.config import Config
from sw_model.formats.registers import REGISTERS, Peek, Status
from sw_model.formats.words import Kind, Packet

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


def _packed(payload: vectors.Payload, fields: dict[str, int]) -> int:
    if isinstance(payload, int):
        return payload
    word = 0
    for name, width in reversed(fields.items()):
        word = word << width | payload[name] % (1 << width)
    return word


def _hex(words: Iterable[int], bits: int) -> str:
    return "".join(f"{int(word):0{bits // 4}x}\n" for word in words)


def bench_files(block: str, top: str, ports: list[Port], config: Config) -> dict[str, str]:
    """`top` is the name of the block's module."""
    return _bench(block, top, ports, config, _BENCHES[block][2](config))


def board_bench_files(board: str, config: Config) -> dict[str, str]:
    """`board` is the name of that module."""
    return _bench("top", board, host_ports(config), config, board_vectors(config), TICKS)


def _bench(
    block: str, top: str, ports: list[Port], config: Config, made: vectors.Vectors, ticks: int = 0
) -> dict[str, str]:
    source, sink, _ = _BENCHES[block]
    sent, taken = _payload(ports, source), _payload(ports, sink)
    bench = render(
        "bench.v",
        heading=heading(config),
        block=block,
        top=top,
        ports=ports,
        config=config,
        reset=reset_name(config),
        source=source,
        sink=sink,
        sent=sent,
        taken=taken,
        payload_bits=_PAYLOAD_BITS,
        made=made,
        ticks=ticks,
        chips=prod(bench_chips(config)),
        registers=REGISTERS,
        peeking=Status.fields()["peeking"],
        peek=Peek.fields(),
        kind=Packet.fields()["kind"],
        end_kind=int(Kind.END),
    )
    acts = (act << _PAYLOAD_BITS | _packed(payload, sent) for act, payload in made.acts)
    expected = (_packed(payload, taken) for payload in made.expected)
    files = {
        f"{top}_tb.v": bench,
        f"{top}_tb_acts.hex": _hex(acts, _PAYLOAD_BITS + 4),
        f"{top}_tb_expected.hex": _hex(expected, _PAYLOAD_BITS),
    }
    if len(made.memory):
        files[f"{top}_tb_memory.hex"] = _hex(made.memory.tolist(), 64)
    return files
