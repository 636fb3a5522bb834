"""Golden model of the synapse computation unit: the paper's Algorithm 5.

docs/algorithms.md sets it beside the paper's lines and the RTL's, and says where we depart.
"""

from collections.abc import Callable
from typing import TypeVar

from sw_model.formats.numbers import Words
from sw_model.formats.words import CHANNEL_LIMIT, COORDINATE_LIMIT, HIT_UNIT, Axon, Event, Firing
from sw_model.golden.words import read
from sw_model.jit import jitable

Sink = TypeVar("Sink")


@jitable
def scu(
    firing: Firing,
    memory: Words,
    hit_detection: bool,
    gen_event: Callable[[Sink, Event], None],
    sink: Sink,
) -> None:
    """Calls `gen_event(sink, event)` for each axon of the firing neuron that hits, in order."""
    for index in range(firing.axon_count):
        axon = read(Axon, memory, firing.axons + index)

        # Upsampling. The paper overwrites x and y here, but every axon needs the original ones.
        x_src = firing.x << axon.us
        y_src = firing.y << axon.us

        # The offsets lead to the kernel's top left corner in the destination.
        x_min = x_src + axon.x_off
        y_min = y_src + axon.y_off
        c_src = (firing.c + axon.c_off) % CHANNEL_LIMIT

        if hit_detection:
            x_max = x_min + axon.kw
            y_max = y_min + axon.kh
            w = axon.w * HIT_UNIT
            h = axon.h * HIT_UNIT
            hit = x_min < w and x_max > 0 and y_min < h and y_max > 0
        else:
            # Narrowed to an event's 9 bits, a larger corner would wrap back into the population.
            hit = x_min < COORDINATE_LIMIT and y_min < COORDINATE_LIMIT

        if hit:
            gen_event(sink, Event(firing.v, c_src, x_min, y_min, axon.id_p, axon.ad_x, axon.ad_y))


def events_of(firing: Firing, memory: Words, hit_detection: bool = True) -> list[Event]:
    events: list[Event] = []
    scu(firing, memory, hit_detection, list.append, events)
    return events
