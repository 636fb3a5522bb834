"""What a schedule is made of."""

from typing import NamedTuple

from sw_model.compiler.backend.fragments import Fragment
from sw_model.formats.words import Order


class Turn(NamedTuple):
    """These rows and columns of a fragment fire. Of its `connections`, only `axons` can hit."""

    fragment: Fragment
    rows: range
    columns: range
    axons: range
    order: Order

    @classmethod
    def of_whole(cls, fragment: Fragment, order: Order = Order.BY_CHANNEL) -> "Turn":
        box = fragment.box
        return cls(fragment, range(box.h), range(box.w), range(len(fragment.connections)), order)


class Schedule(NamedTuple):
    steps: list[list[Turn]]
    cycles: float = 0  # an estimate, from expected numbers of events
