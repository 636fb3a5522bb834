"""The event-to-synapse unit."""

from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from hw.interfaces import (
    WEIGHT_QUAD_BITS,
    Block,
    beat_layout,
    layout,
    read_port,
    register,
    view,
    word_stream,
)
from hw.walker import Walker
from sw_model.config import Config
from sw_model.words import (
    ADDRESS_BITS,
    Directory,
    EventBody,
    Fault,
    Kernel,
    Population,
    Update,
    WeightFormat,
)


class _Span(NamedTuple):
    """The kernel positions along one axis that land on neurons."""

    skipped: Any  # kernel positions before the first
    first: Any  # neuron coordinate; one cycle after the inputs
    last: Any  # how many more follow; two cycles after the inputs
    empty: Any  # one cycle after the inputs


def _clip(m: Module, name: str, corner: Any, k: Any, size: Any, sl: Any) -> _Span:
    """Clip a kernel, whose size `k` is stored less one, to the population and the stride grid."""
    skipped = Signal(4, name=f"{name}_skipped")
    first = register(8, f"{name}_first")
    end = register(signed(10), f"{name}_end")
    last = register(4, f"{name}_last")
    negative, far_edge = corner[-1], corner + k
    m.d.comb += skipped.eq(Mux(negative, -corner[:4], corner[0] & sl))
    m.d.sync += [
        first.eq(Mux(negative, 0, Mux(sl, corner[1:8] + corner[0], corner[:8]))),
        end.eq(Mux(sl, far_edge >> 1, far_edge)),
        last.eq(Mux(end[:9] < size, end[:4], size[:4] - 1) - first[:4]),
    ]
    return _Span(skipped, first, last, end[-1] | (end[:9] < first) | (first >= size))


