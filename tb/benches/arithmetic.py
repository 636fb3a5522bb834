"""A lane's arithmetic against NumPy's own float16, with no use of the golden model."""

import cocotb
import numpy as np

from hw.rtl.lanes.update import NeuronUpdate
from sw_model.formats.words import Update, WeightFormat
from tb.benches.kit.harness import Bench, report, settings
from tb.benches.kit.rigs import Arithmetic
from tb.benches.kit.stimulus import numpy_random

EDGES = np.array(
    [
        sign | size
        for sign in (0, 0x8000)
        for size in (
            *(0x0000, 0x0001, 0x0002, 0x0003, 0x01FF, 0x0200, 0x03FF, 0x0400, 0x0401, 0x07FF),
            *(0x0C00, 0x1000, 0x1001, 0x3800, 0x3BFF, 0x3C00, 0x3C01, 0x3E00, 0x4C00, 0x7BFF),
        )
    ]
)


def halves(codes):
    return codes.astype(np.uint16).view(np.float16).astype(np.float64)


def numpy_result(state, v, weight, format, exponent, update):
    byte = weight & 255
    af8 = (1 + (byte & 15) / 16) * 2.0 ** (byte >> 4 & 7) * (byte & 127 > 0)
    formats = [format == WeightFormat.INT8, format == WeightFormat.AF8]
    w = np.select(formats, [byte.astype(np.int8), np.where(byte > 127, -af8, af8)], halves(weight))
    s, x, w = halves(state), halves(v), w * 2.0**exponent
    cases = [update == Update.ADD, w == 0, update == Update.MULTIPLY, x > s]
    with np.errstate(over="ignore"):
        result = np.select(cases, [s + w * x, s, s * x, x], s).astype(np.float16)
    return np.clip(result, -65504, 65504).view(np.uint16), np.isinf(result)


async def compare(dut, what, **operands):
    arrays = np.broadcast_arrays(*operands.values())
    operands = {name: array.ravel() for name, array in zip(operands, arrays, strict=True)}
    count, units = arrays[0].size, Arithmetic.UNITS
    cycles = -(-count // units) + NeuronUpdate.LATENCY - 1
    rows = {n: np.resize(a.astype("<u2"), (cycles, units)) for n, a in operands.items()}
    bench, outputs = Bench(dut), {"result": [], "flags": []}
    await bench.reset()
    for cycle in range(cycles):
        for name, row in rows.items():
            dut[name].value = int.from_bytes(row[cycle].tobytes(), "little")
        await bench.tick()
        for name, values in outputs.items() if cycle >= NeuronUpdate.LATENCY - 1 else []:
            values.append(int(dut[name].value).to_bytes(2 * units, "little"))
    result, flags = (np.frombuffer(b"".join(v), "<u2")[:count] for v in outputs.values())
    got = np.where(flags & 1, result, operands["state"])
    expected, overflow = numpy_result(**operands)
    wrong = np.flatnonzero((got != expected) | (flags >> 1 != overflow))
    for n in wrong[:5]:
        print({k: hex(a[n]) for k, a in operands.items()}, hex(got[n]), hex(expected[n]))
    report(what, count, len(wrong), cycles)


def finite(rng, count):
    return rng.integers(0, 0x7C00, count) | rng.integers(0, 2, count) << 15


@cocotb.test()
async def every_8_bit_weight(dut):
    rng = numpy_random()
    weight, format, exponent = np.meshgrid(range(256), [0, 1], range(-32, 32))
    v = np.where(exponent % 8, finite(rng, weight.shape), 0x3C00)
    state = np.where(exponent % 8, finite(rng, weight.shape), 0)
    operands = dict(state=state, v=v, weight=weight, format=format, exponent=exponent)
    await compare(dut, "arithmetic: every 8-bit weight", **operands, update=Update.ADD)


@cocotb.test()
async def edge_cases(dut):
    """Subnormals, ties, cancellation and overflow: all triples of the values where they occur."""
    adds = np.array(np.meshgrid(EDGES, EDGES, EDGES, [Update.ADD])).reshape(4, -1)
    others = np.meshgrid(EDGES, EDGES, [0, 0x8000, 1, 0x3C00], [Update.MAX, Update.MULTIPLY])
    state, v, weight, update = np.hstack([adds, np.array(others).reshape(4, -1)])
    operands = dict(state=state, v=v, weight=weight, update=update)
    await compare(dut, "arithmetic: edge cases", **operands, format=WeightFormat.FP16, exponent=0)


def hard_operands(count, lanes=1):
    """Arrays of [count, lanes]. The lanes share all but the state and the weight."""
    rng, shared, own = numpy_random(), (count, 1), (count, lanes)
    # Short significands make ties common.
    v, weight = (finite(rng, n) & -(1 << rng.choice([0, 0, 5, 8], n)) for n in (shared, own))
    format = rng.integers(0, 3, shared)
    weight = np.where(format == WeightFormat.FP16, weight, finite(rng, own))
    exponent = np.where(rng.random(shared) < 0.5, rng.integers(-32, 32, shared), -4)
    update = rng.choice(3, shared, p=[0.8, 0.1, 0.1])
    operands = dict(v=v, weight=weight, format=format, exponent=exponent)
    # Half of the states nearly cancel the product.
    product, _ = numpy_result(np.zeros(own), **operands, update=np.zeros(own))
    near = np.clip((product & 0x7FFF) + rng.integers(-3, 4, own), 0, 0x7BFF) | ~product & 0x8000
    state = np.where(rng.random(own) < 0.5, near, finite(rng, own))
    # A max must tell numbers apart that differ in one bit, or in none.
    one_bit_off = v ^ 1 << rng.integers(0, 17, own) & 0xFFFF
    is_close = (update == Update.MAX) & (one_bit_off & 0x7C00 != 0x7C00) & (rng.random(own) < 0.7)
    state = np.where(is_close, one_bit_off, state)
    return operands | {"state": state, "update": update}


@cocotb.test()
async def random_operands(dut):
    await compare(dut, "arithmetic: random operands", **hard_operands(settings()["operands"]))
