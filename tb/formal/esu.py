"""The ESU visits exactly the kernel positions that lie in the population and on the stride grid,
each once, and ends.

The proof has two halves that meet at the walk: the planner's walk describes those positions, and
the walker's beats step through what a walk describes. For a sparse kernel it covers the walk, but
not the list reader.
"""

from typing import NamedTuple

from amaranth import Cat, Mux, Signal, Value
from amaranth.lib import data

from hw.rtl.esu.descriptors import WatchedKernel
from hw.rtl.esu.esu import ESU
from hw.rtl.esu.walker import LoopCounters
from hw.rtl.lib.logic import named, same, transfers
from hw.rtl.lib.words import OPERATION, layout, view
from sw_model.formats.words import (
    ABREAST,
    Directory,
    EventBody,
    Kernel,
    Population,
    Update,
    WeightFormat,
    quads,
)
from tb.formal.properties import Properties


class Axis(NamedTuple):
    """Along X or Y, for any one neuron."""

    is_reached: Value  # by Algorithm 4
    is_walked: Value  # by the walk
    stays_inside: Value  # the walk's last neuron lies in the population
    first_position: Value
    first_neuron: Value


class EsuProperties(Properties):
    def __init__(self, config):
        super().__init__(ESU(config))

    def state(self, m, esu):
        (reader,), (planner,) = esu.readers, esu.planners
        watched = self._watch_any_kernel(esu)
        was_offered, holds = self.handshake(esu.event.valid, esu.event.ready, esu.event.p)
        self.assume(holds)
        self.check_invariants(reader.invariants(was_offered, watched))
        self.check_invariants(planner.invariants(is_described=~reader.idle))

        # An event's walk is offered from when the event is taken until the walk is.
        owed, event = Signal(), Signal(layout(EventBody))
        m.d.sync += owed.eq(transfers(esu.event) | (owed & ~planner.walk.ready))
        with m.If(transfers(esu.event)):
            m.d.sync += event.eq(esu.event.p)
        self.check(planner.walk.valid == owed)
        is_watched = owed & (event.id_p == watched.id_p) & (event.c_src == watched.c_src)
        self._check_walk(m, esu, event, watched, named(m, "is_watched", is_watched))

        # While nothing holds it up, the planner comes a step nearer to taking the event.
        cycles_to_go = named(m, "cycles_to_go", reader.cycles_to_go() + planner.cycles_to_go())
        was_unhindered = self.past(esu.event.valid & ~esu.event.ready & esu.mem.ready & ~owed)
        self.check(cycles_to_go <= 9)
        self.check(cycles_to_go < self.past(cycles_to_go), when=was_unhindered)

        is_walking = self._check_beats(m, esu)
        self.check(~is_walking & ~owed, when=esu.idle)
        walk = planner.walk
        hands_over = transfers(walk) & ~walk.p.is_empty & ~walk.p.is_sparse
        self.check(hands_over == transfers(esu.walker.walk))
        self.check(same(esu.walker.walk.p, walk.p), when=hands_over)

    def _watch_any_kernel(self, esu):
        id_p, c_src = self.any_constant(5), self.any_constant(12)
        words = [self.any_constant(64) for _ in range(3)]
        population, directory, kernel = map(view, (Population, Directory, Kernel), words)
        addresses = (2 * id_p, 2 * id_p + 1, (directory.kernels + c_src)[:15])
        for address, word in zip(addresses, words, strict=True):
            self.serve(esu.mem, address, word)
        return WatchedKernel(id_p, c_src, population, directory, kernel)

    def _axis(self, m, name, corner, k_m1, step, size, sl, count_m1):
        neuron = self.any_constant(8)
        distance = named(m, f"{name}_distance", (neuron << sl) - corner)
        under_kernel = (distance >= 0) & (distance <= (k_m1 * step)[:4])
        is_reached = (neuron < size) & under_kernel & (distance[:4] % step == 0)

        skipped = Mux(corner < 0, ((-corner)[:4] + step - 1)[:5] // step, corner[0] & sl)
        first_position = named(m, f"{name}_position", skipped[:4])
        first = named(m, f"{name}_first", ((corner + first_position * step) >> sl)[:8])
        along, extent = neuron - first, named(m, f"{name}_extent", count_m1 * step)
        is_walked = (along >= 0) & (along <= extent) & (along[:4] % step == 0)
        stays_inside = (first + extent < size) & (extent < 16)
        return Axis(is_reached, is_walked, stays_inside, first_position, first)

    def _check_walk(self, m, esu, event, watched, is_watched):
        p, directory, k = watched.population, watched.directory, watched.kernel
        walk = esu.planners[0].walk.p
        step_x, step_y = k.dilation_x_m1 + 1, k.dilation_y_m1 + 1
        x = self._axis(m, "x", event.x_min, k.kw_m1, step_x, p.w, k.sl, walk.columns_m1)
        y = self._axis(m, "y", event.y_min, k.kh_m1, step_y, p.h, k.sl, walk.rows_m1)
        is_sound = (
            (watched.c_src < directory.kernel_count)
            & (k.kw_m1 * step_x < 16)
            & (k.kh_m1 * step_y < 16)
            & Mux(k.sparse, k.first == 0, k.first + k.kd_m1 <= p.d_m1)
            & ~(((step_x != 1) | (step_y != 1)) & (k.sl | k.sparse))
            & ~(k.abreast & ((k.kd_m1 != 0) | k.sparse))
        )
        has_synapses = named(m, "has_synapses", is_sound & (k.update != Update.NONE))
        is_reached = has_synapses & x.is_reached & y.is_reached
        self.check(~is_reached, when=is_watched & walk.is_empty)
        self.cover(is_watched & is_reached & k.sl & (event.x_min < 0) & (walk.rows_m1 == 2))
        self.cover(is_watched & is_reached & (step_x == 3) & (event.x_min < -3))
        self.cover(is_watched & has_synapses & walk.is_empty & (p.w != 0) & (p.h != 0))

        counts = named(m, "counts", is_watched & ~walk.is_empty)
        self.check(has_synapses, when=counts)
        for axis in (x, y):
            self.check(axis.is_walked == axis.is_reached, when=counts)
            self.check(axis.stays_inside, when=counts)
        for got, expected in self._fields(m, esu, event, watched, x, y):
            self.check(got == Value.cast(expected)[: len(got)], when=counts)

    def _fields(self, m, esu, event, watched, x, y):
        """Pairs of what the planner gave, and what it should have."""
        p, pitch, k = watched.population, watched.directory.pitch, watched.kernel
        walk, kw = esu.planners[0].walk.p, k.kw_m1 + 1
        pixel_words = p.d_m1[2:] + 1
        last_channel = (k.first[:2] + k.kd_m1)[:10]
        position_quads = Mux(k.abreast, quads(ABREAST), last_channel[2:] + 1)

        # Solvers are slow to see that two multipliers agree. So each product is checked as a pair
        # of factors, and the planner's one multiplier once for all.
        turns = row_step, rows, columns, weights = self._turns_on_the_multiplier(m, esu)
        factors = (
            (k.dilation_y_m1 + 1, pitch),
            (y.first_neuron, pitch),
            (x.first_neuron, pixel_words),
            (y.first_position * kw + x.first_position, position_quads),
        )
        for turn, (count, size) in zip(turns, factors, strict=True):
            yield turn.count, count
            yield turn.size, size

        quads_a_word = Mux(
            k.format == WeightFormat.FP16, 1, Mux(k.format == WeightFormat.INT4, 4, 2)
        )
        yield walk.start.address, p.start + k.first[2:] + rows.product + columns.product
        own_quad = Mux(k.abreast, k.first[2:4], 0)
        yield walk.start.weight_quad, k.weights * quads_a_word + own_quad + weights.product
        yield walk.row_step.address, row_step.product
        yield walk.row_step.weight_quad, (kw * position_quads) << k.sl
        yield walk.column_step.address, pixel_words * (k.dilation_x_m1 + 1)
        yield walk.column_step.weight_quad, position_quads << k.sl
        yield walk.first_channel, k.first[:2]
        yield walk.last_channel, last_channel
        yield walk.operation.as_value(), Cat(event.v, k.format, k.exponent, k.update)
        yield walk.is_sparse, k.sparse
        yield walk.list.address, k.weights
        yield walk.list.sl, k.sl
        yield walk.list.first_dx, x.first_position
        yield walk.list.first_dy, y.first_position
        yield walk.list.depth_m1, p.d_m1

    def _turns_on_the_multiplier(self, m, esu):
        """What it held in the four cycles that ended with the taking of the last event."""
        planner = esu.planners[0]
        now = Signal(data.StructLayout({**planner.factors.shape().members, "product": 16}))
        m.d.comb += now.eq(Cat(planner.factors, planner.product))
        self.check(now.product == (now.count * now.size)[: len(now.product)])
        turns = []
        for _ in range(4):
            turns.insert(0, Signal.like(now))
            with m.If(transfers(esu.event)):
                m.d.sync += turns[0].eq(now)
            now = self.past(now)
        return turns

    def _check_beats(self, m, esu):
        """Three nested loops over the walk that the walker took. Returns whether they run."""
        given, beat = esu.walker.walk, esu.beat
        is_walking, walk = Signal(), Signal.like(given.p)
        row, column, tier = Signal(4), Signal(4), Signal(8)
        ends_column = tier == walk.last_channel[2:]
        ends_row = ends_column & (column == walk.columns_m1)
        moves = is_walking & transfers(beat)
        ends = moves & ends_row & (row == walk.rows_m1)
        m.d.sync += is_walking.eq(transfers(given) | (is_walking & ~ends))
        with m.If(transfers(given)):
            m.d.sync += [walk.eq(given.p), row.eq(0), column.eq(0), tier.eq(0)]
        with m.Elif(moves):
            m.d.sync += tier.eq(Mux(ends_column, 0, tier + 1))
            m.d.sync += column.eq(Mux(ends_row, 0, column + ends_column))
            m.d.sync += row.eq(row + ends_row)

        self.check(self.handshake(beat.valid, beat.ready, beat.p)[1])
        self.check(is_walking == (beat.valid & ~beat.p.direct))
        self.check(given.ready == (~is_walking | ends))
        self.cover(ends & (row == 1) & (column == 1) & (tier == 1) & transfers(given))

        # Each loop moves the place by its own step.
        row_start, column_start = Signal.like(walk.start), Signal.like(walk.start)
        for name in ("address", "weight_quad"):
            with m.If(transfers(given)):
                m.d.sync += row_start[name].eq(given.p.start[name])
                m.d.sync += column_start[name].eq(given.p.start[name])
            with m.Elif(moves & ends_row):
                m.d.sync += row_start[name].eq(row_start[name] + walk.row_step[name])
                m.d.sync += column_start[name].eq(row_start[name] + walk.row_step[name])
            with m.Elif(moves & ends_column):
                m.d.sync += column_start[name].eq(column_start[name] + walk.column_step[name])
            place = (column_start[name] + tier)[: len(beat.p[name])]
            self.check(beat.p[name] == place, when=is_walking)
        loops = LoopCounters(walk, row, column, tier, row_start, column_start)
        self.check_invariants(esu.walker.invariants(loops), when=is_walking)
        in_range = (row <= walk.rows_m1) & (column <= walk.columns_m1)
        self.check(in_range & (tier <= walk.last_channel[2:]), when=is_walking)
        self._check_rest_of_beat(m, beat.p, loops, is_walking, moves)
        return is_walking

    def _check_rest_of_beat(self, m, beat, loops, is_walking, moves):
        walk = loops.walk
        for lane, is_on in enumerate(beat.mask):
            channel = 4 * loops.tier + lane
            in_kernel = (walk.first_channel <= channel) & (channel <= walk.last_channel)
            self.check(is_on == in_kernel, when=is_walking)
        for name in OPERATION.members:
            self.check(beat[name] == walk.operation[name], when=is_walking)
        following = Signal.like(beat.weight_quad)
        with m.If(moves):
            m.d.sync += following.eq(beat.weight_quad + 1)
        is_first = Cat(loops.row, loops.column, loops.tier) == 0
        self.check(beat.follows == (~is_first & (beat.weight_quad == following)), when=is_walking)
