"""The synapse computation unit."""

from typing import Any

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.interfaces import Block, layout, read_port, register, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.words import Axon, Event, Firing


class SCU(Block):
    """Turns a firing neuron into one event for each axon that hits.

    Ports: `fire` (Firing stream in), `event` (Event stream out), `mem` (reads axons),
    `filtered` (pulses for each axon that misses) and `idle`.
    Latency: 3 cycles from taking a neuron to its first event.
    Throughput: one axon a cycle, also from one neuron to the next of the same population. While
    `event` is stalled the SCU leaves `mem` alone. No output depends combinationally on an input.
    """

    def __init__(self, config: Config) -> None:
        self._hit_detection = config.hit_detection
        super().__init__(
            {
                "fire": In(word_stream(Firing)),
                "event": Out(word_stream(Event)),
                "mem": Out(read_port()),
                "filtered": Out(1),
                "idle": Out(1),
            }
        )

    def _corner(
        self, m: Module, name: str, source: Any, us: Any, offset: Any, k: Any, size: Any
    ) -> tuple[Value, Value]:
        """x_min or y_min, and whether it hits. `k` and `size` are stored less one."""
        upsampled = Signal(len(source) + 7, name=f"{name}_upsampled")
        corner = Signal(signed(11), name=f"{name}_min")
        m.d.comb += [upsampled.eq(source << us), corner.eq(upsampled[:9] + offset)]
        # No offset brings 512 or more back below 256.
        hit = ~upsampled[9:].any() & (corner < 256)
        if self._hit_detection:
            reaches_zero = corner[4:].all() & (corner[:4] + k)[4]
            hit &= Mux(corner[-1], reaches_zero, corner[3:8] <= size)
        return corner, hit

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        fire, event = self.fire, self.event

        # A neuron that cannot start at once waits here, so that `fire.ready` is a register.
        waiting = Signal()
        spare = register(layout(Firing), "spare")
        offered = Signal(layout(Firing))
        m.d.comb += [fire.ready.eq(~waiting), offered.eq(Mux(waiting, spare, fire.p))]
        m.d.sync += spare.eq(offered)
        # Fetch stage: axon `index` is due next, and axon `asking` is being read.
        fetching = Signal()
        arrived = Signal()
        blocked = Signal()
        neuron, index = register(layout(Firing), "neuron"), register(8, "index")
        asking = register(8, "asking")
        # Emit stage.
        emitting = Signal()
        axon = register(layout(Axon), "axon")
        x, y, c, v = (register(neuron[name].shape(), f"emit_{name}") for name in "xycv")

        # The next read assumes that nothing stalls, and that the next neuron has the same axons.
        # When that is wrong the word is read again, which saves a buffer.
        # A population's only axon need not be read again: the emit stage keeps it.
        only_one, kept = register(1, "only_one"), register(1, "kept")
        keeps = arrived & only_one
        m.d.comb += [
            self.mem.valid.eq(fetching & ~blocked & ~keeps),
            self.mem.addr.eq(neuron.axons + asking),
        ]
        room = ~emitting | event.ready
        is_offered, free = waiting | fire.valid, ~fetching | (arrived & room & (asking == 0))
        starts = is_offered & offered.axon_count.any()
        guessed = Mux(free, starts & (offered.axons == neuron.axons), room | ~arrived)
        arrives = Signal()
        next_index = Signal(8)
        following = Signal(8)
        wraps = Mux(free, offered.axon_count == 1, following == neuron.axon_count)
        m.d.comb += [
            arrives.eq((keeps | (self.mem.valid & self.mem.ready)) & guessed),
            next_index.eq(Mux(free, 0, Mux(room, asking, index))),
            following.eq(asking + 1),
        ]
        m.d.sync += [
            waiting.eq(is_offered & ~free),
            arrived.eq(arrives),
            kept.eq(keeps),
            blocked.eq(event.valid & ~event.ready),
            index.eq(next_index),
            asking.eq(Mux(arrives, Mux(wraps, 0, following), next_index)),
        ]
        with m.If(free):
            m.d.sync += [
                fetching.eq(starts),
                neuron.eq(offered),
                only_one.eq(offered.axon_count == 1),
            ]

        x_min, x_hit = self._corner(m, "x", x, axon.us, axon.x_off, axon.kw, axon.w)
        y_min, y_hit = self._corner(m, "y", y, axon.us, axon.y_off, axon.kh, axon.h)
        hit = x_hit & y_hit
        m.d.sync += emitting.eq(Mux(room, arrived, hit))
        with m.If(room & ~kept):
            m.d.sync += axon.eq(view(Axon, self.mem.data))
        with m.If(room):
            m.d.sync += [
                *(x.eq(neuron.x), y.eq(neuron.y), c.eq(neuron.c), v.eq(neuron.v)),
            ]
        m.d.comb += [
            event.valid.eq(emitting & hit),
            event.p.x_min.eq(x_min),
            event.p.y_min.eq(y_min),
            event.p.c_src.eq(c + axon.c_off),
            event.p.v.eq(v),
            event.p.id_p.eq(axon.id_p),
            event.p.ad_x.eq(axon.ad_x),
            event.p.ad_y.eq(axon.ad_y),
            self.filtered.eq(emitting & ~hit),
            self.idle.eq(~waiting & ~fetching & ~emitting),
        ]
        return m
