"""What Liberty files say about each cell's function and energy. Units are pF, ns, pJ and V."""

import re
from dataclasses import dataclass, field
from functools import cache
from statistics import fmean
from typing import NamedTuple

import numpy as np
from liberty.boolean_functions import parse_boolean_function
from liberty.parser import parse_liberty

_NANOWATTS = {"1pW": 1e-3, "1nW": 1.0, "1uW": 1e3}


class Table(NamedTuple):
    """By an input's transition time and by the output's load. An axis may have a single entry."""

    slews: np.ndarray
    loads: np.ndarray
    values: np.ndarray

    def at(self, slew, load):
        return _along(self.slews, [_along(self.loads, row, load) for row in self.values], slew)


def _along(axis, values, x):
    """Beyond its ends a table goes on in a straight line, as in a timing tool."""
    if len(axis) == 1:
        return float(values[0])
    n = min(max(int(np.searchsorted(axis, x)), 1), len(axis) - 1)
    return values[n - 1] + (values[n] - values[n - 1]) * (x - axis[n - 1]) / (axis[n] - axis[n - 1])


class Power(NamedTuple):
    """One `internal_power` group."""

    related_pin: str  # that made an output toggle; empty for an input's own
    when: str
    rise: Table
    fall: Table


@dataclass
class Pin:
    is_output: bool
    capacitance: float
    function: str = ""
    powers: list[Power] = field(default_factory=list)
    transitions: list[tuple[str, Table]] = field(default_factory=list)  # with their related pins

    def energy_of_toggle(self, related_pin, slew, load):
        """The mean of a rise and a fall: by the table for any state, or else over all states."""
        powers = [own for own in self.powers if own.related_pin == related_pin]
        powers = [own for own in powers if not own.when] or powers
        tables = [table for own in powers for table in (own.rise, own.fall)]
        return fmean(table.at(slew, load) for table in tables) if tables else 0.0


@dataclass(eq=False)
class Cell:
    name: str
    kind: str  # logic, flip-flop, clock gate or macro
    pins: dict[str, Pin]  # each bit of a bus is a pin, as in `A_ADDR[3]`
    leakage_nw: float
    volts: float
    roles: dict[str, list[str]]  # the pins that are its `clock`, `data` or `enable`

    @property
    def inputs(self):
        return [name for name, pin in self.pins.items() if not pin.is_output]

    @property
    def outputs(self):
        return [name for name, pin in self.pins.items() if pin.is_output]


def holds(function, values):
    """The value of one of Liberty's expressions, where `values` has one for each pin."""
    if function in ("0", "1"):
        return function == "1"
    expression = parse_boolean_function(function)
    return bool(expression.subs({own: bool(values[own.name]) for own in expression.free_symbols}))


@cache
def truth_table(cell):
    """Bit n is the output while the inputs spell n, the first input lowest."""
    (output,), inputs = cell.outputs, cell.inputs
    states = (
        {pin: n >> bit & 1 for bit, pin in enumerate(inputs)} for n in range(1 << len(inputs))
    )
    return sum(holds(cell.pins[output].function, own) << n for n, own in enumerate(states))


def _text(value):
    return "" if value is None else str(value).strip('"')


def _numbers(group, attribute):
    """A single number may stand without quotes."""
    return np.array(
        [float(own) for row in group[attribute] for own in _text(row).replace("\\", "").split(",")]
    )


def _table(group, templates):
    if group is None:
        return Table(np.zeros(1), np.zeros(1), np.zeros((1, 1)))
    template, axes = templates.get(_text(group.args[0])), {}
    for n in (1, 2) if template else ():
        if variable := _text(template[f"variable_{n}"]):
            source = group if f"index_{n}" in group else template
            axes["load" if "capacitance" in variable else "slew"] = _numbers(source, f"index_{n}")
    values = _numbers(group, "values").reshape([len(axis) for axis in axes.values()])
    values = values.T if list(axes) == ["load", "slew"] else values
    slews, loads = (axes.get(name, np.zeros(1)) for name in ("slew", "load"))
    return Table(slews, loads, values.reshape(len(slews), len(loads)))


def _read_into(pin, group, templates):
    if group["capacitance"] is not None:
        pin.capacitance = float(group["capacitance"])
    pin.function = _text(group["function"]) or pin.function
    for power in group.get_groups("internal_power"):
        edges = ((power.get_groups(f"{edge}_power") or [None])[0] for edge in ("rise", "fall"))
        tables = (_table(edge, templates) for edge in edges)
        pin.powers.append(Power(_text(power["related_pin"]), _text(power["when"]), *tables))
    for timing in group.get_groups("timing"):
        for edge in (*timing.get_groups("rise_transition"), *timing.get_groups("fall_transition")):
            pin.transitions.append((_text(timing["related_pin"]), _table(edge, templates)))


def _bits(name):
    """`A[1:0]` is `A[0]` and `A[1]`."""
    if not (found := re.fullmatch(r"(\w+)\[(\d+):(\d+)\]", name)):
        return [name]
    low, high = sorted(map(int, found.groups()[1:]))
    return [f"{found[1]}[{n}]" for n in range(low, high + 1)]


def _pins(cell, templates, bus_widths):
    pins = {}
    for group in (*cell.get_groups("pin"), *cell.get_groups("bus")):
        direction, name = _text(group["direction"]), _text(group.args[0])
        if direction not in ("input", "output"):
            continue
        is_bus = group.group_name == "bus"
        for own in _bits(
            f"{name}[{bus_widths[_text(group['bus_type'])] - 1}:0]" if is_bus else name
        ):
            _read_into(pins.setdefault(own, Pin(direction == "output", 0.0)), group, templates)
        for inner in group.get_groups("pin"):
            for own in _bits(_text(inner.args[0])):
                _read_into(pins[own], inner, templates)
    return pins


def _kind_and_roles(cell):
    def marked(*attributes):
        pins = cell.get_groups("pin")
        return [_text(pin.args[0]) for pin in pins if any(pin[own] for own in attributes)]

    if cell.get_groups("memory"):
        return "macro", {}
    if cell["clock_gating_integrated_cell"]:
        enables = marked("clock_gate_enable_pin", "clock_gate_test_pin")
        return "clock gate", {"clock": marked("clock_gate_clock_pin"), "enable": enables}
    for state in cell.get_groups("ff"):
        roles = {"clock": "clocked_on", "data": "next_state"}
        return "flip-flop", {role: [_text(state[name])] for role, name in roles.items()}
    return "logic", {}


@cache
def read_cells(*paths):
    """Every cell of the files, by name."""
    cells = {}
    for path in paths:
        library = parse_liberty(path.read_text())
        kinds = ("lu_table_template", "power_lut_template")
        templates = {_text(own.args[0]): own for kind in kinds for own in library.get_groups(kind)}
        widths = {_text(own.args[0]): int(own["bit_width"]) for own in library.get_groups("type")}
        nanowatts = _NANOWATTS[_text(library["leakage_power_unit"])]
        for cell in library.get_groups("cell"):
            name, (kind, roles) = _text(cell.args[0]), _kind_and_roles(cell)
            leakage = float(cell["cell_leakage_power"] or 0) * nanowatts
            pins = _pins(cell, templates, widths)
            cells[name] = Cell(name, kind, pins, leakage, float(library["nom_voltage"]), roles)
    return cells
