"""Spiking networks for tests: NIR's equations in float64, random graphs, and the public ones."""

from itertools import pairwise

import nir
import numpy as np

import sw_model
from tb.support.reference import data_file, dense_convolution

SINABS = dict(subtract=True, multi_spike=True, v_min=-1.0)
SINABS_FROM_MODEL = dict(framework="sinabs", v_min=-1.0)
EVENT = np.dtype([("x", "<i2"), ("y", "<i2"), ("t", "<i8"), ("p", "?")])
CELLS = ("I", "IF", "LI", "LIF", "CubaLI", "CubaLIF")


def _stateless(node, x):
    kind = type(node).__name__
    if kind in ("Affine", "Linear"):
        return node.weight @ x.ravel() + getattr(node, "bias", 0)
    if kind == "Conv1d":
        pads = (0, node.padding) * 2
        sums = dense_convolution(x[:, None], node.weight[:, :, None], pads, node.stride)
        return sums[:, 0] + node.bias[:, None]
    if kind == "Conv2d":
        sums = dense_convolution(x, node.weight, tuple(node.padding) * 2, node.stride[0])
        return sums + node.bias[:, None, None]
    if kind.endswith("Pool2d"):
        box = np.ones(node.kernel_size) / (np.prod(node.kernel_size) if "Avg" in kind else 1)
        weights = np.eye(len(x))[:, :, None, None] * box
        return dense_convolution(x, weights, tuple(node.padding) * 2, node.stride[0])
    return x.ravel() if kind == "Flatten" else x * getattr(node, "scale", 1)


def _step(node, state, x, dt, subtract=False, multi_spike=False, v_min=-np.inf):
    if hasattr(node, "tau_syn"):
        x = state["i"] = state["i"] + dt / node.tau_syn * (node.w_in * x - state["i"])
    tau, v = getattr(node, "tau", getattr(node, "tau_mem", None)), state["v"]
    v = v + (dt * node.r * x if tau is None else dt / tau * (node.v_leak - v + node.r * x))
    out = v
    if hasattr(node, "v_threshold"):
        out = (
            np.floor(v / node.v_threshold).clip(0) if multi_spike else 1.0 * (v > node.v_threshold)
        )
        after = v - out * node.v_threshold if subtract else np.where(out, node.v_reset, v)
        v = np.where(out, after, np.maximum(v, v_min))
    state["v"], state["out"] = v, out


def float_run(graph, order, steps, dt=1.0, **rule):
    """The output for each of `steps`. The neurons named in `order` take their turns in it."""
    states = {n: dict.fromkeys(("i", "v", "out"), np.zeros(graph.nodes[n].r.shape)) for n in order}

    def into(name, x):
        return sum(value(source, x) for source, target in graph.edges if target == name)

    def value(name, x):
        if name in states or name == "input":
            return states[name]["out"] if name in states else x
        return _stateless(graph.nodes[name], into(name, x))

    outputs = []
    for x in steps:
        for name in order:
            _step(graph.nodes[name], states[name], into(name, x), dt, **rule)
        outputs.append(into("output", x))
    return np.array(outputs)


def cell(kind, shape, generator, exact):
    """With `exact`, binary16 holds every value: a leak then takes all of a state or none."""

    def values(choices, low, high):
        count = (shape[0], *[1] * (len(shape) - 1))
        drawn = generator.choice(choices, count) if exact else generator.uniform(low, high, count)
        return np.broadcast_to(drawn, shape).astype(float)

    fields = {"r": values([1, 2], 0.5, 3)}
    if "F" in kind:
        fields |= {"v_threshold": values([1, 2, 3], 0.3, 2), "v_reset": values([0, -1], -1, 0.2)}
    if "L" in kind:
        taus = ("tau_syn", "tau_mem") if "Cuba" in kind else ("tau",)
        fields |= {name: values([1], 1.5, 9) for name in taus} | {"v_leak": values([0, 1], -1, 1)}
    if "Cuba" in kind:
        fields["w_in"] = values([1, -1], 0.5, 2)
    return getattr(nir, kind)(**fields)


def graph_of(nodes, edges=()):
    """The nodes in a chain from the input to the output, and `edges` besides."""
    chain = [name for name in nodes if not name.startswith("loop")]
    edges = [*pairwise(chain), *edges]
    return nir.NIRGraph(nodes, edges, type_check=False)


def one_cell(node, **others):
    shape = np.array(node.r.shape)
    return graph_of(
        {"input": nir.Input(shape), "cell": node, **others, "output": nir.Output(shape)}
    )


