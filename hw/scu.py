"""The synapse computation unit."""

from typing import Any

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import In, Out

from hw.interfaces import Block, layout, read_port, register, view, word_stream
from sw_model.config import Config
from sw_model.words import Axon, Event, Firing


class SCU(Block):
    """Turns a firing neuron into one event for each axon that hits.

    Ports: `fire` (Firing stream in), `event` (Event stream out), `mem` (reads axons),
    `filtered` (pulses for each axon that misses) and `idle`.
    Latency: 2 cycles from taking a neuron to its first event.
    Throughput: one axon a cycle, also from one neuron to the next. While `event` is stalled the
    SCU leaves `mem` alone.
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

        # Fetch stage: `axons` and `axon_count` track the axon being read and those left.
        fetching, arrived = Signal(), Signal()
        neuron = register(layout(Firing), "neuron")
        # Emit stage.
        emitting = Signal()
        axon = register(layout(Axon), "axon")
        x, y, c, v = (register(neuron[name].shape(), f"emit_{name}") for name in "xycv")

        room = ~emitting | event.ready
        advance = arrived & room
        m.d.comb += fire.ready.eq(~fetching | (advance & (neuron.axon_count == 1)))

        # An axon that arrives with no room is dropped and read again: that saves a buffer.
        next_fetching = Mux(fire.ready, fire.valid & fire.p.axon_count.any(), 1)
        next_axon = Mux(fire.ready, fire.p.axons, Mux(advance, neuron.axons + 1, neuron.axons))
        m.d.comb += [self.mem.valid.eq(next_fetching & room), self.mem.addr.eq(next_axon)]
        m.d.sync += [fetching.eq(next_fetching), arrived.eq(self.mem.valid & self.mem.ready)]
        with m.If(fire.ready):
            m.d.sync += neuron.eq(fire.p)
        with m.Elif(advance):
            m.d.sync += neuron.axon_count.eq(neuron.axon_count - 1)
        m.d.sync += neuron.axons.eq(self.mem.addr)

        x_min, x_hit = self._corner(m, "x", x, axon.us, axon.x_off, axon.kw, axon.w)
        y_min, y_hit = self._corner(m, "y", y, axon.us, axon.y_off, axon.kh, axon.h)
        hit = x_hit & y_hit
        m.d.sync += emitting.eq(Mux(room, arrived, hit))
        with m.If(room):
            m.d.sync += [
                axon.eq(view(Axon, self.mem.data)),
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
            self.idle.eq(~fetching & ~emitting),
        ]
        return m
