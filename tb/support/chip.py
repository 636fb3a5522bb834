"""Holding the whole chip's RTL to the golden model."""

import numpy as np

import sw_model
from sw_model.formats.config import Config

# One build serves every graph: the images use only a corner of each memory.
TINY = Config(mesh=(3, 3), queue_depth=2)


def equals_golden(image, inputs, rtl):
    golden, got = sw_model.run(image, inputs), sw_model.run(image, inputs, on=rtl)
    for name, expected in golden.outputs.items():
        np.testing.assert_array_equal(got.outputs[name].view(np.uint32), expected.view(np.uint32))
    assert {name: got.counters[name] for name in golden.counters} == golden.counters
    assert got.overflow == golden.overflow
    return got
