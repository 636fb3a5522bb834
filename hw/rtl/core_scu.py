"""The SCU as a core has it. The loop's body is that of `scu.py`.

All neurons of a window have the same axons. So this SCU reads them ahead of the neurons, which
hides the latency of a core's memory, and reads them only once if they are few.
"""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import (
    Rota,
    copy_fields,
    count,
    history_of,
    named,
    one_of,
    register,
    transfers,
)
from hw.rtl.lib.memory_ports import READ_LATENCY, read_port
from hw.rtl.lib.queue import Queue
from hw.rtl.lib.words import layout, view, word_stream
from hw.rtl.scu import PROJECTION, SOURCE, detect_hit, gen_event, project
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, AXONS_AT_HAND, HOST_ID, Axon, Event, Firing

_TURN = data.StructLayout({"axon": layout(Axon), "is_last": 1})


def _is_local(axon: data.View) -> Value:
    return (axon.ad_x == 0) & (axon.ad_y == 0) & (axon.id_p != HOST_ID)


class AxonRing(wiring.Component):
    """Offers the axons of one window, from the first to the last, over and over.

    Up to AXONS_AT_HAND stay in its slots. More than that are read anew in each round.
    Ports: all are listed below. `address` and `count` are taken with `restart`, which must wait
    until it `is_quiet`.
    Latency: 5 cycles from `restart`. Throughput: one axon a cycle, or four in five if they are
    read anew.
    """

    restart: In(1)
    address: In(ADDRESS_BITS)
    count: In(8)  # not zero
    is_wanted: In(1)  # it reads only while this is high
    is_quiet: Out(1)  # no read is under way

    turn: Out(stream.Signature(_TURN))
    mem: Out(read_port())

    def elaborate(self, platform: object) -> Module:
        m = Module()
        mem, turn = self.mem, self.turn
        slots = [register(_TURN, f"slot{n}") for n in range(AXONS_AT_HAND)]
        first_address = register(ADDRESS_BITS)
        axon_count = register(8)
        all_stay = register(1)

        # Reading.
        address = register(ADDRESS_BITS)
        left = register(8)  # in this round
        has_all = register(1)
        taken_slots = register(AXONS_AT_HAND)  # by axons that are here or on their way
        reads = named(m, "reads", mem.valid & mem.ready)
        ends_round = named(m, "ends_round", left == 1)
        granted = history_of(m, "granted", reads, READ_LATENCY)
        m.d.comb += mem.valid.eq(self.is_wanted & ~has_all & ~taken_slots[-1])
        m.d.comb += mem.addr.eq(address)
        m.d.comb += self.is_quiet.eq(~granted.any())
        with m.If(reads):
            m.d.sync += address.eq(Mux(ends_round, first_address, address + 1))
            m.d.sync += left.eq(Mux(ends_round, axon_count, left - 1))
            m.d.sync += has_all.eq(ends_round & all_stay)
        frees = named(m, "frees", transfers(turn) & ~all_stay)
        count(m, taken_slots, up=reads, down=frees)

        # The slots are filled in turn, and used in turn.
        filled, used = Rota(AXONS_AT_HAND, "filled"), Rota(AXONS_AT_HAND, "used")
        is_full = Signal(AXONS_AT_HAND)
        is_last = history_of(m, "was_last", ends_round, READ_LATENCY)[-1]
        fills = named(m, "fills", Mux(granted[-1], filled.bits, 0))
        for is_filled, slot in zip(fills, slots, strict=True):
            with m.If(is_filled):
                m.d.sync += slot.axon.eq(view(Axon, mem.data))
                m.d.sync += slot.is_last.eq(is_last)
        m.d.sync += is_full.eq(fills | (is_full & ~Mux(frees, used.bits, 0)))
        m.d.comb += turn.valid.eq((is_full & used.bits).any())
        m.d.comb += turn.p.eq(
            one_of(zip(used.bits, (slot.as_value() for slot in slots), strict=True))
        )
        filled.advance(m, when=granted[-1])
        used.advance(m, when=transfers(turn))
        with m.If(transfers(turn) & all_stay & turn.p.is_last):
            used.restart(m)

        with m.If(self.restart):
            filled.restart(m)
            used.restart(m)
            m.d.sync += [
                first_address.eq(self.address),
                axon_count.eq(self.count),
                all_stay.eq(self.count <= AXONS_AT_HAND),
                address.eq(self.address),
                left.eq(self.count),
                has_all.eq(0),
                taken_slots.eq(0),
                is_full.eq(0),
            ]
        return m


