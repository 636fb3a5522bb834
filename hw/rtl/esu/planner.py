"""The ESU's set-up of one event."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.walker import walk_layout
from hw.rtl.lib.interfaces import Block, layout, one_of, read_port, register, view, word_stream
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS
from sw_model.formats.words import (
    ADDRESS_BITS,
    Directory,
    EventBody,
    Fault,
    Feature,
    Kernel,
    Population,
    Update,
    WeightFormat,
)

# One state at a time is high. The last four do the arithmetic, which `wait` begins.
STATES = (
    *("read_directory", "read_population", "locate", "read_kernel", "kernel_arrives", "clip"),
    *("rows", "columns", "weights", "wait"),
)


class _Span(NamedTuple):
    """The kernel positions along one axis that land on neurons."""

    skipped: Any  # kernel positions before the first; one cycle after the inputs
    first: Any  # neuron coordinate; one cycle after the inputs
    last: Any  # how many more follow; two cycles after the inputs
    empty: Any  # one cycle after the inputs


def _clip(m: Module, name: str, corner: Any, k: Any, size: Any, sl: Any, gap: Any) -> _Span:
    """Clip a kernel to the population and the stride grid.

    Its size `k` and its dilation `gap` are stored less one. `gap` is None without that feature.
    """
    skipped, first = register(4, f"{name}_skipped"), register(8, f"{name}_first")
    end, last = register(signed(10), f"{name}_end"), register(4, f"{name}_last")

    def divided(value: Any, rounding: int = 0) -> Any:
        if gap is None:
            return value
        rows = ([(n + rounding * g) // (g + 1) for n in range(16)] for g in range(8))
        return _looked_up(rows, Cat(value[:4], gap))

    negative, depth = corner[-1], (-corner[:4])[:4]
    far_edge, inside = corner + k, 0
    if gap is not None:
        far_edge = corner + (k * gap + k)[:4]
        inside = _looked_up(([-n % (g + 1) for n in range(16)] for g in range(8)), Cat(depth, gap))
    m.d.sync += [
        skipped.eq(Mux(negative, divided(depth, 1), corner[0] & sl)),
        first.eq(Mux(negative, inside, Mux(sl, corner[1:8] + corner[0], corner[:8]))),
        end.eq(Mux(sl, far_edge >> 1, far_edge)),
        last.eq(divided(Mux(end[:9] < size, end[:4], size[:4] - 1) - first[:4])),
    ]
    # Only a kernel one wide can fall between two neurons.
    off_grid = sl & (k == 0) & skipped[0]
    return _Span(skipped, first, last, end[-1] | off_grid | (first >= size))


def _looked_up(rows: Iterable[list[int]], index: Any) -> Any:
    values = [value for row in rows for value in row]
    planes = (sum((value >> bit & 1) << n for n, value in enumerate(values)) for bit in range(4))
    return Cat(Const(plane, len(values)).bit_select(index, 1) for plane in planes)


class Planner(Block):
    """Fetches an event's descriptors and works out its walk, with one shared multiplier.

    Ports: `event` (EventBody stream in; it is read in place, and taken last), `walk` (stream out,
    one for each event), `mem`, `fault`, `forget` (drop the descriptors that it holds) and `idle`.
    Latency and throughput: 4 cycles an event, or 10 if its population or channel is new.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "event": In(word_stream(EventBody)),
                "walk": Out(stream.Signature(walk_layout(config))),
                "mem": Out(read_port()),
                "fault": Out(3),
                "forget": In(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        event, walk, mem = self.event, self.walk, self.mem
        at = {name: Signal(name=f"at_{name}", init=name == "wait") for name in STATES}
        id_p = register(5, "id_p")
        c_src = register(12, "c_src")
        remembered = Signal()
        population, pitch = register(layout(Population), "population"), register(15, "pitch")
        # The directory passes through this register on the way to the kernel.
        word, kernel_address = register(WORD_BITS, "word"), register(15, "kernel_address")
        directory, kernel = view(Directory, word), view(Kernel, word)
        bad_channel = register(1, "bad_channel")
        directory_arrives = Signal()

        # The descriptors hold still until the walk has been taken.
        begins = at["wait"] & event.valid & (~walk.valid | walk.ready)
        known = remembered & (event.p.id_p == id_p) & (event.p.c_src == c_src)
        reads_kernel = at["read_kernel"] & ~bad_channel
        entered = {
            "read_directory": (begins & ~known) | (at["read_directory"] & ~mem.ready),
            "read_population": Mux(mem.ready, at["read_directory"], at["read_population"]),
            "locate": at["read_population"] & mem.ready,
            "read_kernel": at["locate"] | (reads_kernel & ~mem.ready),
            "kernel_arrives": reads_kernel & mem.ready,
            "clip": at["kernel_arrives"] | (at["read_kernel"] & bad_channel),
            "rows": at["clip"] | (begins & known),
            "columns": at["rows"],
            "weights": at["columns"],
            "wait": at["weights"] | (at["wait"] & ~begins),
        }
        m.d.sync += [at[name].eq(entered[name]) for name in STATES]
        m.d.sync += [
            remembered.eq(at["locate"] | (remembered & ~self.forget)),
            directory_arrives.eq(at["read_directory"] & mem.ready),
            kernel_address.eq(directory.kernels + c_src),
            walk.valid.eq(at["weights"] | (walk.valid & ~walk.ready)),
        ]
        with m.If(at["read_directory"]):
            m.d.sync += c_src.eq(event.p.c_src)
        with m.If(begins):
            m.d.sync += id_p.eq(event.p.id_p)
        with m.If(directory_arrives | at["kernel_arrives"]):
            m.d.sync += word.eq(mem.data)
        with m.If(at["locate"]):
            m.d.sync += [
                population.eq(view(Population, mem.data)),
                pitch.eq(directory.pitch),
                bad_channel.eq(c_src >= directory.kernel_count),
            ]
        m.d.comb += [
            mem.valid.eq(at["read_directory"] | at["read_population"] | reads_kernel),
            mem.addr.eq(Mux(at["read_kernel"], kernel_address, Cat(at["read_directory"], id_p))),
            event.ready.eq(at["weights"]),
            self.idle.eq(at["wait"] & ~walk.valid),
        ]

        no_synapse = self._plan(m, at, population, pitch, kernel)
        missing, bad_kernel = (population.w == 0) | (population.h == 0), register(1, "bad_kernel")
        fault = Mux(
            missing,
            Fault.NO_POPULATION,
            Mux(bad_channel, Fault.BAD_CHANNEL, Mux(bad_kernel, Fault.BAD_DESCRIPTOR, 0)),
        )
        m.d.sync += [
            bad_kernel.eq(self._is_impossible(population, kernel)),
            self.fault.eq(Mux(at["weights"], fault, 0)),
        ]
        with m.If(at["weights"]):
            m.d.sync += walk.p.empty.eq(missing | bad_channel | bad_kernel | no_synapse)
        return m

    def _is_impossible(self, population: Any, kernel: Any) -> Any:
        """Or in need of a feature that is left out."""
        features, too_deep = self._config.features, kernel.first + kernel.kd > population.d
        dilated = kernel.dilation_x.any() | kernel.dilation_y.any()
        bad = Mux(kernel.sparse, kernel.first.any() | (Feature.SPARSE not in features), too_deep)
        if Feature.INT4 not in features:
            bad |= kernel.format == WeightFormat.INT4
        if Feature.DILATION not in features:
            return bad | dilated
        for k, gap in ((kernel.kw, kernel.dilation_x), (kernel.kh, kernel.dilation_y)):
            bad |= (k * gap + k)[4:].any()
        return bad | (dilated & (kernel.sl | kernel.sparse))

    def _plan(self, m: Module, at: Any, population: Any, pitch: Any, kernel: Any) -> Any:
        """Drive the walk. Returns 'no synapse', which is valid in the state `weights`."""
        event, walk = self.event.p, self.walk.p
        features = self._config.features
        dilates, lists = Feature.DILATION in features, Feature.SPARSE in features
        gap_x, gap_y = (kernel.dilation_x, kernel.dilation_y) if dilates else (None, None)
        x = _clip(m, "x", event.x_min, kernel.kw, population.w, kernel.sl, gap_x)
        y = _clip(m, "y", event.y_min, kernel.kh, population.h, kernel.sl, gap_y)
        last_channel = Signal(10)
        position, position_quads = register(8, "position"), register(9, "position_quads")
        pixel_words, unused = register(9, "pixel_words"), register(5, "unused_positions")
        m.d.comb += last_channel.eq(kernel.first[:2] + kernel.kd)
        m.d.sync += [
            position.eq(y.skipped * kernel.kw + y.skipped + x.skipped),
            position_quads.eq(last_channel[2:] + 1),
            pixel_words.eq(population.d[2:] + 1),
        ]

        count = Signal(8)
        size = Signal(ADDRESS_BITS)
        product = Signal(16)
        offset = register(16, "offset")
        counts = {"rows": y.first, "columns": x.first, "weights": position, "wait": unused}
        sizes = {"rows": pitch, "columns": pixel_words}
        m.d.comb += [
            count.eq(one_of([(at[state], value) for state, value in counts.items()])),
            size.eq(
                one_of(
                    [(at[state], value) for state, value in sizes.items()]
                    + [(at["weights"] | at["wait"], position_quads)]
                )
            ),
            product.eq(count * size),
        ]
        address = register(ADDRESS_BITS, "address")
        with m.If(~at["wait"]):
            m.d.sync += [
                offset.eq(product),
                address.eq(
                    Mux(at["rows"], population.start, address)
                    + Mux(at["rows"], kernel.first[2:], offset[:ADDRESS_BITS])
                ),
            ]
        held = {"v": event.v, "last_row": y.last, "last_column": x.last}
        held |= {"x_skipped": x.skipped, "y_skipped": y.skipped} if lists else {}
        for name, value in held.items():
            kept = register(len(value), f"walk_{name}")
            with m.If(at["weights"]):
                m.d.sync += kept.eq(value)
            m.d.comb += walk[name].eq(kept)
        with m.If(at["weights"]):
            spare = (kernel.kw - x.last)[:4]
            m.d.sync += unused.eq(Mux(kernel.sl, Cat(Const(1, 1), spare), spare))

        wide = kernel.format == WeightFormat.FP16
        first_quad = Mux(wide, kernel.weights, Cat(Const(0, 1), kernel.weights))
        if Feature.INT4 in features:
            first_quad = Mux(kernel.format == WeightFormat.INT4, kernel.weights << 2, first_quad)
        whole_steps = last_channel[2:] & ~Const(self._config.beat_words - 1, 8)
        row_step, column_gap = pitch, population.d[2:] - whole_steps
        if dilates:
            row_step, spaces = register(ADDRESS_BITS, "row_step"), register(11, "spaces")
            m.d.sync += [row_step.eq(pitch * gap_y + pitch), spaces.eq(pixel_words * gap_x)]
            column_gap += spaces
        m.d.comb += [
            walk.address.eq(address),
            walk.weight_quad.eq(first_quad + offset),
            walk.last_quad.eq(last_channel[2:]),
            walk.first_lane.eq(kernel.first[:2]),
            walk.last_lane.eq(last_channel[:2]),
            walk.row_step.eq(row_step),
            walk.column_gap.eq(column_gap),
            walk.row_gap.eq(product),
            *(walk[name].eq(kernel[name]) for name in ("sl", "format", "exponent", "update")),
        ]
        if lists:
            m.d.comb += [
                *(walk.sparse.eq(kernel.sparse), walk.last_word.eq(kernel.kd)),
                walk.last_channel.eq(Mux(population.d[8:].any(), 0xFF, population.d)),
            ]
            with m.If(kernel.sparse):
                m.d.comb += [
                    walk.weight_quad.eq(kernel.weights),
                    walk.column_gap.eq(population.d[2:]),
                ]
        return x.empty | y.empty | (kernel.update == Update.NONE)
