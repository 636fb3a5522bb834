"""Reading words from a core's memory, in Python and in compiled code alike.

Compiled code has no dataclasses. There a word is a named tuple with the same fields and
properties, and the functions at the end of this file tell Numba so.
"""

from collections import namedtuple
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.core.typing.templates import Signature
from numba.extending import lower_builtin, overload, overload_attribute, type_callable

from sw_model.formats import words
from sw_model.formats.layout import Word
from sw_model.formats.numbers import Words
from sw_model.jit import jitable

W = TypeVar("W", bound=Word)


def unpack(word: type[W], bits: int | np.uint64) -> W:
    return word.unpack(int(bits))


@jitable
def read(word: type[W], memory: Words, address: int) -> W:
    """An address has 15 bits, so it wraps as it does in the hardware."""
    return unpack(word, memory[address % words.MEMORY_WORDS])


_TUPLES: dict[Hashable, types.NamedUniTuple] = {}


def _as_named_tuple(word: type[Word]) -> None:
    record = namedtuple(word.__name__, list(word.fields()))
    _TUPLES[word] = types.NamedUniTuple(types.int64, len(word.fields()), record)

    @overload(word, strict=False)
    def construct(*values: object) -> Callable[..., object]:
        return lambda *values: record(*values)

    for name, member in vars(word).items():
        if isinstance(member, property):
            _keep_property(_TUPLES[word], name, member)


def _keep_property(owner: types.NamedUniTuple, name: str, member: property) -> None:
    @overload_attribute(types.NamedUniTuple, name)
    def getter(self):  # noqa: ANN001, ANN202 (Numba compares this with the property's own)
        return member.fget if self == owner else None


@type_callable(unpack)
def _type_of_unpack(context: object) -> Callable[[types.Function, types.Type], types.Type]:
    return lambda word, bits: _TUPLES[word.typing_key]


@lower_builtin(unpack, types.Function, types.Integer)
def _code_of_unpack(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Shift each field to the top of the word, and back down with or without its sign."""
    number, values = ir.IntType(64), []
    for field in signature.args[0].typing_key.fields().values():
        at_top = builder.shl(arguments[1], number(64 - field.offset - field.width))
        shift_down = builder.ashr if field.signed else builder.lshr
        stored = shift_down(at_top, number(64 - field.width))
        values.append(builder.add(stored, number(int(field.minus_one))))
    return context.make_tuple(builder, signature.return_type, values)


for _word in words.WORDS:
    _as_named_tuple(_word)
jitable(words.quads)
jitable(words.quads_spanned)
