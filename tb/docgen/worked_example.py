"""The worked example of docs/architecture.md, as the golden model runs it."""

import numpy as np

from sw_model.formats.offsets import Projection
from sw_model.formats.words import HIT_UNIT, Axon, Directory, Kernel, Population, WeightFormat
from sw_model.golden.beats import beats
from sw_model.golden.esu import synapses_of
from sw_model.golden.scu import events_of
from tb.networks.mapped_convolution import MappedConvolution, cut

SOURCE = (2, 8, 24)  # channels, rows, columns
DESTINATION = (6, 4, 12)
FIRST_COLUMN_OF_B = 4


def _run():
    """A 3x3 convolution of stride 2 and padding 1, whose destination is cut in two."""
    weights = np.ones((DESTINATION[0], SOURCE[0], 3, 3))
    destinations = cut(DESTINATION, [(), (), [FIRST_COLUMN_OF_B]])
    projection = Projection(kw=3, kh=3, xp=1, yp=1, sl=1)
    mapped = MappedConvolution(weights, projection, cut(SOURCE), destinations, WeightFormat.INT8)
    source = np.zeros(SOURCE)
    source[1, 3, 13] = 0.5
    (firing,) = mapped.firings(source)
    return mapped.memory, firing


def axons():
    memory, firing = _run()
    yield ["axon to", "`x_off`", "`y_off`", "`W`", "`H`", "`x_min`", "`y_min`", "hit?"]
    hits = [event.id_p for event in events_of(firing, memory)]
    for number, event in enumerate(events_of(firing, memory, hit_detection=False)):
        axon = Axon.unpack(memory[firing.axons + number])
        sizes = (axon.w * HIT_UNIT, axon.h * HIT_UNIT)
        hit = "yes" if event.id_p in hits else "no"
        yield ["AB"[event.id_p], axon.x_off, axon.y_off, *sizes, event.x_min, event.y_min, hit]


def example_beats():
    """Places are counted from the start of the population's states, and of the kernel's weights."""
    memory, firing = _run()
    (event,) = events_of(firing, memory)
    start = Population.unpack(memory[2 * event.id_p]).start
    kernels = Directory.unpack(memory[2 * event.id_p + 1]).kernels
    first_quad = 2 * Kernel.unpack(memory[kernels + event.c_src]).weights
    yield ["beat", "`dy`", "`dx`", "row", "column", "channels", "state word", "weight quad"]
    waiting = synapses_of(event, memory)
    for number, beat in enumerate(beats(list(waiting), lanes=4), 1):
        own = [waiting.pop(0) for _ in range(beat["mask"].bit_count())]
        y, x = own[0].y, own[0].x
        position = (2 * y - event.y_min, 2 * x - event.x_min)
        places = (beat["address"] - start, beat["weight_quad"] - first_quad)
        yield [number, *position, y, x, f"{own[0].c} to {own[-1].c}", *places]


TABLES = {"axons": axons, "beats": example_beats}
