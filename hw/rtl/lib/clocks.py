"""What the components say about when they need a clock. Only `--clock-gate` makes use of it.

The gates themselves are placed as the Verilog is written, by `hw/flow/verilog/gating.py`. None of
them changes a result or a cycle, so each may be replaced by a wire.
"""

from typing import Protocol, runtime_checkable

from amaranth import Signal, Value

# Nothing drives it, so it is high. A clock gate takes it for low.
EVEN_IF_NOT_NEEDED = Signal(init=1, name="even_if_not_needed")
# The port of that name, which opens every gate.
TEST_ENABLE = Signal(name="test_enable")


@runtime_checkable
class Sleeper(Protocol):
    """A component whose whole clock may stop while `is_awake` is low, and it is not in reset.

    It sets `is_awake` as it is elaborated.
    """

    is_awake: Value


def if_needed(condition: Value) -> Value:
    """For `m.If`, around registers whose next values are never used unless `condition` holds.

    It costs no logic, as it is always true. But their clock may stop without the condition.
    """
    return condition | EVEN_IF_NOT_NEEDED
