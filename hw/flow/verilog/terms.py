"""Expressions that mean the same in Verilog as on paper.

Every term is unsigned and has an exact width, and the operands of an operator agree in width. So
Verilog's rules for extending and truncating never apply. The functions that build terms fold
constants, as a reader would.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field


@dataclass(eq=False)
class Net:
    """A signal, or one field of a structured signal."""

    name: str
    width: int
    init: int = 0  # its value after a reset, or where nothing assigns it
    has_reset: bool = False
    is_signed: bool = False
    states: dict[int, str] = field(default_factory=dict)  # of a state machine


@dataclass(frozen=True)
class Bits:
    net: Net
    low: int
    width: int

    @property
    def is_whole(self) -> bool:
        return self.width == self.net.width


@dataclass(frozen=True)
class Constant:
    value: int
    width: int
    name: str = ""  # of a state


@dataclass(frozen=True)
class Joined:
    parts: tuple["Term", ...]  # lowest first
    width: int


@dataclass(frozen=True)
class Operation:
    """A Verilog operator. It stands before a single operand, and between several.

    `[]` picks a bit of a net.
    """

    operator: str
    operands: tuple["Term", ...]
    width: int
    is_signed: bool = False  # it reads its operands as signed


@dataclass(frozen=True)
class Choice:
    condition: "Term"
    then: "Term"
    otherwise: "Term"
    width: int


Term = Bits | Constant | Joined | Operation | Choice
LOW, HIGH = Constant(0, 1), Constant(1, 1)
_OPPOSITE = {"==": "!=", "!=": "=="}


def unique(name: str, taken: Collection[str]) -> str:
    count = 1
    while (candidate := name if count == 1 else f"{name}_{count}") in taken:
        count += 1
    return candidate


def whole(net: Net) -> Bits:
    return Bits(net, 0, net.width)


def constant(value: int, width: int) -> Constant:
    return Constant(value % (1 << width), width)


def as_state_of(term: Term, register: Term) -> Term:
    """Names a constant that is assigned to, or compared with, a state machine's register."""
    if isinstance(term, Constant) and isinstance(register, Bits) and register.is_whole:
        return Constant(term.value, term.width, register.net.states.get(term.value, ""))
    return term


def joined(parts: Iterable[Term]) -> Term:
    """Lowest first. Neighbouring constants, and neighbouring bits of one net, become one part."""
    merged: list[Term] = []
    for part in (inner for outer in parts for inner in _parts_of(outer)):
        match merged[-1:], part:
            case [Constant(below, offset)], Constant(value, width):
                merged[-1] = Constant(below | value << offset, offset + width)
            case [Bits(net, low, offset)], Bits() if (part.net, part.low) == (net, low + offset):
                merged[-1] = Bits(net, low, offset + part.width)
            case _:
                merged.append(part)
    if len(merged) == 1:
        return merged[0]
    return Joined(tuple(merged), sum(part.width for part in merged))


def _parts_of(term: Term) -> tuple[Term, ...]:
    return term.parts if isinstance(term, Joined) else (term,)


def inverted(term: Term) -> Term:
    match term:
        case Constant(value, width):
            return constant(~value, width)
        case Operation("~", (operand,)):
            return operand
        case Operation(operator, operands) if operator in _OPPOSITE:
            return Operation(_OPPOSITE[operator], operands, 1)
    return Operation("~", (term,), term.width)


def bitwise(operator: str, operands: Iterable[Term], width: int) -> Term:
    """The operands with `&`, `|` or `^` between them."""
    zeros, ones = constant(0, width), constant(-1, width)
    neutral, dominant = {"&": (ones, zeros), "|": (zeros, ones), "^": (zeros, None)}[operator]
    kept: list[Term] = []
    for operand in operands:
        if operand == dominant:
            return operand
        if isinstance(operand, Operation) and operand.operator == operator:
            kept += operand.operands if len(operand.operands) > 1 else [operand]
        elif operand != neutral:
            kept.append(operand)
    if operator != "^":
        kept = list(dict.fromkeys(kept))
    if len(kept) > 1:
        return Operation(operator, tuple(kept), width)
    return kept[0] if kept else neutral


def reduced(operator: str, term: Term) -> Term:
    """One bit: the term's own bits with `&`, `|` or `^` between them."""
    if isinstance(term, Constant):
        ones = term.value.bit_count()
        return constant({"&": ones == term.width, "|": ones > 0, "^": ones}[operator], 1)
    if isinstance(term, Joined):
        return bitwise(operator, (reduced(operator, part) for part in term.parts), 1)
    return term if term.width == 1 else Operation(operator, (term,), 1)


def equal(left: Term, right: Term) -> Term:
    right = as_state_of(right, left)
    if isinstance(left, Constant) and isinstance(right, Constant):
        return constant(left.value == right.value, 1)
    if right in (LOW, HIGH):
        return left if right == HIGH else inverted(left)
    return Operation("==", (left, right), 1)


def choice(condition: Term, then: Term, otherwise: Term) -> Term:
    if condition == HIGH or then == otherwise:
        return then
    if condition == LOW:
        return otherwise
    if otherwise == LOW:
        return bitwise("&", (condition, then), 1)
    if then == HIGH:
        return bitwise("|", (condition, otherwise), 1)
    if then == LOW:
        return bitwise("&", (inverted(condition), otherwise), 1)
    if otherwise == HIGH:
        return bitwise("|", (inverted(condition), then), 1)
    if isinstance(condition, Operation) and condition.operator == "~":
        return Choice(inverted(condition), otherwise, then, then.width)
    return Choice(condition, then, otherwise, then.width)


def bits_in(term: Term) -> Iterator[Bits]:
    """All that the term reads."""
    match term:
        case Bits():
            yield term
        case Joined(inner) | Operation(_, inner):
            for own in inner:
                yield from bits_in(own)
        case Choice(condition, then, otherwise):
            for own in (condition, then, otherwise):
                yield from bits_in(own)
