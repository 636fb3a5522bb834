"""Units as Verilog modules."""

import inspect
import re
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache

from amaranth.lib import wiring

from hw.flow.verilog.expressions import LINE_WIDTH, ExpressionWriter, number
from hw.flow.verilog.hierarchy import Domain, Unit, elaborate
from hw.flow.verilog.naming import INSTANCE_PREFIX, Names
from hw.flow.verilog.signals import Signals
from hw.flow.verilog.statements import Assignment, CaseTable, Clocked, IfChain
from hw.flow.verilog.terms import (
    HIGH,
    Bits,
    Constant,
    Net,
    Term,
    as_state_of,
    bits_in,
    unique,
    whole,
)
from sw_model.formats.config import Config


def comment(text: str) -> str:
    return "".join(f"// {line}".rstrip() + "\n" for line in text.splitlines())


class ModuleWriter:
    """Writes each distinct module once. A submodule's name is `stem` and then its class's."""

    def __init__(self, stem: str, config: Config) -> None:
        self._stem = stem
        self._signals = Signals(config)
        self._written: dict[tuple[type, str], str] = {}  # each name, by the class and the text

    def write(self, component: wiring.Component, name: str) -> str:
        """The component as module `name`, and after it those of its submodules that are new."""
        texts: list[str] = []
        self._write_unit(elaborate(component, self._signals), texts, name)
        return "\n".join(texts)

    def _write_unit(self, unit: Unit, texts: list[str], name: str = "") -> tuple[str, Names]:
        place = len(texts)
        children = {child: self._write_unit(child, texts) for child in unit.children}
        names = Names(unit)
        body = _ModuleText(unit, names, self._signals).text(children)
        if (unit.kind, body) not in self._written:
            name = self._written[unit.kind, body] = name or self._new_name(unit)
            texts.insert(place, f"{comment(_description(unit.kind))}module {name} {body}")
        return self._written[unit.kind, body], names

    def _new_name(self, unit: Unit) -> str:
        """Further forms of a class, such as a wider queue, are numbered."""
        kind = re.sub(
            r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", unit.kind.__name__.lstrip("_")
        ).lower()
        return unique(f"{self._stem}_{kind}", self._written.values())


def _description(kind: type) -> str:
    if kind.__module__.startswith("amaranth."):
        return f"{kind.__name__}, from {kind.__module__}."
    return inspect.cleandoc(kind.__doc__ or "")


@cache
def _port_comments(kind: type) -> dict[str, str]:
    """By port, from lines such as `start: In(1)  # a pulse`."""
    # Asking `inspect` for a class's own source parses it, which Python 3.11 cannot do in threads.
    with suppress(OSError):  # there is no source
        source = inspect.getsource(sys.modules[kind.__module__])
        body = re.split(r"\n\S", source.partition(f"\nclass {kind.__name__}(")[2])[0]
        return dict(re.findall(r"(?m)^    (\w+): (?:In|Out)\(.*\)  # (.*)", body))
    return {}


