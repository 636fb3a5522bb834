"""Each fault of the paper: the printed form gives a wrong answer, and ours the right one.

The numbers are those of the list in docs/algorithms.md.
"""

from dataclasses import replace

import numpy as np
import pytest

from sw_model.errors import FieldError
from sw_model.formats.numbers import from_bits, to_bits
from sw_model.formats.offsets import Box, Projection, widest_destination, widest_source
from sw_model.formats.words import (
    Axon,
    Directory,
    EventBody,
    Firing,
    Kernel,
    Population,
    Update,
    WeightFormat,
)
from sw_model.golden.esu import synapses_of
from sw_model.golden.scu import events_of
from tb.networks.convolutions import golden_run, update_neurons
from tb.networks.mapped_convolution import MappedConvolution, cut
from tb.support.reference import dense_convolution


def corners(firing, axons, **options):
    memory = np.array([axon.pack() for axon in axons], np.uint64)
    events = events_of(replace(firing, axon_count=len(axons)), memory, **options)
    return [(event.x_min, event.y_min, event.c_src) for event in events]


def core(population, *kernels):
    """One population at address 100, and weights that are all 1."""
    memory = np.zeros(1 << 15, "<u8")
    memory[:2] = [replace(population, start=100).pack(), Directory(64, 9, population.w).pack()]
    for c_src, kernel in enumerate(kernels):
        memory[64 + c_src] = replace(kernel, weights=80, format=WeightFormat.FP16).pack()
    memory[80:100].view("<u2")[:] = to_bits(1.0)
    return memory


def positions(event, memory):
    return [(synapse.x, synapse.y) for synapse in synapses_of(event, memory)]


def test_1_each_axon_starts_from_the_original_coordinates():
    axons = [Axon(us=1, c_off=5, w=32, h=32)] * 2
    x, y, c, printed = 3, 2, 1, []
    for axon in axons:
        x, y, c = x << axon.us, y << axon.us, c + axon.c_off
        printed.append((x + axon.x_off, y + axon.y_off, c))
    assert corners(Firing(3, 2, 1), axons) == [(6, 4, 6)] * 2 != printed


def test_2_the_hit_test_adds_a_pair_and_the_event_carries_v():
    axon = Axon(x_off=-3, kw=3, kh=3)
    printed = replace(axon, kw=axon.kw + axon.kh, kh=axon.kw + axon.kh)
    assert corners(Firing(), [printed]) == [(-3, 0, 0)]  # an event that reaches no neuron
    assert positions(EventBody(x_min=-3), core(Population(8, 8), Kernel(kw=3, kh=3))) == []
    assert corners(Firing(), [axon]) == []
    (event,) = events_of(Firing(x=1, v=0x4200, axon_count=1), np.array([axon.pack()], np.uint64))
    assert event.v == 0x4200


def test_3_x_is_shifted_once():
    x, printed = 4, []
    for y in (0, 2):
        x >>= 1
        printed.append((x, y >> 1))
    memory = core(Population(8, 8), Kernel(kw=1, kh=3, sl=1))
    assert positions(EventBody(x_min=4), memory) == [(2, 0), (2, 1)] != printed


def test_4_the_largest_sizes_fit():
    for name, largest in (("kd", 1024), ("kw", 16), ("kh", 16)):
        with pytest.raises(FieldError, match=f"{name} = {largest} is outside"):
            replace(Kernel.fields()[name], minus_one=False).encode(largest)
    kernel = Kernel.unpack(Kernel(kd=1024, kw=16, kh=16).pack())
    assert (kernel.kd, kernel.kw, kernel.kh) == (1024, 16, 16)
    assert len(positions(EventBody(), core(Population(16, 16), Kernel(kw=16, kh=16)))) == 256


def test_5_one_population_takes_both_strides():
    memory = core(Population(4, 1), Kernel(sl=0), Kernel(sl=1))
    ours = [bool(positions(EventBody(c_src=sl, x_min=6), memory)) for sl in (0, 1)]
    assert ours == [False, True]
    # As printed, the descriptor holds one width, shifted or not, for kernels of either stride.
    for stored_w in (4, 4 << 1):
        printed = core(Population(stored_w, 1), Kernel(sl=0))
        assert [bool(positions(EventBody(x_min=6), printed))] * 2 != ours


@pytest.mark.parametrize("hit_detection", [True, False])
def test_6_the_hit_test_sees_the_full_width(hit_detection):
    assert Axon.fields()["x_off"].decode(129 << 2) == 4  # narrowed first, it would hit
    assert corners(Firing(x=129), [Axon(us=2)], hit_detection=hit_detection) == []


def test_7_legal_cuts_that_do_not_fit_an_axon_are_refused():
    source, far = Box(0, 0, 0, 1, 1, 255), Box(0, 0, 255, 1, 1, 8)
    projection = Projection(kw=16, kh=1, xp=8)
    assert projection.connects(source, far)
    with pytest.raises(FieldError, match="x_off = -262"):
        projection.axon(source, far, 0, 0)
    with pytest.raises(FieldError, match="w = 33"):
        Projection(1, 1, sl=1).axon(source, Box(0, 0, 0, 1, 1, 129), 0, 0)


@pytest.mark.parametrize("sl", [0, 1])
@pytest.mark.parametrize("us", range(8))
def test_7_narrower_cuts_always_fit(us, sl):
    source, offsets = Box(0, 0, 0, 1, 1, widest_source(us)), []
    destination = Box(0, 0, 0, 1, 1, widest_destination(sl))
    for xp in range(-300, 300):
        if (projection := Projection(16, 1, xp, 0, sl, us)).connects(source, destination):
            offsets.append(projection.axon(source, destination, 0, 0).x_off)
    assert -256 <= min(offsets) < max(offsets) <= 255


def test_8_stride_3_needs_fragments_one_neuron_wide():
    x, weights = np.arange(1.0, 10).reshape(1, 1, 9), np.ones((1, 1, 1, 3))
    expected = dense_convolution(x, weights, (0, 0, 0, 0), stride=3)
    for stride in (1, 2, 4):  # all that identity layers can give
        assert not np.array_equal(
            dense_convolution(x, weights, (0,) * 4, stride)[..., :3], expected
        )
    for column in range(3):
        one = MappedConvolution(
            weights, Projection(3, 1, -3 * column), cut(x.shape), cut((1, 1, 1))
        )
        assert one.states(golden_run(one, x)[0]).item() == expected[0, 0, column]


@pytest.mark.parametrize(("update", "start"), [(Update.MAX, -65504), (Update.MULTIPLY, 1)])
def test_9_max_and_multiply_need_every_absolute_value(update, start):
    def result(values):
        memory = core(Population(1, 1), Kernel(update=update))
        memory[100] = to_bits(start)
        for v in to_bits(values).tolist():
            update_neurons(synapses_of(EventBody(v=v), memory), memory)
        return from_bits(memory.view("<u2")[400])

    assert result([-2, 0]) == 0 != result([-2])
    # From the frame (1, 5) to (3, 4), the deltas are (2, -1).
    assert result([3, 4]) not in (result([1, 5, 2, -1]), result([1, 5]) + result([2, -1]))
