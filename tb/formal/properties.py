"""What the proofs are written with."""

import inspect
import sys
from itertools import count
from pathlib import Path

from amaranth import ClockSignal, Const, Fragment, Instance, Module, ResetSignal, Signal, Value
from amaranth.hdl._mem import MemoryInstance
from amaranth.lib import wiring

from hw.flow.verilog.domains import in_flip_flops
from hw.rtl.lib.logic import implies
from hw.rtl.lib.ports import flat_ports

ALWAYS = Const(1, 1)


def _registers_in(fragment, path=""):
    """By their paths. Each memory is made of flip-flops on the way, as the Verilog's will be."""
    for domain, statements in fragment.statements.items():
        for signal in statements._lhs_signals() if domain != "comb" else ():
            yield path + signal.name, signal
    for number, (inner, name, source) in enumerate(fragment.subfragments):
        if isinstance(inner, MemoryInstance):
            inner = in_flip_flops(inner)
            fragment.subfragments[number] = inner, name, source
        yield from _registers_in(inner, f"{path}{name}.")


class Properties(wiring.Component):
    """A block with its own ports, and around it what `state` assumes, asserts and covers.

    Reset is high in the first cycle, and free after it. Nothing is asserted in that cycle.
    """

    has_two_clocks = False  # Then a step of the proof is no cycle: either clock may change in it.

    def __init__(self, block):
        super().__init__(dict(block.signature.members))
        self.block = block
        self.m = Module()
        self._numbers = count()
        self._started = Signal(name="started")

    def state(self, m, block):
        raise NotImplementedError

    def elaborate(self, platform):
        m = self.m
        # A block's invariants can name its states only once it has been elaborated.
        m.submodules.block = fragment = Fragment.get(self.block, platform)
        self._registers = dict(_registers_in(fragment))
        for outer, own in zip(flat_ports(self), flat_ports(self.block), strict=True):
            m.d.comb += own.inner.eq(outer.inner) if own.is_input else outer.inner.eq(own.inner)
        m.submodules += Instance("after_first_cycle", i_clk=ClockSignal(), o_started=self._started)
        self.assume(self._started | ResetSignal())
        self.state(m, self.block)
        return m

    def _add(self, kind, condition, frame):
        """A failure names the instance, and so the file and the line."""
        assert len(condition) == 1
        place = f"{Path(frame.f_code.co_filename).stem}_py_line_{frame.f_lineno}"
        instance = Instance(f"{kind}_that", i_condition=condition)
        self.m.submodules[f"{place}_n{next(self._numbers)}"] = instance

    def assume(self, condition, when=ALWAYS):
        self._add("assume", implies(when, condition), inspect.currentframe().f_back)

    def check(self, condition, when=ALWAYS, calls_up=0):
        """A failure names the caller's line, or that of a caller so many further up."""
        self._add("assert", implies(self._started & when, condition), sys._getframe(1 + calls_up))

    def registers(self, path, *names):
        """Those inside the block, for the invariants of parts that are not ours to add to."""
        return [self._registers[f"{path}.{name}"] for name in names]

    def cover(self, condition):
        self._add("cover", self._started & condition, inspect.currentframe().f_back)

    def check_invariants(self, invariants, when=ALWAYS):
        """The induction needs these. They are asserted like the rest, and never assumed."""
        for condition in invariants:
            innermost = invariants
            while innermost.gi_yieldfrom:
                innermost = innermost.gi_yieldfrom
            self._add("assert", implies(self._started & when, condition), innermost.gi_frame)

    def _free(self, module, shape):
        signal = Signal(shape, src_loc_at=2)
        bits = Value.cast(signal)
        self.m.submodules += Instance(module, p_WIDTH=len(bits), o_value=bits)
        return signal

    def any_constant(self, shape):
        """What is proved for any one value is proved for all."""
        return self._free("any_constant", shape)

    def any_sequence(self, shape):
        return self._free("any_sequence", shape)

    def past(self, value):
        """A value as it was a cycle ago. One of one bit is low after a reset."""
        bits = Value.cast(value)
        before = Signal(value.shape(), reset_less=len(bits) > 1)
        self.m.d.sync += Value.cast(before).eq(bits)
        return before

    def handshake(self, valid, ready, payload):
        """Whether a stream was stalled in the last cycle, and whether it held its payload since."""
        was_stalled = self._started & self.past(valid & ~ready)
        is_same = Value.cast(payload) == Value.cast(self.past(payload))
        return was_stalled, implies(was_stalled, valid & is_same)

    def serve(self, port, address, word):
        """The memory behind a read port holds `word` at `address`, and anything elsewhere."""
        is_due = self.past(port.valid & port.ready & (port.addr == address))
        self.assume(port.data == word, when=self._started & is_due)
