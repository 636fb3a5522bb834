"""What each toggle and each SRAM access costs.

A toggle of a net costs, in every cell that it reaches, half of the pin's capacitance times the
voltage squared, and that pin's internal energy. In the cell that drives the net it costs the
output's internal energy, as the mean over the inputs that can cause it. A macro's clock edge costs
what its Liberty file gives for a read, a write or neither.
"""

from collections import defaultdict
from functools import cache
from statistics import fmean

import numpy as np

from tb.energy.library import holds
from tb.energy.simulator import READS, WRITES

PERIOD_NS = 10  # It matters only for the leakage.


def loads_and_slews(netlist):
    """By net. As in a timing tool, a net has its slowest transition, and ports and clocks none."""
    loads, slews = [0.0] * netlist.net_count, [0.0] * netlist.net_count
    for placed in netlist.cells:
        for name, net in placed.nets.items():
            loads[net] += placed.cell.pins[name].capacitance
    for placed in (own for own in netlist.cells if own.cell.kind != "clock gate"):
        for name in placed.cell.outputs:
            net, given = placed.nets[name], _input_slews(placed, name, slews)
            slews[net] = _slew(placed.cell, name, given, round(loads[net], 4))
    return loads, slews


def _input_slews(placed, output, slews):
    """Of the inputs that can make the output toggle. Rounding lets equal cells share the work."""
    cell = placed.cell
    related = cell.roles.get("clock") or {pin for pin, _ in cell.pins[output].transitions}
    return tuple((pin, round(slews[placed.nets[pin]], 2)) for pin in sorted(related))


@cache
def _slew(cell, output, input_slews, load):
    given = dict(input_slews)
    tables = cell.pins[output].transitions
    return max((table.at(given[pin], load) for pin, table in tables if pin in given), default=0.0)


@cache
def _output_energy(cell, output, input_slews, load):
    energies = [cell.pins[output].energy_of_toggle(pin, slew, load) for pin, slew in input_slews]
    return fmean(energies) if energies else 0.0


@cache
def _input_energy(cell, pin, slew):
    return cell.pins[pin].energy_of_toggle("", slew, 0.0)


@cache
def _edge_energies(cell, clock, selected, writes, reads):
    """By what the macro does."""
    energies = []
    for access in range(4):
        state = {selected: access > 0, writes: access & WRITES, reads: access & READS}
        (power,) = (own for own in cell.pins[clock].powers if holds(own.when, state))
        energies.append(power.rise.at(0, 0) + power.fall.at(0, 0))
    return energies


class PriceList:
    """`internal` and `switching` have each part's pJ for a toggle of each net."""

    def __init__(self, netlist, macro_pins):
        self.internal, self.switching = (
            defaultdict(lambda: np.zeros(netlist.net_count)) for _ in range(2)
        )
        self._leakage_nw = defaultdict(float)
        self._edges, self._macro_part = [], ""
        pin_of = {wire: pin for pin, wire in macro_pins.items()}
        loads, slews = loads_and_slews(netlist)
        for placed in netlist.cells:
            cell, part = placed.cell, placed.part
            self._leakage_nw[part] += cell.leakage_nw
            if cell.kind == "macro":
                wires = ("clk", "selected", "writes", "reads")
                self._edges.append(_edge_energies(cell, *(pin_of[wire] for wire in wires)))
                self._macro_part = part
            for name, net in placed.nets.items():
                pin = cell.pins[name]
                self.switching[part][net] += pin.capacitance * cell.volts**2 / 2
                if pin.is_output:
                    given = _input_slews(placed, name, slews)
                    energy = _output_energy(cell, name, given, round(loads[net], 4))
                    self.internal[part][net] += energy
                elif not (cell.kind == "macro" and name == pin_of["clk"]):
                    self.internal[part][net] += _input_energy(cell, name, round(slews[net], 2))

    def picojoules(self, counts):
        """By part."""
        energy = {}
        for part, nanowatts in self._leakage_nw.items():
            toggling = (self.internal[part] + self.switching[part]) @ counts.toggles
            energy[part] = float(toggling) + nanowatts * PERIOD_NS * counts.cycles * 1e-6
        if self._edges:
            energy[self._macro_part] += float((counts.edges * self._edges).sum())
        return energy
