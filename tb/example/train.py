"""Trains the example network: two 3x3 convolutions, a 2x2 max pool and a dense layer.

Run it as `python -m tb.example.train`. Plain NumPy keeps a training framework out of the install.
"""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from sklearn.datasets import load_digits

from syncomp.example import MODEL, held_out

EPOCHS, BATCH, RATE, MOMENTUM, DECAY = 40, 32, 0.03, 0.9, 5e-4


def training():
    """The digits that scikit-learn ships, but for the last 360, which are `held_out`."""
    digits = load_digits()
    return (digits.images[:-360, None] / 16).astype(np.float32), digits.target[:-360]


def windows(x):
    padded = np.pad(x, [(0, 0), (0, 0), (1, 1), (1, 1)])
    return np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(2, 3))


def convolve(x, weights):
    return np.einsum("ncyxij,dcij->ndyx", windows(x), weights, optimize=True)


def forward(p, x):
    first = np.maximum(convolve(x, p["w1"]) + p["b1"][:, None, None], 0)
    second = np.maximum(convolve(first, p["w2"]) + p["b2"][:, None, None], 0)
    pooled = second.reshape(len(x), -1, 4, 2, 4, 2).max(axis=(3, 5))
    return first, second, pooled, pooled.reshape(len(x), -1) @ p["w3"].T + p["b3"]


def gradients(p, x, labels):
    """Of the mean cross-entropy."""
    first, second, pooled, logits = forward(p, x)
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    d_logits = (odds / odds.sum(axis=1, keepdims=True) - np.eye(10)[labels]) / len(x)

    def unpool(array):
        return array.repeat(2, axis=2).repeat(2, axis=3)

    winners = (second == unpool(pooled)) & (second > 0)
    d_second = unpool((d_logits @ p["w3"]).reshape(pooled.shape)) * winners
    d_first = convolve(d_second, p["w2"][:, :, ::-1, ::-1].swapaxes(0, 1)) * (first > 0)
    result = {"w3": d_logits.T @ pooled.reshape(len(x), -1), "b3": d_logits.sum(axis=0)}
    for n, source, d in ((1, x, d_first), (2, first, d_second)):
        result[f"w{n}"] = np.einsum("ncyxij,ndyx->dcij", windows(source), d, optimize=True)
        result[f"b{n}"] = d.sum(axis=(0, 2, 3))
    return result


def train():
    rng = np.random.default_rng(0)
    p = {}
    for n, shape in enumerate([(8, 1, 3, 3), (16, 8, 3, 3), (10, 256)], 1):
        p[f"w{n}"] = rng.normal(0, np.sqrt(2 / np.prod(shape[1:])), shape)
        p[f"b{n}"] = np.zeros(shape[0])
    velocity = dict.fromkeys(p, 0.0)
    x, labels = training()
    for epoch in range(EPOCHS):
        for batch in np.array_split(rng.permutation(len(x)), len(x) // BATCH):
            noisy = x[batch] * (rng.random(x[batch].shape) > 0.1) / 0.9
            for name, gradient in gradients(p, noisy, labels[batch]).items():
                velocity[name] = MOMENTUM * velocity[name] + gradient + DECAY * p[name]
                p[name] -= RATE * (1 - epoch / EPOCHS) * velocity[name]
    return p


def to_onnx(p):
    node, tensor = helper.make_node, helper.make_tensor_value_info
    graph = helper.make_graph(
        [
            node("Conv", ["image", "w1", "b1"], ["c1"], "conv1", pads=[1] * 4),
            node("Relu", ["c1"], ["r1"], "relu1"),
            node("Conv", ["r1", "w2", "b2"], ["c2"], "conv2", pads=[1] * 4),
            node("Relu", ["c2"], ["r2"], "relu2"),
            node("MaxPool", ["r2"], ["p"], "pool", kernel_shape=[2, 2], strides=[2, 2]),
            node("Flatten", ["p"], ["f"], "flatten"),
            node("Gemm", ["f", "w3", "b3"], ["logits"], "dense", transB=1),
        ],
        "digits",
        [tensor("image", TensorProto.FLOAT, ["N", 1, 8, 8])],
        [tensor("logits", TensorProto.FLOAT, ["N", 10])],
        [numpy_helper.from_array(value.astype(np.float32), name) for name, value in p.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


if __name__ == "__main__":
    parameters = train()
    images, truth = held_out()
    right = (forward(parameters, images)[-1].argmax(axis=1) == truth).sum()
    onnx.save(to_onnx(parameters), MODEL)
    print(f"wrote {MODEL.name}: {right} of {len(truth)} held-out digits right")