class CoreSCU(wiring.Component):
    """Turns a firing neuron into one event for each axon that hits.

        fire --> neurons --+--> shift, add --> hit? --> event
        mem ---> ring -----+

    Ports: those of `SCU`, but `mem` waits READ_LATENCY for its words; `is_local` (the event is for
    this core); and `begins`, a pulse before the first neuron of each window. From then on `fire`
    must show the window's axons, even while it is not valid.
    Latency: 2 cycles from taking a neuron to its first event, and 4 more for a window's first.
    Throughput: the ring's, also from one neuron to the next.
    """

    fire: In(word_stream(Firing))
    event: Out(word_stream(Event))
    mem: Out(read_port())
    is_local: Out(1)
    begins: In(1)
    filtered: Out(1)
    idle: Out(1)

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._config = config

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.neurons = neurons = Queue(SOURCE)
        m.submodules.ring = ring = AxonRing()
        wiring.connect(m, ring.mem, wiring.flipped(self.mem))
        neuron, turn = neurons.get, ring.turn
        is_restarting = self._take_neuron(m, neurons, ring)

        running = Signal()
        projected = register(PROJECTION)
        axon = register(layout(Axon))
        v = register(16)
        projection = project(m, neuron.p, turn.p.axon)
        hit = detect_hit(m, self._config, projected, axon)
        with m.If(~running | self.event.ready):
            m.d.comb += turn.ready.eq(neuron.valid)
            m.d.comb += neuron.ready.eq(turn.valid & turn.p.is_last)
            m.d.sync += running.eq(neuron.valid & turn.valid)
            with m.If(if_needed(neuron.valid)):
                m.d.sync += projected.eq(projection)
                m.d.sync += axon.eq(turn.p.axon)
                m.d.sync += v.eq(neuron.p.v)
                m.d.sync += self.is_local.eq(_is_local(turn.p.axon))
        with m.Elif(~hit):  # a miss has no event to wait with
            m.d.sync += running.eq(0)

        gen_event(m, self.event.p, projected, axon, v)
        m.d.comb += self.event.valid.eq(running & hit)
        m.d.comb += self.filtered.eq(running & ~hit)
        m.d.comb += self.idle.eq(~neuron.valid & ~running & ring.is_quiet & ~is_restarting)
        self.is_awake = self.fire.valid | self.begins | ~self.idle
        return m

    def _take_neuron(self, m: Module, neurons: Queue, ring: AxonRing) -> Value:
        """A window's neurons wait until the last window's are done. Returns whether they must."""
        fire = self.fire
        is_restarting = Signal()
        m.d.sync += is_restarting.eq(self.begins | (is_restarting & ~ring.restart))
        copy_fields(m, "comb", neurons.put.p, fire.p, SOURCE)
        m.d.comb += [
            neurons.put.valid.eq(fire.valid & ~is_restarting & (fire.p.axon_count != 0)),
            fire.ready.eq(neurons.put.ready & ~is_restarting),
            ring.address.eq(fire.p.axons),
            ring.count.eq(fire.p.axon_count),
            ring.restart.eq(is_restarting & ~neurons.get.valid & ring.is_quiet),
            ring.is_wanted.eq(neurons.get.valid),
        ]
        return is_restarting
