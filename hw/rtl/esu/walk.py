"""A walk: the part of one event's kernel that lands on neurons. Planners make them."""

from amaranth import Module
from amaranth.lib import data

from hw.rtl.lib.words import OPERATION, TERM, ticket_layout, weight_quad_bits
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, GROUP_EVENTS, Feature


def place_layout(config: Config) -> data.StructLayout:
    """Where a beat's states and weights lie, or the distance from one such place to another."""
    return data.StructLayout({"address": ADDRESS_BITS, "weight_quad": weight_quad_bits(config)})


# What only a sparse walk needs.
_LIST = data.StructLayout(
    {
        "address": ADDRESS_BITS,
        "sl": 1,
        "first_dx": 4,  # the kernel position that lands on the walk's first neuron
        "first_dy": 4,
        "depth_m1": 10,  # of the population
    }
)


def members_layout(config: Config) -> data.StructLayout:
    """The events of a bundle."""
    return data.StructLayout(
        {
            "row": ticket_layout(config)["row"].shape,  # that keeps their terms
            "slots": config.lanes,  # of that row, a bit for each event
            "share": 1,  # each has the lane of its slot. Otherwise they are a group
            # In a group, how many words the weights of each later event lie after the first's.
            **{f"weights{n}": ADDRESS_BITS for n in range(1, GROUP_EVENTS)},
        }
    )


def walk_layout(config: Config, merged: bool = False) -> data.StructLayout:
    """A `merged` walk is that of a bundle."""
    place = place_layout(config)
    members = {
        "is_empty": 1,  # the event reaches no neuron, and nothing else here is valid
        "start": place,  # of the first beat
        # The H loop.
        "rows_m1": 4,
        "row_step": place,
        # The W loop.
        "columns_m1": 4,
        "column_step": place,
        # The C loop. Channels are counted from lane 0 of the first state word.
        "first_channel": 2,
        "last_channel": 10,  # or a list's last word
        "operation": OPERATION,
    }
    if Feature.SPARSE in config.features:
        members |= {"is_sparse": 1, "list": _LIST}
    if merged:
        members["members"] = members_layout(config)
    return data.StructLayout(members)


def give_operation(m: Module, domain: str, beat: data.View, walk: data.View) -> None:
    """A merged beat gets a ticket for the first event's term."""
    is_merged = "ticket" in dict(beat.shape())
    for name in OPERATION.members:
        if not (is_merged and name in TERM.members):
            m.d[domain] += beat[name].eq(walk.operation[name])
    if is_merged:
        m.d[domain] += beat.ticket.row.eq(walk.members.row)
        m.d[domain] += beat.ticket.term.eq(1)
