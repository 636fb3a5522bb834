"""Who has which SRAM bank in which cycle. A set of banks is a number with a bit for each."""

from sw_model.formats.numbers import Ints
from sw_model.formats.words import QUAD
from sw_model.jit import jitable
from sw_model.timing.rules import BANKS
from sw_model.timing.state import RECENT_CYCLES, Machine

_BUS_BIT = 32  # the write buses follow the banks
_CYCLE_BIT = 40  # and the low bits of the cycle follow those
_BANK_BITS = (1 << _CYCLE_BIT) - 1
_CYCLE_BITS = (1 << 22) - 1


@jitable
def banks_of(machine: Machine, address: int, words: int) -> int:
    """`words` has a bit for each word from `address` on."""
    count = BANKS * machine.lanes // QUAD
    spread = words << (address & count - 1)
    return (spread | spread >> count) & (1 << count) - 1


@jitable
def buses_of(machine: Machine, address: int, words: int) -> int:
    """Each column of banks has two buses for the data that is written."""
    count = 2 * machine.lanes // QUAD
    spread = words << (address & count - 1)
    return ((spread | spread >> count) & (1 << count) - 1) << _BUS_BIT


@jitable
def in_use(table: Ints, core: int, cycle: int) -> int:
    entry = table[core, cycle & RECENT_CYCLES - 1]
    return entry & _BANK_BITS if entry >> _CYCLE_BIT == cycle & _CYCLE_BITS else 0


@jitable
def use(table: Ints, core: int, cycle: int, banks: int) -> None:
    banks |= in_use(table, core, cycle)
    table[core, cycle & RECENT_CYCLES - 1] = (cycle & _CYCLE_BITS) << _CYCLE_BIT | banks


@jitable
def release(table: Ints, core: int, cycle: int, banks: int) -> None:
    table[core, cycle & RECENT_CYCLES - 1] &= ~banks


@jitable
def wait_for(machine: Machine, core: int, cycle: int, banks: int) -> int:
    """Gives the banks to a block that ranks below the lanes. Returns when it has them."""
    while (
        in_use(machine.lanes_banks, core, cycle) | in_use(machine.other_banks, core, cycle)
    ) & banks:
        cycle += 1
    use(machine.other_banks, core, cycle, banks)
    return cycle


@jitable
def read_word(machine: Machine, core: int, cycle: int, address: int) -> int:
    return wait_for(machine, core, cycle, banks_of(machine, address, 1))
