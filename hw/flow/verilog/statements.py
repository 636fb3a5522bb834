"""From Amaranth's statements to continuous assignments and clocked blocks.

Combinational logic is never an `always` block: Icarus may not run one at time 0, and it could hide
a latch. So the statements that assign a net are folded into one expression.
"""

# The stubs do not describe the insides of Amaranth's values.
# pyright: reportAttributeAccessIssue=false

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from amaranth import Signal, Value
from amaranth.hdl import _ast as ast

from hw.flow.verilog import terms
from hw.flow.verilog.signals import Signals
from hw.flow.verilog.terms import Bits, Net, Term, constant
from hw.flow.verilog.values import Patterns, Values, are_distinct


class _Store(NamedTuple):
    """Part of an Amaranth assignment: `target` takes the bits of `value` from `low` up."""

    target: Bits
    value: Value
    low: int


class _Select(NamedTuple):
    """An Amaranth If, Switch or FSM. The first case that matches is taken."""

    test: Value
    cases: list[tuple[Patterns, list["_Store | _Select"]]]


Step = _Store | _Select


class Assignment(NamedTuple):
    target: Bits
    value: Term


class IfChain(NamedTuple):
    arms: list[tuple[Term, list["Clocked"]]]  # the condition of an `else` is HIGH


class CaseTable(NamedTuple):
    subject: Term
    arms: list[tuple[list[Term], list["Clocked"]]]  # the default has no label


Clocked = Assignment | IfChain | CaseTable


def steps_of(statements: Iterable[object], signals: Signals) -> list[Step]:
    """Splits each assignment by the nets that it assigns."""
    steps: list[Step] = []
    for statement in statements:
        if isinstance(statement, ast.Switch):
            cases = [(patterns, steps_of(body, signals)) for patterns, body, _ in statement.cases]
            # No case after a default is ever taken.
            defaults = [n for n, (patterns, _) in enumerate(cases) if patterns is None]
            steps.append(_Select(statement.test, cases[: defaults[0] + 1] if defaults else cases))
        elif not isinstance(statement, ast.Assign):
            raise NotImplementedError(f"no Verilog is written for {statement!r}")
        elif getattr(statement.lhs, "duid", None) not in signals.meanings:
            low = 0
            for target in _targets(statement.lhs, 0, len(statement.lhs), signals):
                steps.append(_Store(target, statement.rhs, low))
                low += target.width
    return steps


def _targets(value: Value, low: int, width: int, signals: Signals) -> Iterator[Bits]:
    match value:
        case Signal():
            yield from signals.pieces(value, low, width)
        case ast.Slice():
            yield from _targets(value.value, value.start + low, width, signals)
        case ast.Operator(operator="u" | "s", operands=(operand,)):
            yield from _targets(operand, low, width, signals)
        case ast.Concat() if width == len(value):
            for part in value.parts:
                yield from _targets(part, 0, len(part), signals)
        case _:
            raise NotImplementedError(f"no Verilog is written for an assignment to {value!r}")


def _stores(steps: Iterable[Step]) -> Iterator[_Store]:
    for step in steps:
        if isinstance(step, _Store):
            yield step
        else:
            yield from _stores(inner for _, body in step.cases for inner in body)


def assigned_nets(steps: Iterable[Step]) -> list[Net]:
    return list(dict.fromkeys(store.target.net for store in _stores(steps)))


def continuous(steps: Sequence[Step], values: Values) -> Iterator[Assignment]:
    """One assignment for each run of a net's bits that are always assigned together."""
    steps_by_net: dict[Net, list[Step]] = defaultdict(list)
    for step in steps:
        for net in assigned_nets([step]):
            steps_by_net[net].append(step)
    for net, own in steps_by_net.items():
        values.purpose = net.name
        targets = [store.target for store in _stores(own) if store.target.net is net]
        cuts = {0, net.width, *(t.low for t in targets), *(t.low + t.width for t in targets)}
        for low, end in pairwise(sorted(cuts)):
            run = Bits(net, low, end - low)
            yield Assignment(run, _fold(own, run, constant(net.init >> low, run.width), values))


def _covers(target: Bits, run: Bits) -> bool:
    return target.net is run.net and target.low <= run.low < target.low + target.width


def _fold(steps: Iterable[Step], run: Bits, before: Term, values: Values) -> Term:
    """What the bits are after these steps. The last assignment wins."""
    for step in steps:
        if not any(_covers(store.target, run) for store in _stores([step])):
            continue
        if isinstance(step, _Store):
            before = values.bits(step.value, step.low + run.low - step.target.low, run.width)
            continue
        cases = [(patterns, _fold(body, run, before, values)) for patterns, body in step.cases]
        before = values.first_match(step.test, cases, before)
    return before


def changes(steps: Iterable[Step], net: Net, values: Values) -> Term:
    """When a register must take a new value."""
    conditions = []
    for step in (step for step in steps if net in assigned_nets([step])):
        if isinstance(step, _Store):
            return terms.HIGH
        cases = []
        for patterns, body in step.cases:
            both = (values.is_needed(step.test, patterns), changes(body, net, values))
            cases.append((patterns, terms.bitwise("&", both, 1)))
        conditions.append(values.first_match(step.test, cases, terms.LOW))
    return terms.bitwise("|", conditions, 1)


def clocked(steps: Iterable[Step], keeps: Callable[[Net], bool], values: Values) -> list[Clocked]:
    """The statements that assign some of the registers, under the source's own conditions."""
    kept: list[Clocked] = []
    for step in steps:
        if isinstance(step, _Select):
            bodies = [clocked(body, keeps, values) for _, body in step.cases]
            kept += _branches(step, bodies, values) if any(bodies) else []
        elif keeps(step.target.net):
            values.purpose = step.target.net.name
            value = values.bits(step.value, step.low, step.target.width)
            kept.append(Assignment(step.target, terms.as_state_of(value, step.target)))
    return kept


def _branches(step: _Select, bodies: list[list[Clocked]], values: Values) -> list[Clocked]:
    patterns = [own for own, _ in step.cases]
    if are_distinct(patterns) and sum(map(bool, patterns)) > 1:
        subject = values.all_of(step.test)
        has_default = patterns[-1] is None and bodies[-1]
        table = [
            ([terms.as_state_of(constant(int(p, 2), len(p)), subject) for p in own or ()], body)
            for own, body in zip(patterns, bodies, strict=True)
            if own != () and (body or (has_default and own))
        ]
        return [CaseTable(subject, table)]

    # An arm with nothing to do only keeps the later ones from being taken.
    arms, passed_over = [], []
    for own, body in zip(patterns, bodies, strict=True):
        condition = values.matches(step.test, own)
        if not body:
            passed_over.append(terms.inverted(condition))
        elif (condition := terms.bitwise("&", [*passed_over, condition], 1)) != terms.LOW:
            arms.append((condition, body))
            if condition == terms.HIGH:
                break
    if arms and arms[0][0] == terms.HIGH:
        return arms[0][1]
    return [IfChain(arms)] if arms else []


def terms_in(statements: Iterable[Clocked]) -> Iterator[Term]:
    """All that the statements evaluate."""
    for statement in statements:
        if isinstance(statement, Assignment):
            yield statement.value
            continue
        if isinstance(statement, CaseTable):
            yield statement.subject
        else:
            yield from (condition for condition, _ in statement.arms)
        for _, body in statement.arms:
            yield from terms_in(body)
