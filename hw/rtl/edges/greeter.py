"""How the two ends of a bridge agree to start."""

from collections.abc import Iterator

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

# The receiver's reset must pass through its synchronisers, even where they start unknown.
DEAF_CYCLES = 5


class Greeter(wiring.Component):
    """Brings a bridge up after any reset of either end, however long the wires are.

        DOWN --> OPEN --> GREET --> UP --> (BROKEN) --> DOWN

    One end `leads`, and the other's `up` follows its own. The leader keeps `up` low until it sees
    that come back, so nothing from before is left on the wires. Only then does it listen again.
    Ports: all are listed below.
    Latency: two round trips. Throughput: none, as it passes no words.
    """

    far_end_is_up: In(1)
    far_end_fell: In(1)  # since the receiver began to listen
    is_listening: In(1)
    is_deaf: Out(1, init=1)
    says_up: Out(1)  # the wire `up`: this end listens, so the other may send
    is_up: Out(1)  # both ends listen

    def __init__(self, leads: bool) -> None:
        super().__init__()
        self._leads = leads
        self._deaf_cycles = Signal(range(DEAF_CYCLES + 1), name="deaf_cycles")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        deaf_cycles = self._deaf_cycles
        may_open = ~self.far_end_is_up if self._leads else self.far_end_is_up
        with m.FSM() as fsm:
            with m.State("DOWN"):
                with m.If(deaf_cycles != DEAF_CYCLES):
                    m.d.sync += deaf_cycles.eq(deaf_cycles + 1)
                with m.Elif(may_open):
                    m.d.sync += deaf_cycles.eq(0)
                    m.d.sync += self.is_deaf.eq(0)
                    m.next = "OPEN"
            with m.State("OPEN"):
                with m.If(self.is_listening):
                    m.d.sync += self.says_up.eq(1)
                    m.next = "GREET" if self._leads else "UP"
            with m.State("UP"):
                with m.If(self.far_end_fell | ~self.far_end_is_up):
                    m.d.sync += self.is_deaf.eq(1)
                    m.d.sync += self.says_up.eq(self._leads)
                    m.next = "BROKEN" if self._leads else "DOWN"
            if self._leads:
                with m.State("GREET"), m.If(self.far_end_is_up):
                    m.next = "UP"
                # Going down at once, it would take the follower's own fall for the echo of that.
                with m.State("BROKEN"), m.If(self.far_end_is_up):
                    m.d.sync += self.says_up.eq(0)
                    m.next = "DOWN"
        m.d.comb += self.is_up.eq(fsm.ongoing("UP"))
        states = ("DOWN", "OPEN", "UP", *("GREET", "BROKEN") * self._leads)
        self._is_in = {state: fsm.ongoing(state) for state in states}
        return m

    def invariants(self) -> Iterator[Value]:
        is_in = self._is_in
        yield Cat(is_in.values()).any()
        yield self.is_deaf == (is_in["DOWN"] | is_in.get("BROKEN", 0))
        yield self.says_up == ~(is_in["DOWN"] | is_in["OPEN"])
        yield self._deaf_cycles <= DEAF_CYCLES
        yield is_in["DOWN"] | (self._deaf_cycles == 0)
