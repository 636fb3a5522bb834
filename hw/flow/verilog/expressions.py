"""Terms as Verilog text."""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

from hw.flow.verilog.terms import Bits, Choice, Constant, Joined, Net, Operation, Term

LINE_WIDTH = 100
_LARGEST_DECIMAL = 255


class ExpressionWriter:
    """`names` are the nets' in one module. Those in `signed` are declared so."""

    def __init__(self, names: Mapping[Net, str], signed: Collection[str]) -> None:
        self._names = names
        self._signed = signed

    def lines(self, indent: str, before: str, term: Term, after: str) -> list[str]:
        """A statement around a term. If it is too long, it is broken where it binds least."""
        line = f"{indent}{before}{self.text(term)}{after}"
        if len(line) <= LINE_WIDTH:
            return [line]
        if before:
            return [f"{indent}{before}".rstrip(), *self.lines(indent + "    ", "", term, after)]
        match term:
            case Choice():
                lines = []
                while isinstance(term, Choice):
                    lines += self._arm_lines(indent, term)
                    term = term.otherwise
                return lines + self.lines(indent, "", term, after)
            case Operation(operator, operands, is_signed=False) if _is_loose(term) and operands[1:]:
                return self._filled(indent, operands, f" {operator}", after)
            case Joined(parts) if len(set(parts)) == len(parts):
                first, *rest = self._filled(indent + " ", parts[::-1], ",", "}" + after)
                return [f"{indent}{{{first.lstrip()}", *rest]
        deeper = indent + "    "
        return textwrap.wrap(line, LINE_WIDTH, subsequent_indent=deeper, break_long_words=False)

    def _arm_lines(self, indent: str, choice: Choice) -> list[str]:
        *lines, last = self._bracketed_lines(indent, choice.condition, " ? ")
        own_indent, asked = last[: -len(last.lstrip())], last.lstrip().rstrip() + " "
        if isinstance(choice.then, Choice):
            return lines + self.lines(own_indent, f"{asked}(", choice.then, ") :")
        return lines + self.lines(own_indent, asked, choice.then, " :")

    def _filled(self, indent: str, operands: Sequence[Term], between: str, after: str) -> list[str]:
        """As many whole operands on each line as fit."""
        lines: list[str] = []
        for operand, ending in zip(
            operands, [between] * (len(operands) - 1) + [after], strict=True
        ):
            text = self._operand(operand) + ending
            if lines and len(lines[-1]) + 1 + len(text) <= LINE_WIDTH:
                lines[-1] += f" {text}"
            else:
                lines += self._bracketed_lines(indent, operand, ending)
        return lines

    def _bracketed_lines(self, indent: str, term: Term, after: str) -> list[str]:
        if not _is_loose(term):
            return self.lines(indent, "", term, after)
        first, *rest = self.lines(indent + " ", "", term, f"){after}")
        return [f"{indent}({first.lstrip()}", *rest]

    def target(self, bits: Bits) -> str:
        return self._names[bits.net] if bits.is_whole else self.text(bits)

    def text(self, term: Term) -> str:
        match term:
            case Bits(net, low, width):
                name = self._names[net]
                # A part of a signed net is unsigned, as every term must be.
                if term.is_whole and (name not in self._signed or width == 1):
                    return name
                return f"{name}[{low}]" if width == 1 else f"{name}[{low + width - 1}:{low}]"
            case Constant():
                return term.name or number(term.value, term.width)
            case Joined(parts):
                return self._joined(parts)
            case Operation(operator, (operand,)):
                if isinstance(operand, Operation | Choice):
                    return f"{operator}({self.text(operand)})"
                return operator + self.text(operand)
            case Operation("[]", (table, index)):
                return f"{self.text(table)}[{self.text(index)}]"
            case Operation(operator, operands, _, is_signed):
                if is_signed:
                    return f" {operator} ".join(f"$signed({self.text(own)})" for own in operands)
                texts = [self._operand(own) for own in operands]
                first = operands[0]
                if isinstance(first, Operation) and {operator, first.operator} <= {"+", "-"}:
                    texts[0] = self.text(first)
                return f" {operator} ".join(texts)
            case Choice(condition, then, otherwise):
                arm = self._operand(then) if isinstance(then, Choice) else self.text(then)
                return f"{self._operand(condition)} ? {arm} : {self.text(otherwise)}"

    def _operand(self, term: Term) -> str:
        return f"({self.text(term)})" if _is_loose(term) else self.text(term)

    def _joined(self, parts: tuple[Term, ...]) -> str:
        texts = []
        for part, run in groupby(reversed(parts)):
            count = len(list(run))
            texts.append(f"{{{count}{{{self.text(part)}}}}}" if count > 1 else self.text(part))
        return texts[0] if len(texts) == 1 else f"{{{', '.join(texts)}}}"


def _is_loose(term: Term) -> bool:
    """Whether it needs brackets as an operand."""
    if isinstance(term, Operation):
        return term.operator not in ("~", "[]")
    return isinstance(term, Choice)


def number(value: int, width: int) -> str:
    if width == 1:
        return f"1'b{value}"
    return f"{width}'d{value}" if value <= _LARGEST_DECIMAL else f"{width}'h{value:x}"
