"""Made-up event recordings, their counts, and a network that passes those on."""

from functools import cache

import nir
import numpy as np

import sw_model
from tb.networks.spiking import graph_of

SHAPE = (2, 3, 4)


@cache
def passing_on(shape=SHAPE):
    nodes = {"input": nir.Input(np.array(shape)), "same": nir.Scale(np.ones(()))}
    return sw_model.compile_model(graph_of(nodes | {"output": nir.Output(np.array(shape))}))


def drawn(count=60, sensor=(4, 3), seed=0):
    """Columns. The times are whole microseconds from 0, and several lie on a bin's edge."""
    generator = np.random.default_rng(seed)
    x, y, p = (generator.integers(0, size, count) for size in (*sensor, 2))
    return dict(t=np.arange(count) * 125, x=x, y=y, p=p)


def structured(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns)).view(np.ndarray)


def counts_of(columns, shape=SHAPE):
    """[steps, p, y, x], in bins of 1 ms."""
    steps = (columns["t"] - columns["t"].min()) // 1000
    counts = np.zeros((steps.max() + 1, *shape))
    np.add.at(counts, (steps, columns["p"], columns["y"], columns["x"]), 1)
    return counts


def binned(inputs, shape=SHAPE, **options):
    """What the network is given, as [samples, steps, *shape]."""
    return sw_model.run(passing_on(shape), inputs, **options).outputs["output"]
