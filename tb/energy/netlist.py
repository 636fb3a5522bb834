"""A gate netlist without its hierarchy. Nets are numbers, of which 0 and 1 are those constants."""

from graphlib import TopologicalSorter
from itertools import count
from typing import NamedTuple

from hw.flow.asic import SRAM_MACROS, is_cell, part_of
from tb.energy.library import Cell


class Placed(NamedTuple):
    """One use of a cell."""

    name: str
    cell: Cell
    part: str
    nets: dict[str, int]  # by pin. An output that nothing reads has a net too


class Netlist(NamedTuple):
    cells: list[Placed]  # each logic cell and clock gate comes after those that drive it
    ports: dict[str, list[int]]
    net_count: int


class _Flattener:
    def __init__(self, modules, library):
        self._modules, self._library = modules, library
        self.cells, self.numbers = [], count(2)
        self._same_as = {}  # where a module joins two of its ports, or ties one to a constant

    def root(self, net):
        while net in self._same_as:
            net = self._same_as[net]
        return net

    def add(self, name, path, part, outer):
        """`outer` has the nets of the module's ports."""
        module, nets = self._modules[name], {"0": 0, "1": 1, "x": 0}
        for port, given in outer.items():
            for bit, net in zip(module["ports"][port]["bits"], given, strict=True):
                low, high = sorted((self.root(nets.setdefault(bit, net)), self.root(net)))
                if low != high:
                    self._same_as[high] = low

        def net_of(bit):
            return nets[bit] if bit in nets else nets.setdefault(bit, next(self.numbers))

        for instance, use in module["cells"].items():
            kind = use["type"]
            wires = {port: list(map(net_of, bits)) for port, bits in use["connections"].items()}
            wires = {port: own for port, own in wires.items() if own}
            if is_cell(self._modules[kind]):
                self._place(path + instance, self._library[kind], part, wires)
            else:
                self.add(kind, f"{path}{instance}.", part_of(instance, kind, part), wires)

    def _place(self, name, cell, part, wires):
        nets = {}
        for port, own in wires.items():
            nets |= {
                port if port in cell.pins else f"{port}[{n}]": net for n, net in enumerate(own)
            }
        nets |= {pin: next(self.numbers) for pin in cell.outputs if pin not in nets}
        self.cells.append(Placed(name, cell, SRAM_MACROS if cell.kind == "macro" else part, nets))


def flatten(modules, top, library):
    """`modules` are those of Yosys' JSON, and `library` has their cells."""
    flat = _Flattener(modules, library)
    ports = {
        name: [next(flat.numbers) for _ in port["bits"]]
        for name, port in modules[top]["ports"].items()
    }
    flat.add(top, "", "top", ports)
    cells = [
        own._replace(nets={pin: flat.root(net) for pin, net in own.nets.items()})
        for own in flat.cells
    ]
    ports = {name: list(map(flat.root, nets)) for name, nets in ports.items()}
    return Netlist(_in_order(cells), ports, next(flat.numbers))


def _in_order(cells):
    stateful = [own for own in cells if own.cell.kind in ("flip-flop", "macro")]
    others = [own for own in cells if own.cell.kind not in ("flip-flop", "macro")]
    driver = {own.nets[pin]: n for n, own in enumerate(others) for pin in own.cell.outputs}
    sources = {
        n: [driver[net] for pin in own.cell.inputs if (net := own.nets[pin]) in driver]
        for n, own in enumerate(others)
    }
    return stateful + [others[n] for n in TopologicalSorter(sources).static_order()]