class ESU(Block):
    """Turns an event into beats of synapses, skipping borders and off-stride positions.

    Ports: `event` (EventBody stream in), `beat` (stream out), `mem` (reads descriptors), `fault`
    (pulses a `Fault` for each event it must drop) and `idle`.
    Latency: 8 cycles from taking an event to its first beat; 6 if the event before it had the
    same population, and 4 if also the same channel. Descriptors are forgotten once idle.
    Throughput: one beat a cycle. An event is set up while the one before it is walked.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "event": In(word_stream(EventBody)),
                "beat": Out(stream.Signature(beat_layout(config.lanes))),
                "mem": Out(read_port()),
                "fault": Out(3),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.walker = walker = Walker(self._config)
        wiring.connect(m, walker.beat, wiring.flipped(self.beat))

        # These hold still from the last fetch until the walker has taken the event.
        event = register(layout(EventBody), "held")
        population = register(layout(Population), "population")
        directory = register(layout(Directory), "directory")
        kernel = register(layout(Kernel), "kernel")
        empty = self._plan_walk(m, walker.walk.p, event, population, directory, kernel)

        granted = self.mem.valid & self.mem.ready
        directory_arrives, population_arrives, remembered = Signal(), Signal(), Signal()
        m.d.sync += [directory_arrives.eq(0), population_arrives.eq(0), self.fault.eq(0)]
        with m.If(directory_arrives):
            m.d.sync += directory.eq(view(Directory, self.mem.data))
        with m.If(population_arrives):
            m.d.sync += population.eq(view(Population, self.mem.data))

        def drop(fault: Fault) -> None:
            m.d.sync += [self.fault.eq(fault), remembered.eq(0)]
            m.next = "wait"

        with m.FSM() as fsm:
            with m.State("wait"):
                m.d.comb += self.event.ready.eq(1)
                with m.If(self.event.valid):
                    m.d.sync += [event.eq(self.event.p), remembered.eq(1)]
                    with m.If(~remembered | (self.event.p.id_p != event.id_p)):
                        m.next = "read_directory"
                    with m.Elif(self.event.p.c_src != event.c_src):
                        m.next = "read_kernel"
                    with m.Else():
                        m.next = "clip"
                with m.Elif(self.idle):
                    m.d.sync += remembered.eq(0)
            with m.State("read_directory"):
                m.d.comb += self.mem.valid.eq(1)
                with m.If(granted):
                    m.d.sync += directory_arrives.eq(1)
                    m.next = "read_population"
            with m.State("read_population"):
                m.d.comb += self.mem.valid.eq(1)
                with m.If(granted):
                    m.d.sync += population_arrives.eq(1)
                    m.next = "read_kernel"
            with m.State("read_kernel"):
                m.d.comb += self.mem.valid.eq(1)
                with m.If(granted):
                    m.next = "kernel_arrives"
            with m.State("kernel_arrives"):
                m.d.sync += kernel.eq(view(Kernel, self.mem.data))
                with m.If((population.w == 0) | (population.h == 0)):
                    drop(Fault.NO_POPULATION)
                with m.Elif(event.c_src >= directory.kernel_count):
                    drop(Fault.BAD_CHANNEL)
                with m.Else():
                    m.next = "clip"
            with m.State("clip"):
                too_deep = kernel.first + kernel.kd > population.d
                with m.If(too_deep | (kernel.format > max(WeightFormat))):
                    drop(Fault.BAD_DESCRIPTOR)
                with m.Else():
                    m.next = "multiply"
            with m.State("multiply"):
                with m.If(empty | (kernel.update == Update.NONE)):
                    m.next = "wait"
                with m.Else():
                    m.next = "hand_over"
            with m.State("hand_over"):
                m.d.comb += walker.walk.valid.eq(1)
                with m.If(walker.walk.ready):
                    m.next = "wait"

        table_entry = Cat(fsm.ongoing("read_directory"), event.id_p)
        kernel_entry = directory.kernels + event.c_src
        m.d.comb += [
            self.mem.addr.eq(Mux(fsm.ongoing("read_kernel"), kernel_entry, table_entry)),
            self.idle.eq(fsm.ongoing("wait") & ~self.beat.valid & ~self.fault.any()),
        ]
        return m

    def _plan_walk(
        self, m: Module, walk: Any, event: Any, population: Any, directory: Any, kernel: Any
    ) -> Value:
        """Drive `walk` two cycles after the inputs settle. Returns 'no synapse', after one."""
        x = _clip(m, "x", event.x_min, kernel.kw, population.w, kernel.sl)
        y = _clip(m, "y", event.y_min, kernel.kh, population.h, kernel.sl)
        pixel_words = population.d[2:]  # less one, as the depth is
        last_channel = kernel.first[:2] + kernel.kd

        first_position = register(8, "first_position")
        position_quads = register(9, "position_quads")
        m.d.sync += [
            first_position.eq(y.skipped * kernel.kw + y.skipped + x.skipped),
            position_quads.eq(last_channel[2:] + 1),
        ]

        row_offset = register(ADDRESS_BITS, "row_offset")
        column_offset = register(ADDRESS_BITS, "column_offset")
        weight_offset = register(WEIGHT_QUAD_BITS, "weight_offset")
        m.d.sync += [
            row_offset.eq(y.first * directory.pitch + population.start),
            column_offset.eq(x.first * pixel_words + x.first + kernel.first[2:]),
            weight_offset.eq(first_position * position_quads),
        ]

        wide = kernel.format == WeightFormat.FP16
        first_quad = Mux(wide, kernel.weights, Cat(Const(0, 1), kernel.weights))
        m.d.comb += [
            walk.address.eq(row_offset + column_offset),
            walk.weight_quad.eq(first_quad + weight_offset),
            walk.last_row.eq(y.last),
            walk.last_column.eq(x.last),
            walk.last_quad.eq(last_channel[2:]),
            walk.first_lane.eq(kernel.first[:2]),
            walk.last_lane.eq(last_channel[:2]),
            walk.pitch.eq(directory.pitch),
            walk.pixel_words.eq(pixel_words),
            walk.kernel_row_quads.eq(kernel.kw * position_quads + position_quads),
            walk.v.eq(event.v),
            *(walk[name].eq(kernel[name]) for name in ("sl", "format", "exponent", "update")),
        ]
        return x.empty | y.empty