class _ModuleText:
    def __init__(self, unit: Unit, names: Names, signals: Signals) -> None:
        self._unit, self._names, self._signals = unit, names, signals
        # Only the outermost ports are declared signed, for those who connect to them.
        self._signed = {names.of[net] for net in unit.ports if net.is_signed and not unit.parent}
        self._expressions = ExpressionWriter(names.of, self._signed)

    def text(self, children: Mapping[Unit, tuple[str, Names]]) -> str:
        """All that follows the module's name."""
        sections = [
            self._states(),
            [f"  {self._declaration(net)};" for net in self._names.nets],
            [line for own in self._names.continuous for line in self._continuous(own)],
            *(block for own in self._unit.domains for block in self._clocked_blocks(own)),
            *self._instances(children),
            self._unused(),
        ]
        body = "\n\n".join("\n".join(lines) for lines in sections if lines)
        return f"(\n{self._ports()}\n);\n{body}\nendmodule\n"

    def _ports(self) -> str:
        ports, firsts = self._unit.ports, self._signals.common
        ordered = dict.fromkeys([*(net for net in firsts if net in ports), *ports])
        lines, comments = [], dict(_port_comments(self._unit.kind))
        for net in ordered:
            # A stream's comment goes to the first of its ports.
            if (member := self._unit.members.get(net, "")) in comments:
                lines.append(f"    // {member}: {comments.pop(member)}")
            lines.append(f"    {'output' if ports[net] else 'input '} {self._declaration(net)},")
        return "\n".join(lines).removesuffix(",")

    def _declaration(self, net: Net) -> str:
        name = self._names.of[net]
        kind = "reg " if net in self._unit.registers else "wire"
        size = f" [{net.width - 1}:0]" if net.width > 1 else ""
        return f"{kind}{' signed' * (name in self._signed)}{size} {name}"

    def _states(self) -> list[str]:
        return [
            f"  localparam [{net.width - 1}:0] {name} = {number(code, net.width)};"
            for net in (*self._unit.ports, *self._names.nets)
            for code, name in net.states.items()
        ]

    def _continuous(self, assignment: Assignment) -> list[str]:
        before = f"assign {self._expressions.target(assignment.target)} = "
        return self._expressions.lines("  ", before, assignment.value, ";")

    def _clocked_blocks(self, domain: Domain) -> Iterator[list[str]]:
        """One for the registers with a reset, and one for the others."""
        reset, edge = domain.reset, f"posedge {self._names.of[domain.clock]}"
        if resets := [whole(net) for net in domain.registers if net.has_reset]:
            starts: list[Clocked] = [
                Assignment(own, as_state_of(Constant(own.net.init, own.width), own))
                for own in resets
            ]
            arms = [(reset.is_active, starts)] + [(HIGH, domain.with_reset)] * bool(
                domain.with_reset
            )
            resetting = f"{'neg' if reset.is_active_low else 'pos'}edge {self._names.of[reset.net]}"
            edges = f"{edge} or {resetting}" if reset.is_async else edge
            yield [f"  always @({edges}) begin", *self._clocked([IfChain(arms)], "    "), "  end"]
        if domain.without_reset:
            lines = self._clocked(domain.without_reset, "    ")
            yield [f"  always @({edge}) begin", *lines, "  end"]

    def _clocked(self, statements: Iterable[Clocked], indent: str) -> Iterator[str]:
        expressions = self._expressions
        for statement in statements:
            if isinstance(statement, Assignment):
                before = f"{expressions.target(statement.target)} <= "
                yield from expressions.lines(indent, before, statement.value, ";")
            elif isinstance(statement, CaseTable):
                yield from self._case_table(statement, indent)
            else:
                for rank, (condition, body) in enumerate(statement.arms):
                    if condition == HIGH:
                        yield f"{indent}end else begin"
                    else:
                        before = "end else if (" if rank else "if ("
                        yield from expressions.lines(indent, before, condition, ") begin")
                    yield from self._clocked(body, indent + "  ")
                yield f"{indent}end"

    def _case_table(self, table: CaseTable, indent: str) -> Iterator[str]:
        yield from self._expressions.lines(indent, "case (", table.subject, ")")
        has_default = not table.arms[-1][0]
        for labels, body in table.arms if has_default else [*table.arms, ([], [])]:
            label = ", ".join(map(self._expressions.text, labels)) or "default"
            if body:
                yield f"{indent}  {label}: begin"
                yield from self._clocked(body, indent + "    ")
            yield f"{indent}  end" if body else f"{indent}  {label}: ;"
        yield f"{indent}endcase"

    def _instances(self, children: Mapping[Unit, tuple[str, Names]]) -> Iterator[list[str]]:
        firsts = self._signals.common
        for child, (module, inner) in children.items():
            nets = sorted(child.ports, key=lambda net: firsts.index(net) if net in firsts else 3)
            yield self._instance(module, child.name, {inner.of[net]: whole(net) for net in nets})
        for own in self._unit.foreign:
            values = ", ".join(f".{name}({value})" for name, value in own.parameters.items())
            module = f"{own.module} #({values})" if values else own.module
            yield self._instance(module, own.name, own.connections)

    def _instance(self, module: str, name: str, connections: Mapping[str, Term]) -> list[str]:
        lines = [f"  {module} {INSTANCE_PREFIX}{name} ("]
        for rank, (port, term) in enumerate(connections.items(), 1):
            after = ")," if rank < len(connections) else ")"
            lines += self._expressions.lines("      ", f".{port}(", term, after)
        return [*lines, "  );"]

    def _unused(self) -> list[str]:
        """Lint tools pass over a net of this name, so no warning has to be waived."""
        unit, names = self._unit, self._names
        merged = set(unit.continuous) - set(names.continuous)
        counts: dict[Bits, int] = defaultdict(int)
        for bits in unit.read():
            counts[bits] += 1
        for bits in (bits for own in merged for bits in bits_in(own.value)):
            counts[bits] -= 1
        read = [bits for bits, count in counts.items() if count]
        read += [whole(net) for net, is_output in unit.ports.items() if is_output]
        read += [whole(n) for child in unit.children for n, out in child.ports.items() if not out]
        masks: dict[Net, int] = defaultdict(int)
        for bits in read:
            masks[names.survivor(bits.net)] |= (1 << bits.width) - 1 << bits.low

        unread = [
            self._expressions.target(Bits(net, run.start(), len(run[0])))
            for net in (*unit.ports, *names.nets)
            for run in re.finditer("0+", f"{masks[net]:0{net.width}b}"[::-1])
        ]
        if not unread:
            return []
        line = f"  wire unused = &{{1'b0, {', '.join(unread)}}};"
        wrapped = textwrap.wrap(line, LINE_WIDTH, subsequent_indent="      ")
        return ["  // This module has no use for these bits.", *wrapped]