def random_network(seed, exact, steps=8):
    """A graph, its neurons' order, compile options and two samples. Each seed picks its models."""
    rng = np.random.default_rng(seed)

    def weights(*shape):
        if exact:
            return rng.integers(-1, 2, shape) * (rng.random(shape) < 5 / np.prod(shape[1:])) * 1.0
        return rng.normal(0.1, 1.5, shape) / np.sqrt(np.prod(shape[1:]))

    depth, wide = int(rng.integers(2, 10)), int(rng.integers(3, 14))
    if seed % 3:
        shape, inner, flat = (2, 4, 6), (depth, 4, 6), depth * 6
        kernels = (weights(depth, 2, 3, 3), weights(depth, depth, 1, 1))
        first, loop = (
            nir.Conv2d(
                (4, 6), w, (1, 1), (w.shape[-1] // 2,) * 2, (1, 1), 1, weights(depth, 1)[:, 0]
            )
            for w in kernels
        )
        two = np.array([2, 2])
        between = (nir.SumPool2d if exact else nir.AvgPool2d)(two, two, two * 0)
    else:
        shape, inner, flat = (2, 7), (depth, 4), depth * 4
        first = nir.Conv1d(7, weights(depth, 2, 3), 2, 1, 1, 1, weights(depth, 1)[:, 0])
        loop, between = nir.Scale(np.full(inner, -1.0)), nir.Scale(np.full(inner, 2.0))
    kinds = [CELLS[1 + seed % 3 * 2] if exact else CELLS[seed % 6], CELLS[seed // 2 % 6]]
    nodes = {
        **{"input": nir.Input(np.array(shape)), "first": first},
        **{"a": cell(kinds[0], inner, rng, exact), "between": between},
        **{"flatten": nir.Flatten(None, 0), "dense": nir.Linear(weights(wide, flat))},
        **{"b": cell(kinds[1], (wide,), rng, exact), "output": nir.Output(np.array([wide]))},
    }
    rule = [{}, dict(subtract=True), SINABS, dict(multi_spike=True), dict(v_min=-0.5)][seed % 5]
    edges = []
    if "F" in kinds[0] and not (exact and rule.get("multi_spike")):
        nodes["loop"], edges = loop, [("a", "loop"), ("loop", "a")]
    inputs = (rng.random((2, steps, *shape)) < 0.4).astype(np.float32)
    return graph_of(nodes, edges), ["a", "b"], dict(dt=1.0, **rule), inputs


def nmnist(which=range(100)):
    """Recordings in Tonic's form, and their labels."""
    data, recordings = dict(np.load(data_file("nir/nmnist_test_100.npz"))), []
    for n in which:
        own = slice(data["start"][n], data["start"][n + 1] if n + 1 < len(data["start"]) else None)
        recordings.append(np.zeros(len(data["x"][own]), EVENT))
        for name, source in zip("xytp", ("x", "y", "t_us", "p"), strict=True):
            recordings[-1][name] = data[source][own]
    return recordings, data["label"][list(which)]


def nmnist_case():
    """The CNN's image, and the first recording as 300 steps of spikes."""
    (events,), _ = nmnist([0])
    spikes = np.zeros((1, 300, 2, 34, 34), np.float32)
    events = events[events["t"] < 300_000]
    polarity = events["p"].astype(int)
    np.add.at(spikes[0], (events["t"] // 1000, polarity, events["y"], events["x"]), 1)
    return sw_model.compile_model(data_file("nir/cnn_sinabs.nir"), framework="sinabs"), spikes


def convolution_of_spikes():
    """The image of two layers of integrate-and-fire neurons, and a few steps of random spikes."""
    rng, nodes = np.random.default_rng(0), {"input": nir.Input(np.array([2, 14, 14]))}
    for n, (depth, sources) in enumerate([(16, 2), (8, 16)]):
        weights = rng.normal(0, 0.3, (depth, sources, 3, 3))
        nodes[f"conv{n}"] = nir.Conv2d((14, 14), weights, 1, 1, 1, 1, np.zeros(depth))
        nodes[f"cell{n}"] = nir.IF(np.ones((depth, 14, 14)), np.ones((depth, 14, 14)))
    graph = graph_of(nodes | {"output": nir.Output(np.array([8, 14, 14]))})
    rates = np.array([0.1, 0.02, 0.05, 0, 0.01, 0.03])[:, None, None, None]
    spikes = np.float32(rng.random((1, len(rates), 2, 14, 14)) < rates)
    return sw_model.compile_model(graph, framework="sinabs"), spikes


def first_layer_of_the_cnn():
    nodes = nir.read(data_file("nir/cnn_sinabs.nir")).nodes
    output = nir.Output(np.array([16, 16, 16]))
    return graph_of({name: nodes[name] for name in ("input", "0", "1")} | {"output": output})


def nmnist_score(**rule):
    recordings, labels = nmnist()
    image = sw_model.compile_model(data_file("nir/cnn_sinabs.nir"), **rule)
    spikes = sw_model.run(image, recordings, steps=300).outputs["output"]
    return int((spikes.sum(1).argmax(1) == labels).sum())


def speck_correlation():
    image = sw_model.compile_model(first_layer_of_the_cnn(), **SINABS_FROM_MODEL)
    recordings, _ = nmnist([3, 2, 1, 18, 4, 8, 11, 0, 61, 7])
    counts = sw_model.run(image, recordings, steps=300).outputs["output"].sum(1)
    return np.corrcoef(counts.ravel(), np.load(data_file("nir/speck_activity.npy")).ravel())[0, 1]


def braille_agreement(weights):
    """On random spikes: the share of equal outputs, and the correlation of the spike counts."""
    graph = nir.read(data_file("nir/braille_noDelay_bias_zero.nir"))
    inputs = (np.random.default_rng(0).random((8, 256, 12)) < 0.05).astype(np.float32)
    expected = np.array([float_run(graph, ["lif1.lif", "lif2"], x, 1e-4) for x in inputs])
    image = sw_model.compile_model(graph, framework="nir", dt=1e-4, weights=weights)
    got = sw_model.run(image, inputs).outputs["output"]
    return (got == expected).mean(), np.corrcoef(got.sum(1).ravel(), expected.sum(1).ravel())[0, 1]
