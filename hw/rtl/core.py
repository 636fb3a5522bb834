"""One core."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.core_scu import CoreSCU
from hw.rtl.esu.esu import ESU
from hw.rtl.fire.scan import FireScan
from hw.rtl.lanes.lanes import Lanes
from hw.rtl.lib.banks import share_memory
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import history_of, named, register, transfers
from hw.rtl.lib.memory_ports import (
    ReadPort,
    WritePort,
    new_read_port,
    new_write_port,
    patient_port,
    share_port,
)
from hw.rtl.lib.packets import event_packet
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.edges import TALLIED
from sw_model.formats.words import (
    ADDRESS_BITS,
    QUAD,
    TABLE_WORDS,
    Access,
    EventBody,
    Fault,
    Kind,
    NextWord,
    Packet,
    Trigger,
)

FAULT_BITS = 4  # a core detects the first four of `Fault`
# A packet that has arrived needs no address, and the kinds that go to the host never arrive.
_QUEUED = data.StructLayout({"body": EventBody.width(), "kind": 2})


def activity_layout(config: Config) -> data.StructLayout:
    """What one core adds to each counter in a cycle."""
    widths = dict.fromkeys(TALLIED, 1)
    return data.StructLayout(widths | {"synapses": config.lanes.bit_length()})


class Core(wiring.Component):
    """A memory, and the blocks that update and fire the neurons in it.

        rx --> queue --> ESU --> lanes --> memory --> fire scan --> SCU --> tx
                 ^------------- events for this core -----------------+

    Ports: `rx` and `tx` (Packet streams), and the registered `faults` (pulses), `overflow`
    (pulses), `activity` and `idle`. `rx` always drains, whatever `tx` is waiting for. At most one
    READ may be unanswered. Events for the core's own populations never reach `tx`.
    Latency: about 30 cycles from an event to its first write. Throughput: one beat a cycle,
    less bank conflicts.
    """

    rx: stream.Interface
    tx: stream.Interface
    faults: Signal
    overflow: Signal
    activity: data.View
    idle: Signal

    def __init__(self, config: Config) -> None:
        self._config = config
        self._queue = Queue(_QUEUED, config.queue_depth)
        self._esu = ESU(config, in_core=True)
        self._lanes = Lanes(config)
        self._scan = FireScan(config)
        self._scu = CoreSCU(config)
        # The answer to the host's READ, until it has left.
        self._has_reply = Signal(name="has_reply")
        self._reply = register(32, "reply")
        self._is_loading = Signal(name="is_loading")  # a write of the host's waits for its bank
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

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = self._queue
        m.submodules.esu = esu = self._esu
        m.submodules.lanes = lanes = self._lanes
        m.submodules.scan = scan = self._scan
        m.submodules.scu = scu = self._scu
        wiring.connect(m, esu.beat, lanes.beat)
        wiring.connect(m, scan.fire, scu.fire)
        m.d.comb += scan.updated.valid.eq(lanes.write.mask.any())
        m.d.comb += scan.updated.address.eq(lanes.write.addr)

        # The host shares `write` with the scan, and `read` with the scan and the SCU.
        read, write = new_read_port("read"), new_write_port("write")
        by_priority = {
            "update": lanes.write,
            "states": lanes.states,
            "weights": lanes.weights,
            "descriptors": esu.mem,
            "write": write,
            "read": read,
            "channels": scan.tables,
        }
        memory = share_memory(m, self._config, by_priority)

        is_written = named(m, "is_written", write.mask == 0)
        m.d.comb += scu.begins.eq(scan.begins)
        if esu.merges:
            wiring.connect(m, lanes.terms, esu.terms)
            m.d.comb += esu.forget.eq(self._is_loading & (write.addr < TABLE_WORDS))
        self._dispatch(m, read, write, is_written)
        packet = event_packet(m, scu.event.p)
        is_own = scu.is_local
        stays = self._enqueue(m, packet, scu.event.valid & is_own)
        leaves = self._transmit(m, packet, scu.event.valid & ~is_own)
        m.d.comb += scu.event.ready.eq(Mux(is_own, stays, leaves))

        blocks_are_idle = esu.idle & lanes.idle & scan.idle & scu.idle
        holds_packet = self.rx.valid | self._queue.get.valid | self._has_reply
        m.d.sync += [
            self.faults.eq(esu.fault | scan.fault | Mux(memory.out_of_range, Fault.BAD_ADDRESS, 0)),
            self.overflow.eq(lanes.overflow | scan.overflow),
            self.idle.eq(blocks_are_idle & is_written & ~holds_packet),
        ]
        self._count_activity(m)
        # Its blocks and its reports take a cycle or two to come to rest.
        was_busy = history_of(m, "was_busy", ~self.idle, 2)
        self.is_awake = self.rx.valid | ~self.idle | was_busy.any()
        return m

    def _dispatch(self, m: Module, read: ReadPort, write: WritePort, is_written: Value) -> None:
        """Hands the oldest packet to the block that its kind is for."""
        head, event, trigger = self._queue.get, self._esu.event, self._scan.trigger
        access = view(Access, head.p.body)

        def is_a(kind: Kind) -> Value:
            return head.valid & (head.p.kind == kind)

        m.d.comb += event.valid.eq(is_a(Kind.EVENT))
        m.d.comb += event.p.eq(view(EventBody, head.p.body))
        # Scans and reads must not overtake the host's last write.
        m.d.comb += trigger.valid.eq(is_a(Kind.FIRE) & is_written)
        m.d.comb += trigger.p.eq(view(Trigger, head.p.body))
        has_read = self._read(m, read, access, is_a(Kind.READ) & is_written)
        has_written = self._write(m, write, head.p.body, is_a(Kind.WRITE))
        m.d.comb += head.ready.eq(transfers(event) | transfers(trigger) | has_read | has_written)

    def _read(self, m: Module, read: ReadPort, access: data.View, is_asked: Value) -> Value:
        """The host borrows the scan's read port. Returns whether its read is done."""
        host = new_read_port("host")
        share_port(m, read, [patient_port(m, "peek", host), self._scan.states, self._scu.mem])
        m.d.comb += host.addr.eq(access.address)
        with m.FSM(name="host_read") as fsm:
            # Waiting a cycle keeps the queue's head out of the banks' arbitration.
            with m.State("WAIT"):
                with m.If(is_asked):
                    m.next = "READ"
            with m.State("READ"):
                m.d.comb += host.valid.eq(1)
                with m.If(host.ready):
                    m.next = "WORD_ARRIVES"
            with m.State("WORD_ARRIVES"):
                m.d.sync += self._reply.eq(host.data.word_select(access.upper, 32))
                m.d.sync += self._has_reply.eq(1)
                m.next = "WAIT"
        return fsm.ongoing("WORD_ARRIVES")

    def _write(self, m: Module, write: WritePort, body: Value, is_asked: Value) -> Value:
        """Passes the writes of the host and of the fire scan through one register.

        The host's go first. Returns whether the one that it asks for is taken in this cycle.
        """
        scan, access, short = self._scan.write, view(Access, body), view(NextWord, body)
        address = register(ADDRESS_BITS, "write_address")
        # The word's last quarter repeats its second, or is zero.
        word = register(len(short.data), "write_word")
        is_short = register(1, "write_is_short")
        last_loaded = register(ADDRESS_BITS)
        loaded = named(m, "loaded", Mux(short.is_next, last_loaded + 1, access.address))
        has_room = named(m, "write_has_room", (write.mask == 0) | write.ready)
        with m.If(has_room & is_asked):
            half = Mux(access.upper, Const(0b1100, QUAD), Const(0b0011, QUAD))
            m.d.sync += write.mask.eq(Mux(short.is_next, Const(0b1111, QUAD), half))
            m.d.sync += address.eq(loaded)
            m.d.sync += last_loaded.eq(loaded)
            m.d.sync += word.eq(Mux(short.is_next, short.data, access.data.replicate(2)))
            m.d.sync += is_short.eq(short.is_next)
        with m.Elif(has_room):
            m.d.comb += scan.ready.eq(1)
            m.d.sync += write.mask.eq(scan.mask)
            with m.If(if_needed(scan.mask.any())):
                m.d.sync += address.eq(scan.addr)
                m.d.sync += word.eq(scan.data)  # it has the same value in each lane
                m.d.sync += is_short.eq(0)
        with m.If(has_room):
            m.d.sync += self._is_loading.eq(is_asked)
        m.d.comb += self._scan.loaded.valid.eq(has_room & is_asked)
        m.d.comb += self._scan.loaded.address.eq(loaded)
        m.d.comb += write.addr.eq(address)
        m.d.comb += write.data.eq(Cat(word, Mux(is_short, 0, word[16:32])))
        return has_room & is_asked

    def _enqueue(self, m: Module, own: data.View, own_waits: Value) -> Value:
        """The core's own events take turns with `rx`. Returns whether one can enter the queue."""
        rx, put = self.rx, self._queue.put
        is_own_turn = Signal()
        with m.If(is_own_turn):
            m.d.comb += put.valid.eq(own_waits)
            m.d.comb += put.p.body.eq(own.body)
            m.d.comb += put.p.kind.eq(Kind.EVENT)
            with m.If(put.ready & rx.valid):
                m.d.sync += is_own_turn.eq(0)
        with m.Else():
            m.d.comb += put.valid.eq(rx.valid)
            m.d.comb += put.p.body.eq(rx.p.body)
            m.d.comb += put.p.kind.eq(rx.p.kind)
            m.d.comb += rx.ready.eq(put.ready)
            with m.If(put.ready & own_waits):
                m.d.sync += is_own_turn.eq(1)
        return is_own_turn & put.ready

    def _transmit(self, m: Module, event: data.View, event_waits: Value) -> Value:
        """A reply slips in between two events. Returns whether an event can leave."""
        tx = self.tx
        is_replying = Signal()
        with m.If(is_replying):
            m.d.comb += tx.valid.eq(1)
            m.d.comb += tx.p.body.eq(self._reply)
            m.d.comb += tx.p.kind.eq(Kind.REPLY)
            with m.If(tx.ready):
                m.d.sync += is_replying.eq(0)
                m.d.sync += self._has_reply.eq(0)
        with m.Else():
            m.d.comb += tx.valid.eq(event_waits)
            m.d.comb += tx.p.eq(event)
            m.d.sync += is_replying.eq(self._has_reply & (~event_waits | tx.ready))
        return ~is_replying & tx.ready

    def _count_activity(self, m: Module) -> None:
        lanes, event, activity = self._lanes, self._scu.event, self.activity
        is_starved = ~lanes.started.any() & ~lanes.hazard
        m.d.sync += [
            activity.events.eq(transfers(event)),
            activity.filtered_events.eq(self._scu.filtered),
            activity.synapses.eq(sum(lanes.started)),
            activity.beats.eq(lanes.started.any()),
            activity.hazard_stalls.eq(lanes.hazard),
            activity.bank_stalls.eq(is_starved & lanes.waiting),
            activity.setup_stalls.eq(is_starved & ~lanes.waiting & ~self._esu.idle),
            activity.link_stalls.eq(event.valid & ~event.ready),
        ]
