"""What each net is called in one module."""

import re

from hw.flow.verilog.hierarchy import Unit
from hw.flow.verilog.statements import Assignment
from hw.flow.verilog.terms import Bits, Net, unique

INSTANCE_PREFIX = "u_"  # Verilog keeps instances and nets in one name space


def source_path(path: str) -> str:
    """`u_esu.u_walker.address` in the Verilog is `esu.walker.address` in the source."""
    return re.sub(rf"\b{INSTANCE_PREFIX}", "", path)


class Names:
    """A net keeps its source name. A child's port is named after the child: `esu_idle`.

    Where a child's port is only a copy of another net, or the reverse, the two become one.
    `of` names every net, `nets` are those to declare, and `continuous` the assignments that remain.
    """

    def __init__(self, unit: Unit) -> None:
        of_children = {
            net: f"{child.name}_{name}"
            for child in unit.children
            for net, name in child.port_names.items()
            if net not in unit.ports
        }
        inherited = {
            net for child in unit.children for net in child.ports if net not in child.port_names
        }
        self._replaced_by: dict[Net, Net] = {}
        self._nameless = (of_children.keys() | inherited) - unit.ports.keys() - set(unit.registers)
        self.continuous = [own for own in unit.continuous if not self._merge(own)]
        self.nets = [net for net in unit.nets if net not in self._replaced_by]

        self.of: dict[Net, str] = {}
        taken: set[str] = set()
        for net in (*unit.ports, *sorted(self.nets, key=lambda net: net in of_children)):
            name = unit.port_names.get(net) or of_children.get(net) or net.name
            self.of[net] = unique(name, taken)
            taken.add(self.of[net])
        self.of |= {net: self.of[self.survivor(net)] for net in self._replaced_by}

    def survivor(self, net: Net) -> Net:
        while net in self._replaced_by:
            net = self._replaced_by[net]
        return net

    def _merge(self, assignment: Assignment) -> bool:
        target, value = assignment
        if not (isinstance(value, Bits) and value.is_whole and target.is_whole):
            return False
        copy, original = self.survivor(target.net), self.survivor(value.net)
        if copy in self._nameless:
            self._replaced_by[copy] = original
        elif original in self._nameless:
            self._replaced_by[original] = copy
        else:
            return False
        return True
