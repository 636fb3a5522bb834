"""A design as a tree of units, each with its logic and its ports."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from amaranth import ClockDomain, Fragment, Instance, Module, Value
from amaranth.hdl import _ast as ast
from amaranth.hdl._ir import RequirePosedge
from amaranth.hdl._mem import MemoryInstance
from amaranth.hdl._xfrm import TransformedElaboratable
from amaranth.lib import wiring

from hw.flow.verilog import statements
from hw.flow.verilog.domains import in_flip_flops, statements_of
from hw.flow.verilog.gating import CLOCK_GATE, Gate, gate, register_gates
from hw.flow.verilog.signals import ResetNet, Signals
from hw.flow.verilog.statements import Assignment, Clocked, Step
from hw.flow.verilog.terms import Bits, Net, Term, bits_in, constant, unique, whole
from hw.flow.verilog.values import Values
from hw.rtl.lib.clocks import Sleeper
from hw.rtl.lib.logic import SOFT_RESET
from hw.rtl.lib.ports import flat_ports


class Foreign(NamedTuple):
    """An instance of a module that is written elsewhere, such as the SRAM."""

    name: str
    module: str
    parameters: dict[str, int]
    connections: dict[str, Term]
    outputs: list[str]


class Domain(NamedTuple):
    """The registers of one unit that share a clock."""

    clock: Net
    reset: ResetNet
    registers: list[Net]
    with_reset: list[Clocked]
    without_reset: list[Clocked]


@dataclass(eq=False)
class Unit:
    """One elaborated component. It becomes a module, which equal units share."""

    name: str  # of the instance
    kind: type
    parent: "Unit | None"
    children: list["Unit"] = field(default_factory=list)
    foreign: list[Foreign] = field(default_factory=list)
    port_names: dict[Net, str] = field(default_factory=dict)  # those of its signature
    members: dict[Net, str] = field(default_factory=dict)  # which each of those is a part of
    ports: dict[Net, bool] = field(default_factory=dict)  # all, and whether each is an output
    nets: list[Net] = field(default_factory=list)  # the others
    registers: list[Net] = field(default_factory=list)
    continuous: list[Assignment] = field(default_factory=list)
    domains: list[Domain] = field(default_factory=list)

    def lineage(self) -> list["Unit"]:
        """From the top down to this one."""
        return [*(self.parent.lineage() if self.parent else ()), self]

    def subtree(self) -> Iterator["Unit"]:
        yield self
        for child in self.children:
            yield from child.subtree()

    def driven(self) -> Iterator[Net]:
        yield from self.registers
        yield from (assignment.target.net for assignment in self.continuous)
        for instance in self.foreign:
            for port in instance.outputs:
                yield from (bits.net for bits in bits_in(instance.connections[port]))

    def read(self) -> Iterator[Bits]:
        yield from (whole(domain.clock) for domain in self.domains)
        for domain in self.domains:
            yield from [whole(domain.reset.net)] * any(net.has_reset for net in domain.registers)
        clocked = (own for d in self.domains for own in (*d.with_reset, *d.without_reset))
        evaluated = [*statements.terms_in([*self.continuous, *clocked])]
        for instance in self.foreign:
            connections = instance.connections.items()
            evaluated += [term for port, term in connections if port not in instance.outputs]
        for term in evaluated:
            yield from bits_in(term)


def elaborate(component: wiring.Component, signals: Signals) -> Unit:
    fragment = Fragment.get(component, None)
    _find_nameless(fragment, signals)
    top = _unit("top", fragment, None, signals, signals.clock, {})
    # An instance may connect these by position: the inputs come first.
    in_order = sorted(top.ports.items(), key=lambda port: port[1])
    top.ports = dict.fromkeys(signals.common, False) | dict(in_order)
    _connect(top)
    return top


def _find_nameless(fragment: Any, signals: Signals) -> None:
    """Amaranth gives each `fsm.ongoing` a signal with no name. Its meaning is written instead."""
    for statement in fragment.statements.get("comb", ()):
        target: Any = statement.lhs if isinstance(statement, ast.Assign) else None
        if getattr(target, "name", None) == "":
            signals.meanings[target.duid] = statement.rhs
    for inner, _, _ in fragment.subfragments:
        _find_nameless(inner, signals)


def _source_of(fragment: Any) -> object:
    """The component that a fragment was elaborated from, behind any ResetInserter."""
    wrappers = (TransformedElaboratable, Module)
    return next((own for own in fragment.origins if not isinstance(own, wrappers)), fragment)


def _unit(
    name: str,
    fragment: Any,
    parent: Unit | None,
    signals: Signals,
    clock: Net,
    domains: Mapping[str, ClockDomain],
) -> Unit:
    """`clock` is that of `sync`, behind any gates. `domains` are the others that are in scope."""
    if isinstance(fragment, MemoryInstance):
        fragment = in_flip_flops(fragment)
    if type(fragment).__name__ != "Fragment":
        raise NotImplementedError(f"no Verilog is written for {name}, a {type(fragment).__name__}")
    domains = {**domains, **fragment.domains}
    if "sync" in domains or set(fragment.statements) - {"comb", "sync", *domains}:
        raise NotImplementedError(f"{name} replaces `sync`, or uses a domain that is not defined")
    source, values = _source_of(fragment), Values(signals, clock)
    unit = Unit(name, type(source), parent)
    if signals.gates_clocks and isinstance(source, Sleeper):
        awake = [signals.in_reset, *_soft_resets(fragment, signals), values.all_of(source.is_awake)]
        own = gate(type(source).__name__.lower(), clock, awake)
        _place(own, unit, signals)
        values.clock = own.clock
    for port in flat_ports(source) if isinstance(source, wiring.Component) else ():
        for bits in bits_in(values.all_of(port.inner)) if port.shape.width else ():
            unit.port_names[bits.net], unit.ports[bits.net] = port.name, not port.is_input
            unit.members[bits.net] = port.member

    by_domain = statements_of(fragment, domains)
    steps = {domain: statements.steps_of(own, signals) for domain, own in by_domain.items()}
    unit.continuous = list(statements.continuous(steps.pop("comb", []), values))
    _clock_registers(unit, steps.pop("sync", []), values, signals)
    for domain, own in steps.items():
        if nets := statements.assigned_nets(own):
            unit.registers += nets
            unit.domains.append(_domain(*signals.of_domain(domains[domain]), nets, own, values))
    for number, (inner, inner_name, _) in enumerate(fragment.subfragments):
        if isinstance(inner, Instance):
            unit.foreign.append(_foreign(inner_name or str(number), inner, values))
        elif not isinstance(inner, RequirePosedge):
            unit.children.append(
                _unit(inner_name or str(number), inner, unit, signals, values.clock, domains)
            )
    unit.continuous += [Assignment(whole(net), term) for net, term in values.wires.items()]
    return unit


def _soft_resets(fragment: Any, signals: Signals) -> list[Term]:
    """Those that reach into a fragment. Each is the test of a statement of its own."""
    tests = [getattr(own, "test", None) for own in fragment.statements.get("sync", ())]
    resets = [test for test in tests if getattr(test, "name", None) == SOFT_RESET]
    found = [signals.read(reset, 0, 1) for reset in resets if reset is not None]
    found += [own for inner, _, _ in fragment.subfragments for own in _soft_resets(inner, signals)]
    return list(dict.fromkeys(found))


def _place(own: Gate, unit: Unit, signals: Signals) -> None:
    name = unique(f"{own.clock.name}_gate", [other.name for other in unit.foreign])
    unit.foreign.append(Foreign(name, CLOCK_GATE, {}, own.connections(signals), ["gated_clk"]))


def _clock_registers(unit: Unit, steps: list[Step], values: Values, signals: Signals) -> None:
    unit.registers = statements.assigned_nets(steps)
    gates = register_gates(steps, values, signals) if signals.gates_clocks else {}
    for own in dict.fromkeys(gates.values()):
        _place(own, unit, signals)
    by_clock: dict[Net, list[Net]] = defaultdict(list)
    for net in unit.registers:
        by_clock[gates[net].clock if net in gates else values.clock].append(net)
    for clock, nets in by_clock.items():
        unit.domains.append(_domain(clock, signals.reset, nets, steps, values))


def _domain(
    clock: Net, reset: ResetNet, nets: list[Net], steps: list[Step], values: Values
) -> Domain:
    with_reset = {net for net in nets if net.has_reset}
    blocks = (
        statements.clocked(steps, own.__contains__, values)
        for own in (with_reset, set(nets) - with_reset)
    )
    return Domain(clock, reset, nets, *blocks)


def _foreign(name: str, instance: Any, values: Values) -> Foreign:
    values.purpose = name
    ports: dict[str, tuple[Value, str]] = instance.ports
    connections = {port: values.all_of(value) for port, (value, _) in ports.items()}
    outputs = [port for port, (_, direction) in ports.items() if direction == "o"]
    return Foreign(name, instance.type, dict(instance.parameters), connections, outputs)


def _connect(top: Unit) -> None:
    """Declares each net in the lowest unit that holds all its users, and leads it down to them."""
    users: dict[Net, list[Unit]] = defaultdict(list)
    drivers: dict[Net, Unit] = {}
    for unit in top.subtree():
        driven = dict.fromkeys(unit.driven())
        for net in driven:
            if drivers.setdefault(net, unit) is not unit:
                raise NotImplementedError(f"{net.name} is driven from two modules")
        for net in unit.ports:
            users[net] += [unit, unit.parent or unit]
        for net in {**driven, **dict.fromkeys(bits.net for bits in unit.read())}:
            users[net].append(unit)

    for net, own in users.items():
        lineages = [unit.lineage() for unit in own]
        shared = sum(len(set(level)) == 1 for level in zip(*lineages, strict=False))
        home = lineages[0][shared - 1]
        if net not in home.ports:
            home.nets.append(net)
        if net not in drivers and top.ports.get(net, True):
            drivers[net] = next((unit for unit in own if unit.ports.get(net)), home)
            drivers[net].continuous.append(Assignment(whole(net), constant(net.init, net.width)))
        driving = drivers[net].lineage() if net in drivers else []
        for unit in (unit for lineage in lineages for unit in lineage[shared:]):
            unit.ports[net] = unit in driving
