"""Our prices beside OpenSTA's, for a netlist in which every net but the clock toggles alike."""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from hw.flow import asic
from hw.flow.timing import opensta
from sw_model.formats.config import Config
from tb.energy.library import holds, read_cells
from tb.energy.netlist import flatten
from tb.energy.prices import PriceList

ACTIVITY = 0.1  # toggles a cycle
_TOP = "syncomp_scu"
_PERIOD_NS = 1000


class Picojoules(NamedTuple):
    """In one cycle."""

    switching: float
    clock_pins: float  # within the flip-flops
    other_pins: float  # within all cells


class Comparison(NamedTuple):
    ours: Picojoules
    theirs: Picojoules
    clock_pins_by_their_rules: float


def _reported(activity, libraries, folder):
    """Internal and switching energy."""
    commands = "set_wire_load_model -name Zero\n"
    commands += f"set_power_activity -global -activity {activity} -duty 0.5\nreport_power -digits 5"
    log = opensta(commands, _TOP, [own.name for own in libraries], folder, _PERIOD_NS)
    watts = re.search(r"(?m)^Total +(\S+) +(\S+)", log).groups()
    return [float(own) * _PERIOD_NS * 1e3 for own in watts]


def _clock_pin_by_their_rules(cell):
    """Each edge costs a rise and a fall, by the table for any state and by those for each state."""
    levels = product((0, 1), repeat=len(cell.pins))
    states = [dict(zip(cell.pins, own, strict=True)) for own in levels]
    energy = 0
    for power in cell.pins["CLK"].powers:
        share = np.mean([holds(power.when, state) for state in states]) if power.when else 1
        energy += 2 * share * (power.rise.at(0, 0) + power.fall.at(0, 0))
    return energy


def compare_on_the_scu(pdk, folder):
    libraries, sources = pdk.liberty_files(None), asic.process_sources("scu", Config(), pdk)
    modules = asic.map_to_cells(sources, _TOP, libraries, pdk, folder)
    netlist = flatten(modules, _TOP, read_cells(*libraries))
    at_rest, _ = _reported(0, libraries, folder)
    internal, switching = _reported(ACTIVITY, libraries, folder)

    # OpenSTA leaves the load on a port to whatever drives it.
    driven = [own.nets[pin] for own in netlist.cells for pin in own.cell.outputs]
    prices = PriceList(netlist, pdk.process.pins)
    ours = Picojoules(
        switching=ACTIVITY * prices.switching["top"][driven].sum(),
        clock_pins=2 * prices.internal["top"][netlist.ports["clk"]].sum(),
        other_pins=ACTIVITY * prices.internal["top"][driven].sum(),
    )
    flip_flops = [own.cell for own in netlist.cells if own.cell.kind == "flip-flop"]
    theirs = Picojoules(switching, at_rest, internal - at_rest)
    return Comparison(ours, theirs, sum(map(_clock_pin_by_their_rules, flip_flops)))
