"""How a word's table of fields is declared, packed and unpacked."""

import dataclasses
import operator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sw_model.errors import FieldError

WORD_BITS = 64


@dataclass(frozen=True)
class Field:
    """One field of a word. A `minus_one` field stores its value less one."""

    name: str
    offset: int
    width: int
    doc: str
    signed: bool = False
    minus_one: bool = False
    choices: type[IntEnum] | None = None
    is_added: bool = False  # to a word that had been released without it

    @property
    def lowest(self) -> int:
        return -(1 << self.width - 1) if self.signed else int(self.minus_one)

    @property
    def highest(self) -> int:
        return self.lowest + (1 << self.width) - 1

    def encode(self, value: int) -> int:
        """The field's bits, not yet shifted into place."""
        value = operator.index(value)
        if not self.lowest <= value <= self.highest:
            raise FieldError(f"{self.name} = {value} is outside {self.lowest}..{self.highest}")
        return (value - self.minus_one) % (1 << self.width)

    def decode(self, stored: int) -> int:
        """The value of the low `width` bits of `stored`."""
        value = stored % (1 << self.width) + self.minus_one
        return value - (1 << self.width) if value > self.highest else value


def bits(
    width: int,
    doc: str,
    *,
    signed: bool = False,
    minus_one: bool = False,
    choices: type[IntEnum] | None = None,
    is_added: bool = False,
) -> int:
    """Declare the next field of a word. Its default is the value that zero bits stand for."""
    field = Field("", 0, width, doc, signed, minus_one, choices, is_added)
    return dataclasses.field(default=int(minus_one), metadata={"field": field})


@dataclass(frozen=True)
class Word:
    """Base of the word tables. Fields run up from bit 0; the bits above them are reserved."""

    @classmethod
    @cache
    def fields(cls) -> dict[str, Field]:
        table: dict[str, Field] = {}
        offset = 0
        for entry in dataclasses.fields(cls):
            field: Field = entry.metadata["field"]
            table[entry.name] = dataclasses.replace(field, name=entry.name, offset=offset)
            offset += field.width
        return table

    @classmethod
    def width(cls) -> int:
        return sum(field.width for field in cls.fields().values())

    def pack(self) -> int:
        """The word's bits. A value that does not fit raises FieldError."""
        try:
            return sum(
                field.encode(getattr(self, name)) << field.offset
                for name, field in self.fields().items()
            )
        except FieldError as error:
            raise FieldError(f"{type(self).__name__}: {error}") from None

    @classmethod
    def unpack(cls, word: SupportsIndex) -> Self:
        stored = operator.index(word)
        return cls(**{name: f.decode(stored >> f.offset) for name, f in cls.fields().items()})

    @classmethod
    def pack_many(cls, **columns: ArrayLike) -> NDArray[np.uint64]:
        """`pack` for arrays of field values, which broadcast."""
        words = np.zeros((), np.uint64)
        for name, column in columns.items():
            field, values = cls.fields()[name], np.asarray(column).astype(np.int64)
            for extreme in (int(values.min()), int(values.max())) if values.size else ():
                if not field.lowest <= extreme <= field.highest:
                    cls(**{name: extreme}).pack()  # This raises the error that names the field.
            stored = (values - field.minus_one) % (1 << field.width)
            words = words | stored.astype(np.uint64) << np.uint64(field.offset)
        return words

    @classmethod
    def unpack_many(cls, words: NDArray[np.uint64]) -> np.recarray:
        """`unpack` for an array. The result has an array for each field, under its name."""
        columns = []
        for field in cls.fields().values():
            stored = (words >> np.uint64(field.offset)) % np.uint64(1 << field.width)
            values = stored.astype(np.int64) + field.minus_one
            columns.append(np.where(values > field.highest, values - (1 << field.width), values))
        return np.rec.fromarrays(columns, dtype=[(name, np.int64) for name in cls.fields()])
