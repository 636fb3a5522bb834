"""A walk: the part of one event's kernel that lands on neurons. Planners make them."""

from amaranth.lib import data

from hw.rtl.lib.words import OPERATION, weight_quad_bits
from sw_model.formats.config import Config
from sw_model.formats.words import ADDRESS_BITS, Feature


def place_layout(config: Config) -> data.StructLayout:
    """Where a beat's states and weights lie, or the distance from one such place to another."""
    return data.StructLayout({"address": ADDRESS_BITS, "weight_quad": weight_quad_bits(config)})


# What only a sparse walk needs.
_LIST = data.StructLayout(
    {
        "address": ADDRESS_BITS,
        "words_m1": 10,
        "sl": 1,
        "first_dx": 4,  # the kernel position that lands on the walk's first neuron
        "first_dy": 4,
        "depth_m1": 10,  # of the population
    }
)


def walk_layout(config: Config) -> data.StructLayout:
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
        "last_channel": 10,
        "operation": OPERATION,
    }
    if Feature.SPARSE in config.features:
        members |= {"is_sparse": 1, "list": _LIST}
    return data.StructLayout(members)
