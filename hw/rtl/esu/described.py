"""An event with its descriptors, and the reasons for which it may have to be dropped."""

from collections.abc import Iterator

from amaranth import Module, Mux, Value
from amaranth.lib import data

from hw.rtl.lib.logic import any_of, small_product
from hw.rtl.lib.words import layout
from sw_model.formats.words import (
    ADDRESS_BITS,
    MAX_KERNEL,
    EventBody,
    Fault,
    Feature,
    Kernel,
    Population,
    WeightFormat,
)

FAULT_BITS = 3  # the ESU detects the first three of `Fault`
_POSITION_BITS = (MAX_KERNEL - 1).bit_length()

DESCRIBED = data.StructLayout(
    {
        "event": layout(EventBody),
        "population": layout(Population),
        "pitch": ADDRESS_BITS,  # words in a row of states
        "kernel": layout(Kernel),
        "fault": FAULT_BITS,  # why the event must be dropped, if it must
    }
)


def add_kernel(
    m: Module, described: data.View, kernel: data.View, has_kernel: Value, features: Feature
) -> None:
    """Drives the fields `kernel` and `fault`. The caller drives the others."""
    population = described.population
    m.d.comb += described.kernel.eq(kernel)
    # A kernel that needs a missing feature is a fault, and these constants remove the logic for it.
    if Feature.DILATION not in features:
        m.d.comb += described.kernel.dilation_x_m1.eq(0)
        m.d.comb += described.kernel.dilation_y_m1.eq(0)
    if Feature.WINDOWS not in features:
        m.d.comb += described.kernel.abreast.eq(0)

    objections = [*_contradictions(population, kernel, features), *_missing(kernel, features)]
    with m.If((population.w == 0) | (population.h == 0)):
        m.d.comb += described.fault.eq(Fault.NO_POPULATION)
    with m.Elif(~has_kernel):
        m.d.comb += described.fault.eq(Fault.BAD_CHANNEL)
    with m.Elif(any_of(objections)):
        m.d.comb += described.fault.eq(Fault.BAD_DESCRIPTOR)


def _contradictions(population: data.View, kernel: data.View, features: Feature) -> Iterator[Value]:
    is_too_deep = kernel.first + kernel.kd_m1 > population.d_m1
    yield Mux(kernel.sparse, kernel.first != 0, is_too_deep)
    if Feature.DILATION in features:
        yield _is_dilated(kernel) & (kernel.sl | kernel.sparse)
        yield small_product(kernel.kw_m1, kernel.dilation_x_m1)[_POSITION_BITS:].any()
        yield small_product(kernel.kh_m1, kernel.dilation_y_m1)[_POSITION_BITS:].any()
    if Feature.WINDOWS in features:
        yield kernel.abreast & ((kernel.kd_m1 != 0) | kernel.sparse)


def _missing(kernel: data.View, features: Feature) -> Iterator[Value]:
    needs = {
        Feature.INT4: kernel.format == WeightFormat.INT4,
        Feature.SPARSE: kernel.sparse,
        Feature.DILATION: _is_dilated(kernel),
        Feature.WINDOWS: kernel.abreast,
    }
    return (needed for feature, needed in needs.items() if feature not in features)


def _is_dilated(kernel: data.View) -> Value:
    return (kernel.dilation_x_m1 != 0) | (kernel.dilation_y_m1 != 0)
