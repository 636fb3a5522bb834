"""Where `--clock-gate` puts its gates.

A block that can sleep gets one for its whole clock. Within a module, registers that change under
the same condition get another. Their `if` stays, so a gate that is always open changes nothing.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hw.flow.verilog import terms
from hw.flow.verilog.signals import Signals
from hw.flow.verilog.statements import Step, assigned_nets, changes
from hw.flow.verilog.terms import HIGH, Net, Term, whole
from hw.flow.verilog.values import Values

CLOCK_GATE = "syncomp_clock_gate"
_FEWEST_BITS = 3  # A gate's own clock pin costs as much as those of a flip-flop or two.


class Gate(NamedTuple):
    source: Net
    enable: Term
    clock: Net  # that it drives

    def connections(self, signals: Signals) -> dict[str, Term]:
        return {
            "clk": whole(self.source),
            "enable": self.enable,
            "test_enable": whole(signals.test_enable),
            "gated_clk": whole(self.clock),
        }


def gate(name: str, source: Net, conditions: Sequence[Term]) -> Gate:
    """It is open under any of the conditions."""
    return Gate(source, terms.bitwise("|", conditions, 1), Net(f"{name}_clk", 1))


def register_gates(steps: Sequence[Step], values: Values, signals: Signals) -> dict[Net, Gate]:
    """The gate of each register that is worth one."""
    by_condition: dict[Term, list[Net]] = defaultdict(list)
    for net in assigned_nets(steps):
        by_condition[changes(steps, net, values)].append(net)
    gates = {}
    for condition, nets in by_condition.items():
        if condition != HIGH and sum(net.width for net in nets) >= _FEWEST_BITS:
            resets = [signals.in_reset] * any(net.has_reset for net in nets)
            gates |= dict.fromkeys(nets, gate(nets[0].name, values.clock, [*resets, condition]))
    return gates
