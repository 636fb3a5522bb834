"""Sets up Algorithm 4's three loops for one event: where they start, how far they run, and
how far each step goes.
"""

from collections.abc import Iterator

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.esu.clip import Clip
from hw.rtl.esu.described import DESCRIBED, FAULT_BITS
from hw.rtl.esu.walk import members_layout, walk_layout
from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import has_room, implies, one_of, register, small_product
from hw.rtl.lib.words import in_quads
from sw_model.formats.config import Config
from sw_model.formats.words import ABREAST, ADDRESS_BITS, QUAD, Feature, Update

_FACTORS = data.StructLayout({"count": 8, "size": ADDRESS_BITS})


class Planner(wiring.Component):
    """Turns an event into a walk. Its four large products take turns on one multiplier.

        CLIP --> FIRST_ROW --> FIRST_COLUMN --> FIRST_WEIGHT --> CLIP

    Ports: `described` (stream in; it is read in place, and taken last), `walk` (stream out, one
    for each event), `fault` (pulses) and, if it plans for bundles, the `members` of `described`.
    Latency and throughput: 4 cycles an event.
    """

    described: stream.Interface
    walk: stream.Interface
    fault: Signal
    members: data.View

    def __init__(self, config: Config, merged: bool = False) -> None:
        self._merged = merged
        self._config = config
        self._x = Clip()
        self._y = Clip()
        self._plan = register(walk_layout(config, merged), "plan")
        self.factors = Signal(_FACTORS, name="factors")
        self.product = Signal(16, name="product")
        members = {
            "described": In(stream.Signature(DESCRIBED)),
            "walk": Out(stream.Signature(walk_layout(config, merged))),
            "fault": Out(FAULT_BITS),
        }
        super().__init__(members | ({"members": In(members_layout(config))} if merged else {}))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._connect_clips(m)
        described = self.described
        given, plan, x, y = described.p, self._plan, self._x, self._y
        population, kernel = given.population, given.kernel

        # These follow their inputs by a cycle each, and so are ready before a state uses them.
        last_channel = register(10)  # counted from lane 0 of the first channel's quad
        position_quads = register(9)  # of weights at one kernel position
        pixel_words = register(9)  # of states
        positions_before = register(8)  # the first that lands, row by row through the kernel
        is_planning = described.valid & has_room(self.walk)
        m.d.comb += x.is_needed.eq(is_planning)
        m.d.comb += y.is_needed.eq(is_planning)
        with m.If(if_needed(is_planning)):
            m.d.sync += [
                last_channel.eq(kernel.first[:2] + kernel.kd_m1),
                position_quads.eq(Mux(kernel.abreast, ABREAST // QUAD, last_channel[2:] + 1)),
                pixel_words.eq(population.d_m1[2:] + 1),
                positions_before.eq(
                    small_product(y.first_position, kernel.kw_m1) + x.first_position
                ),
            ]

        # Each state adds the product of the state before it. The last one is added on the way out.
        offset = register(16)
        m.d.comb += self.product.eq(self.factors.count * self.factors.size)
        m.d.comb += self.walk.p.eq(plan)
        m.d.comb += self.walk.p.start.weight_quad.eq(plan.start.weight_quad + offset)

        m.d.sync += self.fault.eq(0)
        with m.If(self.walk.ready):
            m.d.sync += self.walk.valid.eq(0)
        with m.FSM() as self._fsm:
            with m.State("CLIP"):  # waits for an event with its descriptors, which both clips see
                row_words = self._multiply(m, kernel.dilation_y_m1 + 1, given.pitch)
                with m.If(is_planning):
                    m.d.sync += plan.row_step.address.eq(row_words)
                    m.next = "FIRST_ROW"

            with m.State("FIRST_ROW"):
                m.d.sync += plan.start.address.eq(population.start + kernel.first[2:])
                m.d.sync += offset.eq(self._multiply(m, y.first_neuron, given.pitch))
                m.next = "FIRST_COLUMN"

            with m.State("FIRST_COLUMN"):
                m.d.sync += plan.start.address.eq(plan.start.address + offset)
                m.d.sync += offset.eq(self._multiply(m, x.first_neuron, pixel_words))
                m.next = "FIRST_WEIGHT"

            with m.State("FIRST_WEIGHT"):
                m.d.sync += plan.start.address.eq(plan.start.address + offset)
                m.d.sync += offset.eq(self._multiply(m, positions_before, position_quads))
                m.d.sync += plan.start.weight_quad.eq(self._first_quad(kernel))
                self._set_steps(m, given, pixel_words, position_quads)
                self._finish(m, given, last_channel)
                m.d.comb += described.ready.eq(1)
                m.next = "CLIP"
        return m

    def _connect_clips(self, m: Module) -> None:
        given = self.described.p
        m.submodules.clip_x = self._x
        m.submodules.clip_y = self._y
        m.d.comb += [
            self._x.corner.eq(given.event.x_min),
            self._x.k_m1.eq(given.kernel.kw_m1),
            self._x.size.eq(given.population.w),
            self._x.sl.eq(given.kernel.sl),
            self._x.dilation_m1.eq(given.kernel.dilation_x_m1),
            self._y.corner.eq(given.event.y_min),
            self._y.k_m1.eq(given.kernel.kh_m1),
            self._y.size.eq(given.population.h),
            self._y.sl.eq(given.kernel.sl),
            self._y.dilation_m1.eq(given.kernel.dilation_y_m1),
        ]

    def _multiply(self, m: Module, count: Value, size: Value) -> Value:
        """Gives the multiplier to the present state."""
        m.d.comb += self.factors.count.eq(count)
        m.d.comb += self.factors.size.eq(size)
        return self.product

    def _first_quad(self, kernel: data.View) -> Value:
        """Where a kernel's weights start, counted in quads of their own format."""
        quad = in_quads(self._config, kernel.weights, kernel.format)
        if Feature.WINDOWS in self._config.features:
            quad = quad + Mux(kernel.abreast, kernel.first[2:4], 0)
        return quad

    def _set_steps(
        self, m: Module, given: data.View, pixel_words: Value, position_quads: Value
    ) -> None:
        """How far the W loop moves in the states, and both it and the H loop in the weights."""
        kernel, column_step, row_step = given.kernel, self._plan.column_step, self._plan.row_step
        m.d.sync += column_step.address.eq(small_product(pixel_words, kernel.dilation_x_m1))
        # Stride skipping: with stride 2, the next neuron's weights lie two positions on.
        m.d.sync += column_step.weight_quad.eq(position_quads << kernel.sl)
        m.d.sync += row_step.weight_quad.eq(
            small_product(position_quads, kernel.kw_m1) << kernel.sl
        )

    def _finish(self, m: Module, given: data.View, last_channel: Value) -> None:
        """Fills in the loops' bounds and the rest, and offers the walk."""
        plan, kernel, x, y = self._plan, given.kernel, self._x, self._y
        has_no_synapse = x.is_empty | y.is_empty | (kernel.update == Update.NONE)
        m.d.sync += [
            self.walk.valid.eq(1),
            self.fault.eq(given.fault),
            plan.is_empty.eq(given.fault.any() | has_no_synapse),
            plan.rows_m1.eq(y.count_m1),
            plan.columns_m1.eq(x.count_m1),
            plan.first_channel.eq(kernel.first[:2]),
            plan.last_channel.eq(last_channel),
            plan.operation.v.eq(given.event.v),
            plan.operation.format.eq(kernel.format),
            plan.operation.exponent.eq(kernel.exponent),
            plan.operation.update.eq(kernel.update),
        ]
        if self._merged:
            m.d.sync += plan.members.eq(self.members)
        if Feature.SPARSE in self._config.features:
            m.d.sync += [
                plan.is_sparse.eq(kernel.sparse),
                plan.list.address.eq(kernel.weights),
                plan.list.sl.eq(kernel.sl),
                plan.list.first_dx.eq(x.first_position),
                plan.list.first_dy.eq(y.first_position),
                plan.list.depth_m1.eq(given.population.d_m1),
            ]

    def invariants(self, is_described: Value) -> Iterator[Value]:
        """For proofs: a walk is worked out only while its event `is_described`."""
        is_planning = ~self._fsm.ongoing("CLIP")
        yield implies(is_planning, self.described.valid & is_described)
        yield implies(is_planning, ~self.walk.valid)

    def cycles_to_go(self) -> Value:
        """For proofs: the most cycles before it takes an event, if nothing holds it up."""
        cycles = {"CLIP": 3, "FIRST_ROW": 2, "FIRST_COLUMN": 1}
        return one_of((self._fsm.ongoing(state), Const(n)) for state, n in cycles.items())
