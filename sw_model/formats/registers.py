"""The host port's registers, defined once. The RTL, SystemRDL and docs derive from this."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from sw_model.formats.layout import Word, bits
from sw_model.formats.version import RELEASE
from sw_model.formats.words import Fault

IDENTITY = 0x53594E43  # "SYNC"
REGISTER_ADDRESS_BITS = 8

COUNTERS = {
    "cycles": "cycles from a frame's first command to its end",
    "events": "events sent by all SCUs",
    "filtered_events": "events that hit detection dropped",
    "synapses": "neuron updates",
    "beats": "core cycles in which lanes started an update",
    "hazard_stalls": "core cycles in which a beat waited for an earlier write",
    "bank_stalls": "core cycles in which a beat waited for its weights or states",
    "setup_stalls": "core cycles in which the lanes waited for the ESU to set up an event",
    "link_stalls": "cycles in which an SCU's event waited for room",
}


@dataclass(frozen=True)
class Number(Word):
    value: int = bits(32, "the value")


@dataclass(frozen=True)
class Geometry(Word):
    columns: int = bits(5, "cores in a row, over all joined chips")
    rows: int = bits(5, "cores in a column, likewise")
    lanes: int = bits(5, "neuron lanes in a core")
    core_kb: int = bits(9, "kB of memory in a core")


@dataclass(frozen=True)
class Features(Word):
    """In the order of `Feature`."""

    int4: int = bits(1, "4-bit weights")
    sparse: int = bits(1, "sparse kernels")
    dilation: int = bits(1, "dilated kernels")
    table: int = bits(1, "tanh and sigmoid")
    windows: int = bits(1, "firing by windows and by pixels")


@dataclass(frozen=True)
class Control(Word):
    soft_reset: int = bits(1, "stop all work, and clear the flags and counters; SRAM is kept")
    clear_counters: int = bits(1, "set the counters to zero")
    discard: int = bits(1, "with `soft_reset`: drop all input before the `end` with `notes.tag`")
    echo: int = bits(1, "stays 1 once it is set, if the registers 0x24 to 0x2c exist")


@dataclass(frozen=True)
class Status(Word):
    idle: int = bits(1, "no command, packet, update or result is under way")
    in_frame: int = bits(1, "a frame has begun and not yet ended")
    peeking: int = bits(1, "peek_data is not yet valid")
    peek_failed: int = bits(1, "the last peek named a core or a word that does not exist")


@dataclass(frozen=True)
class Flags(Word):
    """The errors come first, in the order of `Fault`."""

    no_population: int = bits(1, "error: a packet named a missing population")
    bad_channel: int = bits(1, "error: an event's channel has no kernel descriptor")
    bad_descriptor: int = bits(1, "error: a descriptor holds an impossible value")
    bad_address: int = bits(1, "error: an access lay beyond a core's memory")
    no_core: int = bits(1, "error: a packet left the mesh")
    bad_command: int = bits(1, "error: the input stream held an unknown or damaged word")
    overflow: int = bits(1, "a value was saturated")
    frame_done: int = bits(1, "the answer to an `end` command has left m_axis")
    bad_crc: int = bits(1, "comes with `bad_command`: the input stream failed a CRC")
    lost_link: int = bits(1, "comes with `no_core`: a joined chip was reset, or its link went down")


@dataclass(frozen=True)
class EndBody(Word):
    """The body of an END packet."""

    flags: int = bits(16, "`flags` and `errors`, and `overflow` if any came since the last end")
    tag: int = bits(12, "of the `end` command")
    after_reset: int = bits(1, "it ends no frame, but what a soft reset has cut short")


def describe_faults(faults: Fault) -> str:
    """The message for a run in which the chip raised these flags."""
    docs = [Flags.fields()[str(fault.name).lower()].doc for fault in faults]
    causes = "; ".join(doc.removeprefix("error: ") for doc in docs)
    return f"the image is faulty: the chip reports that {causes}"


@dataclass(frozen=True)
class Peek(Word):
    upper: int = bits(1, "which half of the word")
    address: int = bits(15, "of the word")
    x: int = bits(4, "the core's column")
    y: int = bits(4, "the core's row")
    axons: int = bits(
        1, "read the axons of the last `input` from the host port's SRAM, and no core"
    )


@dataclass(frozen=True)
class Version(Word):
    patch: int = bits(8, "third number")
    minor: int = bits(8, "second number")
    major: int = bits(8, "first number")


@dataclass(frozen=True)
class Notes(Word):
    """The C driver has no memory of its own, so it keeps these in the chip."""

    tag: int = bits(12, "of the last call's `end`")
    busy: int = bits(1, "a call is under way, or has failed; a soft reset clears this")
    stale: int = bits(1, "the memory may be damaged, so the image must be loaded again")
    cleared: int = bits(1, "no frame has run since the states were cleared")
    empty: int = bits(1, "read only: no image has been loaded since any chip's reset port was used")


VERSION = Version(*map(int, reversed(RELEASE.split(".")))).pack()


class Register(NamedTuple):
    offset: int
    access: Literal["read", "read, write", "write 1 to act", "write 1 to clear"]
    word: type[Word]
    doc: str


REGISTERS = {
    "identity": Register(0x00, "read", Number, f"always {IDENTITY:#x}"),
    "geometry": Register(0x04, "read", Geometry, "what was generated"),
    "features": Register(0x08, "read", Features, "what was not left out"),
    "control": Register(0x0C, "write 1 to act", Control, "all but `echo` read as zero"),
    "status": Register(0x10, "read", Status, "what the chip is doing"),
    "flags": Register(0x14, "write 1 to clear", Flags, "what has happened"),
    "irq_enable": Register(0x18, "read, write", Flags, "which flags raise irq"),
    "peek": Register(
        0x1C, "read, write", Peek, "a write starts a read of memory, unless `peeking`"
    ),
    "peek_data": Register(0x20, "read", Number, "the half word that was read"),
    "version": Register(0x24, "read", Version, "the release of syncomp that generated the chip"),
    "errors": Register(0x28, "read", Flags, "each error of `flags` since the last soft reset"),
    "notes": Register(0x2C, "read, write", Notes, "what the C driver keeps between calls"),
} | {
    f"{name}_{half}": Register(0x40 + 8 * n + 4 * k, "read", Number, f"{doc}; {half} 32 bits")
    for n, (name, doc) in enumerate(COUNTERS.items())
    for k, half in enumerate(("low", "high"))
}
