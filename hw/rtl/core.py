"""One core."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.esu import ESU
from hw.rtl.fire.scan import FireScan
from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lib.interfaces import (
    Block,
    layout,
    read_port,
    register,
    transfers,
    view,
    word_stream,
    write_port,
)
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.sram import share_memory, share_port
from hw.rtl.scu import SCU
from sw_model.formats.config import Config
from sw_model.formats.registers import COUNTERS
from sw_model.formats.words import (
    ADDRESS_BITS,
    HOST_ID,
    Access,
    Event,
    EventBody,
    Kind,
    Packet,
    Trigger,
)

FAULT_BITS = 4  # a core detects the first four of `Fault`
_QUEUED = data.StructLayout({"body": EventBody.width(), "kind": 2})


def activity_layout(config: Config) -> data.StructLayout:
    """What one core adds to each counter in a cycle."""
    widths = {name: 1 for name in COUNTERS if name != "cycles"}
    return data.StructLayout(widths | {"synapses": config.lanes.bit_length()})


def event_packet(m: Module, event: Any) -> Any:
    packet = Signal(layout(Packet))
    m.d.comb += [
        packet.as_value()[: Event.width()].eq(event),
        packet.kind.eq(Mux(event.id_p == HOST_ID, Kind.RESULT, Kind.EVENT)),
    ]
    return packet


class Core(Block):
    """Event queue -> ESU -> lanes -> SRAM -> fire scan -> SCU.

    Ports: `rx` and `tx` (Packet streams), and the registered `faults` (pulses), `overflow`
    (pulses), `activity` and `idle`. `rx` always drains, whatever `tx` is waiting for. At most one
    READ may be unanswered. Events for the core's own populations never reach `tx`.
    Latency: about 19 cycles from an event to its first write. Throughput: one beat a cycle,
    less bank conflicts.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "rx": In(word_stream(Packet)),
                "tx": Out(word_stream(Packet)),
                "faults": Out(FAULT_BITS),
                "overflow": Out(1),
                "activity": Out(activity_layout(config)),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.queue = queue = Queue(_QUEUED, self._config.queue_depth)
        m.submodules.esu = esu = ESU(self._config)
        m.submodules.lanes = lanes = Lanes(self._config)
        m.submodules.scan = scan = FireScan(self._config)
        m.submodules.scu = scu = SCU(self._config)
        wiring.connect(m, esu.beat, lanes.beat)
        wiring.connect(m, scan.fire, scu.fire)

        read = read_port().create(path=("read",))
        write: Any = write_port().create(path=("write",))
        tables = read_port().create(path=("tables",))
        share_port(m, tables, [esu.mem, scu.mem])
        users = {
            "update": lanes.write,
            "states": lanes.states,
            "weights": lanes.weights,
            "tables": tables,
            "write": write,
            "read": read,
        }
        memory = share_memory(m, self._config, users)

        head = queue.get
        has_reply = Signal()
        reply = register(32, "reply")
        kinds = {kind: head.valid & (head.p.kind == kind) for kind in Kind if kind < Kind.RESULT}
        # Reads and scans must not overtake the host's last write.
        written, access = ~write.mask.any(), view(Access, head.p.body)
        m.d.comb += [
            esu.event.valid.eq(kinds[Kind.EVENT]),
            esu.event.p.eq(view(EventBody, head.p.body)),
            scan.trigger.valid.eq(kinds[Kind.FIRE] & written),
            scan.trigger.p.eq(view(Trigger, head.p.body)),
        ]
        has_read = self._read(m, scan.mem, read, access, kinds[Kind.READ] & written, reply)
        has_written = self._write(m, scan.write, write, access, kinds[Kind.WRITE])
        m.d.comb += head.ready.eq(
            transfers(esu.event) | scan.trigger.valid | has_read | has_written
        )
        with m.If(has_read):
            m.d.sync += has_reply.eq(1)
        self._route(m, scu.event, queue.put, has_reply, reply)

        starved = ~lanes.started.any() & ~lanes.hazard
        counts = {
            "events": transfers(scu.event),
            "filtered_events": scu.filtered,
            "synapses": sum(lanes.started),
            "beats": lanes.started.any(),
            "hazard_stalls": lanes.hazard,
            "bank_stalls": starved & lanes.waiting,
            "setup_stalls": starved & ~lanes.waiting & ~esu.idle,
            "link_stalls": scu.event.valid & ~scu.event.ready,
        }
        quiet = esu.idle & lanes.idle & scan.idle & scu.idle & written & ~has_reply
        m.d.sync += [
            *(self.activity[name].eq(count) for name, count in counts.items()),
            self.faults.eq(Cat(esu.fault, memory.out_of_range) | scan.fault),
            self.overflow.eq(lanes.overflow | scan.overflow),
            self.idle.eq(quiet & ~head.valid & ~self.rx.valid),
        ]
        return m

    def _read(self, m: Module, scan: Any, read: Any, access: Any, asked: Any, reply: Any) -> Any:
        """The host borrows the scan's read port. Returns 'done'."""
        # A registered request keeps the queue's head out of the bank arbitration.
        reads = Signal()
        has_read = Signal()
        m.d.sync += [
            reads.eq(Mux(reads, ~read.ready, asked & ~has_read)),
            has_read.eq(reads & read.ready),
        ]
        m.d.comb += [
            read.valid.eq(reads | scan.valid),
            read.addr.eq(Mux(reads, access.address, scan.addr)),
            scan.ready.eq(read.ready & ~reads),
            scan.data.eq(read.data),
        ]
        with m.If(has_read):
            m.d.sync += reply.eq(read.data.word_select(access.upper, 32))
        return has_read

    def _write(self, m: Module, scan: Any, write: Any, access: Any, asked: Any) -> Any:
        """The host's writes and the scan's pass through one register. Returns 'done'."""
        address, data = register(ADDRESS_BITS, "write_address"), register(32, "write_data")
        room = ~write.mask.any() | write.ready
        halves = Mux(access.upper, Const(0b1100, 4), Const(0b0011, 4))
        with m.If(room):
            m.d.sync += [
                write.mask.eq(Mux(asked, halves, scan.mask)),
                address.eq(Mux(asked, access.address, scan.addr)),
                data.eq(Mux(asked, access.data, scan.data[:32])),
            ]
        m.d.comb += [
            write.addr.eq(address),
            write.data.eq(data.replicate(2)),
            scan.ready.eq(room & ~asked),
        ]
        return asked & room

    def _route(self, m: Module, event: Any, put: Any, has_reply: Any, reply: Any) -> None:
        """Events go to the own queue, in turns with `rx`, or out, in turns with a reply."""
        rx, tx, packet = self.rx, self.tx, event_packet(m, event.p)
        is_own = (event.p.ad_x == 0) & (event.p.ad_y == 0) & (event.p.id_p != HOST_ID)
        stays, leaves = event.valid & is_own, event.valid & ~is_own

        own_turn = Signal()
        replying = Signal()
        with m.If(put.ready):
            m.d.sync += own_turn.eq(Mux(own_turn, ~rx.valid, stays))
        m.d.comb += [
            put.valid.eq(Mux(own_turn, stays, rx.valid)),
            put.p.body.eq(Mux(own_turn, packet.body, rx.p.body)),
            put.p.kind.eq(Mux(own_turn, Kind.EVENT, rx.p.kind)),
            rx.ready.eq(put.ready & ~own_turn),
            event.ready.eq(Mux(is_own, put.ready & own_turn, tx.ready & ~replying)),
            tx.valid.eq(leaves | replying),
        ]
        with m.If(replying):
            m.d.comb += [tx.p.body.eq(reply), tx.p.kind.eq(Kind.REPLY)]
            with m.If(tx.ready):
                m.d.sync += [replying.eq(0), has_reply.eq(0)]
        with m.Else():
            m.d.comb += tx.p.eq(packet)
            m.d.sync += replying.eq(has_reply & (~leaves | tx.ready))
