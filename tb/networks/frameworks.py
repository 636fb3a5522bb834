"""Each framework's neurons in float64, and the NIR node that its exporter writes for them.

These are written from the frameworks' own parameters, and share nothing with the compiler's table.
Each function returns the node, and a step that takes the states and an input and gives the output.
"""

import nir
import numpy as np

from tb.networks.spiking import graph_of

WIDTH = 24


def _node(kind, shape=(WIDTH,), dtype=np.float32, **fields):
    return getattr(nir, kind)(
        **{k: np.broadcast_to(v, shape).astype(dtype)[()] for k, v in fields.items()}
    )


@np.errstate(divide="ignore")
def snntorch(beta, alpha=None, threshold=0.9, zeroes=False):
    tau = 1e-4 / (1 - np.asarray(beta))
    fields = dict(r=tau / 1e-4, v_leak=0, v_threshold=threshold)

    def step(s, x):
        was_above = s["v"] > threshold
        s["i"] = (alpha or 0) * s["i"] + x
        kept = np.clip(beta, 0, 1) * s["v"]
        s["v"] = (kept * ~was_above if zeroes else kept - was_above * threshold) + s["i"]
        return 1.0 * (s["v"] > threshold)

    if alpha is None:
        return _node("LIF", tau=tau, **fields), step
    tau_syn = 1e-4 / (1 - alpha)
    return _node("CubaLIF", tau_mem=tau, tau_syn=tau_syn, w_in=tau_syn / 1e-4, **fields), step


def _subtracting(s, threshold):
    spikes = np.floor(s["v"] / threshold).clip(0)
    s["v"] = s["v"] - spikes * threshold
    return spikes


def sinabs(kind, tau=3.0):
    alpha = 1 if kind == "IF" else np.exp(-1 / tau)

    def step(s, x):
        s["v"] = alpha * s["v"] + (1 - alpha if kind == "LIF" else 1) * x
        return s["v"] if kind == "LI" else _subtracting(s, 0.25)

    fields = {} if kind == "IF" else dict(tau=tau, v_leak=0)
    return _node(kind, r=1, **fields, **({} if kind == "LI" else dict(v_threshold=0.25))), step


def norse(kind, scaling=1e-3, v_leak=0.0):
    """Version 1.1 multiplies its time constants by a `scaling` of 1e-3, and later ones by 1."""

    def step(s, x):
        v = s.setdefault("own", np.full(WIDTH, v_leak))
        current = s["i"] + x if kind == "CubaLIF" else x
        v = v + x if kind == "IF" else v + 1e-3 * 100 * (v_leak - v + current)
        s["i"] = current - 1e-3 * 200 * current
        spikes = v > 0.5
        s["own"] = v if kind == "LI" else np.where(spikes, 0, v)
        return v if kind == "LI" else 1.0 * spikes

    fields = {
        "IF": dict(v_threshold=0.5, v_reset=0),
        "LI": dict(tau=scaling / 100, v_leak=v_leak),
        "LIF": dict(tau=scaling / 100, v_leak=v_leak, v_threshold=0.5),
        "CubaLIF": dict(
            tau_mem=scaling / 100, tau_syn=scaling / 200, v_leak=v_leak, v_threshold=0.5
        ),
    }[kind]
    return _node(kind, shape=(), r=1, **fields), step


def rockpool(kind, dt=1e-3):
    tau, tau_syn = 8 * dt, 3 * dt

    def step(s, x):
        s["i"] = (s["i"] + x) * np.exp(-dt / (tau if kind == "LI" else tau_syn))
        s["v"] = s["v"] * np.exp(-dt / tau) + (x if kind == "LIF" else s["i"])
        return s["i"] if kind == "LI" else _subtracting(s, 1.0)

    fields = dict(tau_mem=tau, tau_syn=tau_syn) if kind == "CubaLIF" else dict(tau=tau)
    fields |= {} if kind == "LI" else dict(v_threshold=1)
    return _node(kind, r=tau * np.exp(-dt / tau) / dt, v_leak=0, **fields), step


def spikingjelly(tau=None, decays_input=True, v_reset=0.0, dt=1e-4):
    def step(s, x):
        v = s.setdefault("own", np.full(WIDTH, v_reset))
        v = v + x if tau is None else v - (v - v_reset) / tau + (x / tau if decays_input else x)
        s["own"] = np.where(v >= 0.75, v_reset, v)
        return 1.0 * (v >= 0.75)

    fields = dict(dtype=np.float64, v_threshold=0.75, v_reset=v_reset)
    if tau is None:
        return _node("IF", r=1 / dt, **fields), step
    return _node("LIF", tau=tau * dt, r=1 if decays_input else tau, v_leak=v_reset, **fields), step


def network(node, step, is_recurrent=False, steps=60):
    """A dense layer into the neurons: its graph, three samples, and the framework's outputs."""
    generator = np.random.default_rng(0)
    weights = generator.integers(-2, 5, (WIDTH, 12)) / 8
    back = generator.integers(-2, 3, (WIDTH, WIDTH)) / 16 * is_recurrent
    nodes = {"input": nir.Input(np.array([12])), "dense": nir.Linear(weights), "cell": node}
    nodes |= {"output": nir.Output(np.array([WIDTH])), "loop": nir.Linear(back)}
    graph = graph_of(nodes, [("cell", "loop"), ("loop", "cell")] * is_recurrent)
    inputs = 1.0 * (generator.random((3, steps, 12)) < 0.3)
    expected = np.zeros((3, steps, WIDTH))
    for sample, outputs in zip(inputs, expected, strict=True):
        states, last = dict(v=np.zeros(WIDTH), i=np.zeros(WIDTH)), np.zeros(WIDTH)
        for number, x in enumerate(sample):
            last = outputs[number] = step(states, weights @ x + back @ last)
    return graph, inputs, expected
