"""From Amaranth's values to terms.

An Amaranth value is as wide as its result needs, and is cut or extended where it is used. So each
function here is asked for some bits of a value, and passes that request down to the operands.
"""

# The stubs do not describe the insides of Amaranth's values.
# pyright: reportAttributeAccessIssue=false

import operator as python_operators
from collections.abc import Sequence

from amaranth import Const, Signal, Value
from amaranth.hdl import _ast as ast

from hw.flow.verilog import terms
from hw.flow.verilog.signals import Signals
from hw.flow.verilog.terms import Bits, Net, Operation, Term, constant, joined

Patterns = Sequence[str] | None  # each of 0, 1 and -, highest bit first; None matches anything

_FEW_OFFSET_BITS = 3
_LONGEST_CHAIN = 16
_RESULTS = {"+": "sum", "-": "difference", "*": "product", "<<": "shifted"}
_REDUCTIONS = {"b": "|", "r|": "|", "r&": "&", "r^": "^"}
_ORDERINGS = {
    "<": python_operators.lt,
    "<=": python_operators.le,
    ">": python_operators.gt,
    ">=": python_operators.ge,
}


class Values:
    """Translates the values of one module.

    Verilog can take bits only from a net, so some results get a wire of their own. These are in
    `wires`, and are named after `purpose`: the net that was being worked out.
    """

    def __init__(self, signals: Signals, clock: Net) -> None:
        self.clock = clock
        self.purpose = "condition"
        self.wires: dict[Net, Term] = {}
        self._signals = signals
        self._wire_of: dict[int, tuple[Value, Net]] = {}  # by id, so it keeps the value alive

    def all_of(self, value: Value) -> Term:
        return self.bits(value, 0, len(value))

    def bits(self, value: Value, low: int, width: int) -> Term:
        """Those above the value's own are its sign, or zero."""
        match value:
            case Const():
                return constant(value.value >> low, width)
            case ast.SwitchValue():
                return self._selected(value, low, width)
            case ast.Operator(operator="<<", operands=(shifted, Const(value=places))):
                return self.bits(shifted.shift_left(places), low, width)
            case ast.Operator(operator=">>", operands=(shifted, Const(value=places))):
                return self.bits(shifted, low + places, width)
            case ast.Operator() if value.operator in _RESULTS and low == 0:
                return self._arithmetic(value, width)

        own = max(0, min(width, len(value) - low))
        parts = [self._within(value, low, own)] if own else []
        if own < width and value.shape().signed:
            parts += [self._within(value, len(value) - 1, 1)] * (width - own)
        elif own < width:
            parts.append(constant(0, width - own))
        return joined(parts)

    def matches(self, test: Value, patterns: Patterns) -> Term:
        if patterns is None:
            return terms.HIGH
        return terms.bitwise("|", (self._matches_one(test, own) for own in patterns), 1)

    def is_needed(self, test: Value, patterns: Patterns) -> Term:
        """Given that a case is taken: whether it also would be if `if_needed` were heeded."""
        with self._signals.only_if_needed():
            strict = self.matches(test, patterns)
        return terms.HIGH if strict == self.matches(test, patterns) else strict

    def first_match(
        self, test: Value, cases: Sequence[tuple[Patterns, Term]], otherwise: Term
    ) -> Term:
        """The term of the first case that matches."""
        patterns, width = [own for own, _ in cases], otherwise.width
        if _covers_all(test, patterns):
            *cases, (_, otherwise) = cases
        if are_distinct(patterns):
            cases = [(own, term) for own, term in cases if term != otherwise]
            # A long chain of choices would become a long chain of gates.
            if len(cases) > _LONGEST_CHAIN and otherwise == constant(0, width):
                masks = (joined([self.matches(test, own)] * width) for own, _ in cases)
                masked = zip(masks, (term for _, term in cases), strict=True)
                return terms.bitwise("|", (terms.bitwise("&", own, width) for own in masked), width)
        for own, term in reversed(cases):
            otherwise = terms.choice(self.matches(test, own), term, otherwise)
        return otherwise

    def _matches_one(self, test: Value, pattern: str) -> Term:
        compared = [n for n, bit in enumerate(reversed(pattern)) if bit != "-"]
        if not compared:
            return terms.HIGH
        wanted = constant(int(pattern.replace("-", ""), 2), len(compared))
        if len(compared) == len(test):
            return terms.equal(self.all_of(test), wanted)
        return terms.equal(joined(self.bits(test, n, 1) for n in compared), wanted)

    def _within(self, value: Value, low: int, width: int) -> Term:
        """Bits that the value really has."""
        match value:
            case Signal() if value.duid in self._signals.meanings:
                return self.bits(self._signals.meanings[value.duid], low, width)
            case Signal():
                return self._signals.read(value, low, width)
            case ast.ClockSignal():
                return terms.whole(self.clock)
            case ast.ResetSignal():
                return self._signals.in_reset
            case ast.Slice():
                return self.bits(value.value, value.start + low, width)
            case ast.Concat():
                return self._concatenated(value.parts, low, width)
            case ast.Part():
                return self._picked(value, low, width)
            case ast.Operator(operator=">>", operands=(shifted, places)):
                return self._picked(ast.Part(shifted, places, len(shifted)), low, width)
            case ast.Operator(operator="u" | "s", operands=(operand,)):
                return self.bits(operand, low, width)
            case ast.Operator(operator="&" | "|" | "^"):
                operands = (self.bits(operand, low, width) for operand in value.operands)
                return terms.bitwise(value.operator, operands, width)
            case ast.Operator(operator="~", operands=(operand,)):
                return terms.inverted(self.bits(operand, low, width))
            case ast.Operator(operands=(operand,)) if value.operator in _REDUCTIONS:
                return terms.reduced(_REDUCTIONS[value.operator], self.all_of(operand))
            case ast.Operator(operator="==" | "!=" | "<" | "<=" | ">" | ">="):
                return self._compared(value.operator, *value.operands)
            case ast.Operator():
                return Bits(self._wire(value), low, width)
        raise NotImplementedError(f"no Verilog is written for {value!r}")

    def _concatenated(self, parts: Sequence[Value], low: int, width: int) -> Term:
        taken, offset = [], 0
        for part in parts:
            first, end = max(low, offset), min(low + width, offset + len(part))
            if first < end:
                taken.append(self.bits(part, first - offset, end - first))
            offset += len(part)
        return joined(taken)

    def _selected(self, value: ast.SwitchValue, low: int, width: int) -> Term:
        """A Mux, or an element of an Array."""
        match value.cases:
            case ((zero,), otherwise), (None, then) if set(zero) == {"0"}:
                condition = terms.reduced("|", self.all_of(value.test))
                arms = (self.bits(arm, low, width) for arm in (then, otherwise))
                return terms.choice(condition, *arms)
        cases = [(patterns, self.bits(own, low, width)) for patterns, own in value.cases]
        return self.first_match(value.test, cases, constant(0, width))

    def _picked(self, part: ast.Part, low: int, width: int) -> Term:
        """`bit_select`, `word_select` or `>>`. Among a few offsets, it is written as a choice."""
        value, offset, stride = part.value, part.offset, part.stride
        if isinstance(value, Const) and (len(part), stride) == (1, 1):
            return self._looked_up(value, offset)
        if len(offset) > _FEW_OFFSET_BITS:
            return Bits(self._wire(part), low, width)
        *earlier, last = range(1 << len(offset))
        result = self.bits(value, last * stride + low, width)
        for place in reversed(earlier):
            own = self.bits(value, place * stride + low, width)
            result = terms.choice(self.all_of(offset == place), own, result)
        return result

    def _looked_up(self, table: Const, index: Value) -> Term:
        net = Net(f"{self.purpose}_table", 1 << max(1, len(index)))
        self.wires[net] = constant(table.value, net.width)
        return Operation("[]", (terms.whole(net), self.bits(index, 0, max(1, len(index)))), 1)

    def _arithmetic(self, value: ast.Operator, width: int) -> Term:
        """The low bits of these results depend only on the low bits of their operands."""
        if value.operator == "<<":
            shifted, places = value.operands
            operands = self.bits(shifted, 0, width), self.bits(places, 0, max(1, len(places)))
            return Operation("<<", operands, width)
        operands = tuple(self.bits(operand, 0, width) for operand in value.operands)
        if value.operator != "*" and operands[1:] == (constant(0, width),):
            return operands[0]
        if value.operator == "+" and operands[0] == constant(0, width):
            return operands[-1]
        return Operation(value.operator, operands, width)

    def _compared(self, operator: str, left: Value, right: Value) -> Term:
        common = (left | right).shape()
        width = max(1, common.width)
        operands = self.bits(left, 0, width), self.bits(right, 0, width)
        if operator in ("==", "!="):
            return (
                terms.equal(*operands)
                if operator == "=="
                else terms.inverted(terms.equal(*operands))
            )
        # Lint tools object to a comparison whose result is fixed.
        outcomes = {_ORDERINGS[operator](a, b) for a in _limits(left) for b in _limits(right)}
        if len(outcomes) == 1:
            return constant(outcomes.pop(), 1)
        if operator == "<" and _limits(right) == (0, 0):
            return self.bits(left, len(left) - 1, 1)
        return Operation(operator, operands, 1, common.signed)

    def _wire(self, value: Value) -> Net:
        if id(value) not in self._wire_of:
            kind, term = self._whole_result(value)
            net = Net(f"{self.purpose}_{kind}", term.width)
            self._wire_of[id(value)], self.wires[net] = (value, net), term
        return self._wire_of[id(value)][1]

    def _whole_result(self, value: Value) -> tuple[str, Term]:
        """What such a result is called, and a term with at least all its bits."""
        match value:
            case ast.Operator() if value.operator in _RESULTS:
                return _RESULTS[value.operator], self._arithmetic(value, len(value))
            case ast.Operator(operator="%" | "//", operands=(left, right)) if (
                not (left | right).shape().signed
            ):
                width = max(len(left), len(right))
                operands = self.bits(left, 0, width), self.bits(right, 0, width)
                result, zero = Operation(value.operator[0], operands, width), constant(0, width)
                kind = "remainder" if value.operator == "%" else "quotient"
                return kind, terms.choice(terms.equal(operands[1], zero), zero, result)
            case ast.Part() if not value.value.shape().signed:
                width = max(len(value.value), len(value))
                places = value.offset * value.stride if value.stride > 1 else value.offset
                operands = self.bits(value.value, 0, width), self.all_of(places)
                return "shifted", Operation(">>", operands, width)
        raise NotImplementedError(f"no Verilog is written for {value!r}")


def are_distinct(cases: Sequence[Patterns]) -> bool:
    """Whether each pattern is one number, and no two are the same, so that order is no matter."""
    if None in cases[:-1]:
        return False
    patterns = [pattern for own in cases for pattern in own or ()]
    return "-" not in "".join(patterns) and len(set(patterns)) == len(patterns)


def _covers_all(test: Value, cases: Sequence[Patterns]) -> bool:
    """Whether the last case holds whenever no other does."""
    if cases and cases[-1] is None:
        return True
    return are_distinct(cases) and sum(len(own or ()) for own in cases) == 1 << len(test)


def _limits(value: Value) -> tuple[int, int]:
    """The lowest and the highest that a value can be."""
    if isinstance(value, Const):
        return value.value, value.value
    lowest = -(1 << len(value) - 1) if value.shape().signed else 0
    return lowest, lowest + (1 << len(value)) - 1
