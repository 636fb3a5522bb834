"""Seeded random ONNX graphs. With `whole`, every value is a small whole number."""

from contextlib import suppress
from itertools import count

import numpy as np
from onnx import TensorProto, helper, numpy_helper

import sw_model
from sw_model.compiler.backend.goals import GOALS
from sw_model.errors import DoesNotFit
from tb.support.reference import onnx_runtime

WEIGHTS = ("int8", "af8", "fp16", "int4")


def make_model(nodes, inputs, outputs, constants=None, opset=19):
    """`inputs` maps names to shapes."""
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info(n, TensorProto.FLOAT, s) for n, s in inputs.items()],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(np.asarray(v), name) for name, v in (constants or {}).items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=9)


class RandomGraph:
    """Grows one operator at a time; ONNX Runtime gives each new tensor's value."""

    opset = 19
    largest = 1500  # values of a tensor, in one sample

    def __init__(self, seed, whole=True, steps=5, samples=2):
        self.rng, self.whole = np.random.default_rng(seed), whole
        self.nodes, self.constants = [], {}
        self.draw_input(samples)
        growers = [getattr(self, name) for name in sorted(dir(self)) if name.startswith("grow_")]
        growers += [self.grow_conv] * 4
        while len(self.maps) <= steps:
            self.attempt(self.pick(growers), self.pick([self.maps[-1]] * 5 + self.maps))
        self.outputs = list(dict.fromkeys([self.maps[-1], self.pick(self.maps[1:])]))
        if self.rng.random() < 0.4:
            self.attempt(self.head, self.maps[-1])
            self.outputs[0] = self.maps[-1]
        self.outputs = list(dict.fromkeys(self.outputs))
        self.model = self.build(self.outputs)
        self.expected = {name: self.values[name] for name in self.outputs}

    def draw_input(self, samples):
        shape = (samples, self.between(1, 6), self.between(1, 12), self.between(2, 12))
        self.start_with(self.numbers(shape, 3))

    def start_with(self, values):
        self.inputs = {"x": values}
        self.values = dict(self.inputs)
        self.maps = ["x"]

    def build(self, outputs):
        shapes = {name: ["N", *value.shape[1:]] for name, value in self.inputs.items()}
        return make_model(self.nodes, shapes, outputs, self.constants, self.opset)

    def attempt(self, grow, x):
        """Keep a step only if it is valid, small, and exact in binary16."""
        before = len(self.nodes)
        try:
            name = grow(x, *self.values[x].shape[1:])
            value = onnx_runtime(self.build([name]))(self.inputs)[name]
        except Exception:  # ONNX Runtime refuses random settings that make no sense
            value = np.zeros(0)
        if 0 < value[:1].size <= self.largest and 0 < np.abs(value).max() <= 100:
            self.values[name] = value
            self.maps.append(name)
        else:
            del self.nodes[before:]

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def numbers(self, shape, size=1):
        values = (
            self.rng.integers(-size, size + 1, shape)
            if self.whole
            else self.rng.normal(0, size / 2, shape)
        )
        return values.astype(np.float32)

    def weights(self, shape):
        fan_in = np.prod(shape[1:])
        if self.whole:
            return self.numbers(shape, 2) * (self.rng.random(shape) < 8 / fan_in)
        kept = self.pick([1, 1, 0.3, 0.1])  # a pruned layer gets sparse kernels
        pruned = self.numbers(shape, 2) * (self.rng.random(shape) < kept)
        return pruned / np.float32(np.sqrt(fan_in * kept))

    def node(self, op, *inputs, outputs=1, **attributes):
        names = []
        for value in inputs:
            names.append(value if isinstance(value, str) else f"c{len(self.constants)}")
            if not isinstance(value, str):
                self.constants[names[-1]] = value
        results = [f"{op.lower()}{len(self.nodes)}_{n}" for n in range(outputs)]
        self.nodes.append(helper.make_node(op, names, results, **attributes))
        return self.pick(results)

    def window(self, sizes):
        kernel = [self.pick(sizes) for _ in "yx"]
        stride = self.pick([1, 1, 1, 2, 2, 3, 4])
        return dict(
            kernel_shape=kernel,
            strides=[stride, self.pick([stride] * 4 + [1, 2])],
            pads=[self.between(0, k - 1) for k in kernel * 2],
        )

    def pool_window(self, h, w):
        return self.window([size for size in (1, 2, 3) if size <= min(h, w)])

    def like(self, x):
        return self.pick(
            [name for name in self.maps if self.values[name].shape == self.values[x].shape]
        )

    def grow_conv(self, x, c, h, w):
        groups = self.pick([1, 1, *(g for g in range(1, c + 1) if c % g == 0)])
        depth = groups * self.between(1, max(2, 14 // groups))
        window = self.window([1, 1, 2, 3, 3, 3, 5] + [18] * (c * depth // groups < 12))
        weights = self.weights((depth, c // groups, *window["kernel_shape"]))
        dilations = [self.pick([1, 1, 1, 2, 3, 6])] * 2
        return self.node(
            "Conv", x, weights, self.numbers(depth), group=groups, dilations=dilations, **window
        )

    def grow_transposed(self, x, c, h, w):
        window = self.window([1, 2, 3, 4])
        extra = [self.between(0, stride - 1) for stride in window["strides"]]
        weights = self.weights((c, self.between(1, 5), *window["kernel_shape"]))
        return self.node("ConvTranspose", x, weights, output_padding=extra, **window)

    def grow_max_pool(self, x, c, h, w):
        return self.node("MaxPool", x, ceil_mode=self.between(0, 1), **self.pool_window(h, w))

    def grow_average_pool(self, x, c, h, w):
        if self.whole:
            assert min(h, w) > 1
            pooled = self.node(
                "AveragePool", x, kernel_shape=[2, 2], strides=[self.between(1, 3)] * 2
            )
            return self.node("Mul", pooled, np.float32(4))
        flags = dict(ceil_mode=self.between(0, 1), count_include_pad=self.between(0, 1))
        return self.node("AveragePool", x, **flags, **self.pool_window(h, w))

    def grow_resize(self, x, c, h, w):
        scale = self.pick([2, 2, 3, 4])
        scales = np.array([1, 1, scale, self.pick([scale, scale, 1])], np.float32)
        mode = "nearest" if self.whole else self.pick(["nearest", "linear"])
        transform = self.pick(["half_pixel", "asymmetric", "align_corners"])
        return self.node(
            "Resize", x, "", scales, mode=mode, coordinate_transformation_mode=transform
        )

    def grow_activation(self, x, c, h, w):
        op = self.pick(
            ["Relu", "Relu", "Clip", "PRelu"]
            + ["HardSwish", "HardSigmoid", "LeakyRelu", "Sigmoid", "Tanh"] * (not self.whole)
        )
        extra = {"Clip": [np.float32(-1), np.float32(6)], "PRelu": [self.numbers((c, 1, 1), 2)]}
        return self.node(op, x, *extra.get(op, []))

    def grow_constant(self, x, c, h, w):
        shape = self.pick([(), (c, 1, 1), (1, c, 1, 1), (c, h, w), (w,)])
        return self.node(
            self.pick(["Add", "Sub", "Mul"]), *[x, self.numbers(shape, 2)][:: self.pick([1, -1])]
        )

    def grow_batch_norm(self, x, c, h, w):
        variance = (
            np.ones(c, np.float32) if self.whole else self.rng.uniform(0.5, 2, c).astype(np.float32)
        )
        values = [self.numbers(c, 2) for _ in range(3)]
        return self.node("BatchNormalization", x, *values, variance, epsilon=0.0)

    def grow_residual(self, x, c, h, w):
        branch = self.node("Conv", x, self.weights((c, c, 3, 3)), pads=[1] * 4)
        return self.node("Relu", self.node("Add", branch, self.like(x)))

    def grow_binary(self, x, c, h, w):
        return self.node(self.pick(["Add", "Sub", "Mul"]), x, self.like(x))

    def grow_gate(self, x, c, h, w):
        if self.rng.random() < 0.3:
            gate = self.node("Conv", x, self.weights((1, c, 1, 1)))
        else:
            gate = self.node("GlobalMaxPool" if self.whole else "GlobalAveragePool", x)
        return self.node(self.pick(["Mul", "Mul", "Add"]), x, gate)

    def grow_concat(self, x, c, h, w):
        return self.node("Concat", x, self.like(x), axis=self.pick([1, 1, 1, 2, 3]))

    def grow_split(self, x, c, h, w):
        first = self.between(1, c - 1)
        return self.node("Split", x, np.array([first, c - first]), axis=1, outputs=2)

    def grow_pad(self, x, c, h, w):
        y0, x0, y1, x1 = (self.between(0, 2) for _ in range(4))
        mode = self.pick(["constant", "constant", "reflect", "edge"])
        pads = np.array([0, 0, y0, x0, 0, 0, y1, x1])
        return self.node("Pad", x, pads, np.float32(self.pick([0, 0, 2])), mode=mode)

    def grow_depth_to_space(self, x, c, h, w):
        deep = self.node("Conv", x, self.weights((8, c, 1, 1)))
        return self.node("DepthToSpace", deep, blocksize=2, mode=self.pick(["DCR", "CRD"]))

    def grow_channels_last(self, x, c, h, w):
        last = self.node("Transpose", x, perm=[0, 2, 3, 1])
        mixed = self.node("MatMul", self.node("Add", last, self.numbers(c)), self.weights((5, c)).T)
        return self.node("Transpose", self.node("Relu", mixed), perm=[0, 3, 1, 2])

    def head(self, x, c, h, w):
        weights = self.weights((self.between(1, 12), c * h * w))
        return self.node(
            "Gemm", self.node("Flatten", x), weights, self.numbers(len(weights)), transB=1
        )


def on_tiny_cores(model, mesh=(8, 8), smallest=1, **options):
    """Compile for the smallest cores that hold the model, so that it is cut as much as can be."""
    for core_kb in (2**n for n in range(9) if 2**n >= smallest):
        with suppress(DoesNotFit):
            return sw_model.compile_model(model, mesh=mesh, core_kb=core_kb, **options)
    raise AssertionError("the model fits no core")


def small_image(seed, config, synapses):
    """A random graph's image and inputs: on several of `config`'s cores, and quick to simulate."""
    for attempt in count(seed):
        graph = RandomGraph(attempt, whole=False, steps=3)
        options = dict(weights=WEIGHTS[attempt % len(WEIGHTS)], goal=GOALS[attempt // 7 % 2])
        with suppress(DoesNotFit):
            image = sw_model.compile_model(
                graph.model, mesh=config.mesh, core_kb=config.core_kb, **options
            )
            work = sw_model.run(image, graph.inputs["x"][0]).counters["synapses"]
            if len(image.cores) > 1 and 0 < work <= synapses:
                return image, graph.inputs
