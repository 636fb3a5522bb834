"""Algorithm 4's `continue if`, for a whole axis at once.

The paper tries each kernel position, and skips one that lies outside the population or off the
stride's grid. Those that remain are evenly spaced, so it is enough to find the first and to count
them. A skipped position then costs no cycle.

Take a kernel that is 5 wide, with stride 2, on a population that is 3 wide. The paper's `x` is
`corner + dx`, and lands on neuron `x >> 1` if it is 0, 2 or 4.

| corner | x | first_position | first_neuron | count | why |
| --- | --- | --- | --- | --- | --- |
| -1 | -1 to 3 | 1 | 0 | 2 | -1 hangs over the near border |
| 0 | 0 to 4 | 0 | 0 | 3 | |
| 1 | 1 to 5 | 1 | 1 | 2 | 1 is off the grid |
| 4 | 4 to 8 | 0 | 2 | 1 | 6 and 8 lie beyond the far border |
"""

from collections.abc import Callable
from operator import floordiv

from amaranth import Cat, Module, Mux, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from hw.rtl.lib.clocks import if_needed
from hw.rtl.lib.logic import look_up, named, register, small_product
from sw_model.formats.words import MAX_KERNEL, Kernel

_MAX_DILATION = Kernel.fields()["dilation_x"].highest


def _steps_over(overhang: int, dilation: int) -> int:
    """How many kernel positions lie in the overhang."""
    return (overhang + dilation - 1) // dilation


def _overshoot(overhang: int, dilation: int) -> int:
    """The column of the first position after the overhang. Without dilation it is 0."""
    return _steps_over(overhang, dilation) * dilation - overhang


class Clip(wiring.Component):
    """Finds the kernel positions along one axis that land on neurons.

    Ports: all are listed below. The inputs must hold still.
    Latency: 1 cycle to the first position and neuron, and 2 to the rest.
    Throughput: one axis at a time.
    """

    corner: In(signed(9))  # x_min
    k_m1: In(4)  # KW - 1
    size: In(8)  # the population's true width, which is the paper's W >> SL
    sl: In(1)
    dilation_m1: In(3)  # never together with a stride
    is_needed: In(1)  # in each cycle that counts towards its latency

    is_empty: Out(1)  # no position lands, and the other outputs mean nothing
    first_position: Out(4)  # the first dx that lands
    first_neuron: Out(8)  # the column that it lands on
    count_m1: Out(4)  # how many land, less one

    def elaborate(self, platform: object) -> Module:
        m = Module()
        corner, sl = self.corner, self.sl

        first_position = register(4)
        first_neuron = register(8)
        last_covered = register(signed(10))
        last_neuron = register(signed(9))
        reach = named(m, "reach", small_product(self.k_m1, self.dilation_m1)[:4])
        with m.If(if_needed(self.is_needed)):
            with m.If(corner < 0):
                # Skip what hangs over the near border. That leads to x = 0, which is on every
                # stride's grid. A kernel spans at most 16, so a longer overhang sets `is_empty`.
                overhang = (-corner)[:4]
                m.d.sync += first_position.eq(self._table(_steps_over, overhang))
                m.d.sync += first_neuron.eq(self._table(_overshoot, overhang))
            with m.Else():
                # With stride 2 an odd corner is off the grid, and its neighbour is on it.
                is_off_grid = sl & corner[0]
                m.d.sync += first_position.eq(is_off_grid)
                m.d.sync += first_neuron.eq((corner + is_off_grid) >> sl)

            # The last neuron under the kernel, unless the far border comes first.
            m.d.sync += last_covered.eq((corner + reach) >> sl)
            m.d.sync += last_neuron.eq(Mux(last_covered < self.size, last_covered, self.size - 1))
        distance = named(m, "distance", last_neuron - first_neuron)

        m.d.comb += [
            self.is_empty.eq(distance < 0),
            self.first_position.eq(first_position),
            self.first_neuron.eq(first_neuron),
            self.count_m1.eq(self._table(floordiv, distance[:4])),
        ]
        return m

    def _table(self, function: Callable[[int, int], int], n: Value) -> Value:
        """`function(n, dilation)` of a 4-bit `n`, from a table, which is quicker than a divider."""
        results = [
            function(own_n, dilation)
            for dilation in range(1, _MAX_DILATION + 1)
            for own_n in range(MAX_KERNEL)
        ]
        return look_up(results, Cat(n, self.dilation_m1), 4)
