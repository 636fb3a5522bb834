"""Random graphs with what real models have besides their layers.

They normalise their inputs, reshape between layers, skip from the input and end in decoding. Some
have maps above 64 rows, and most have an old opset.
"""

from math import prod

import numpy as np

from tb.networks.random_graphs import RandomGraph

OPSETS = (7, 9, 10, 11, 12, 13, 17, 19, 21)
# Before the opset here, each operator takes these inputs as attributes.
ATTRIBUTES = {
    "Clip": (11, ("min", "max")),
    "Pad": (11, ("pads", "value")),
    "Slice": (10, ("starts", "ends", "axes")),
    "Split": (13, ("split",)),
    "ReduceSum": (13, ("axes",)),
    **dict.fromkeys(("ReduceMax", "ReduceMean", "ReduceMin", "ReduceL2"), (18, ("axes",))),
}


class WholeModel(RandomGraph):
    def draw_input(self, samples):
        self.opset = self.pick(OPSETS)
        shape = (samples, self.between(1, 6), self.between(1, 12), self.between(2, 12))
        if self.rng.random() < 0.15:
            shape = (samples, self.between(1, 3), self.between(65, 90), self.between(2, 20))
            self.largest = 8000
        if self.rng.random() < 0.6:
            return self.start_with(self.numbers(shape, 3))

        # These readings are whole numbers, which binary16 holds exactly.
        centres = self.rng.integers(-1000, 1000, self.pick([(), (shape[1], 1, 1), shape[2:]]))
        if self.whole:
            mean, spread = centres, self.pick([1, 2, 4])
        else:
            mean = centres + self.rng.random(centres.shape)
            spread = self.rng.uniform(3, 30, self.pick([(), (shape[1], 1, 1), shape[3:]]))
        self.start_with(np.rint(centres + spread * self.numbers(shape, 3)).astype(np.float32))
        self.maps = []
        centred = self.node("Sub", "x", np.float32(mean))
        self.attempt(lambda *_: self.node("Div", centred, np.float32(spread)), "x")
        self.maps = self.maps or ["x"]

    def node(self, op, *inputs, outputs=1, **attributes):
        since, names = ATTRIBUTES.get(op, (0, ()))
        if self.opset < since:
            attributes |= {name: v.tolist() for name, v in zip(names, inputs[1:], strict=False)}
            inputs = inputs[:1]
        return super().node(op, *inputs, outputs=outputs, **attributes)

    def factors(self, size, count):
        """Some numbers whose product is `size`."""
        found = []
        for _ in range(count - 1):
            found.append(self.pick([n for n in range(1, size + 1) if size % n == 0]))
            size //= found[-1]
        return self.rng.permutation([*found, size]).tolist()

    def reshape(self, x, *shape):
        return self.node("Reshape", x, np.array([0, *shape]))

    def transpose(self, x, rank):
        return self.node("Transpose", x, perm=[0, *(1 + self.rng.permutation(rank)).tolist()])

    def grow_reshape(self, x, c, h, w):
        return self.reshape(x, *self.factors(c * h * w, 3))

    def grow_reshaped_conv(self, x, c, h, w):
        mixed = self.transpose(self.reshape(x, *self.factors(c * h * w, 4)), 4)
        shape = self.factors(c * h * w, 3)
        return self.grow_conv(self.reshape(mixed, *shape), *shape)

    def grow_shuffle(self, x, c, h, w):
        """Channels, rows or columns in another order, which the next operator must follow."""
        axis = self.pick([1, 1, 2, 3])
        size = (c, h, w)[axis - 1]
        order = self.pick([self.rng.permutation(size), self.rng.integers(0, size, size)])
        shuffled = self.node("Gather", x, order, axis=axis)
        following = self.pick([self.grow_reduce, self.grow_gate, self.grow_tokens, self.grow_conv])
        return following(shuffled, c, h, w)

    def grow_padded_channels(self, x, c, h, w):
        pads = np.array([0, *self.rng.integers(0, 3, 3), 0, *self.rng.integers(0, 3, 3)])
        return self.node("Pad", x, pads, np.float32(self.pick([0, 0, 1])))

    def grow_transpose(self, x, c, h, w):
        return self.transpose(x, 3)

    def grow_tokens(self, x, c, h, w):
        tokens = self.node("Transpose", self.reshape(x, c, h * w), perm=[0, 2, 1])
        mixed = self.node("MatMul", tokens, self.weights((4, c)).T)
        return self.reshape(self.node("Transpose", mixed, perm=[0, 2, 1]), 4, h, w)

    def grow_sequence(self, x, c, h, w):
        depth, length = self.factors(c * h * w, 2)
        weights = self.weights((3, depth, 3))
        return self.reshape(
            self.node("Conv", self.reshape(x, depth, length), weights, pads=[1, 1]), 3, -1, 1
        )

    def grow_decoder(self, x, c, h, w):
        shape = [self.between(1, 3), self.between(1, 18), self.between(1, 18)]
        weights = self.weights((prod(shape), c * h * w))
        return self.reshape(self.node("MatMul", self.node("Flatten", x), weights.T), *shape)

    def grow_skip_from_the_input(self, x, c, h, w):
        first = self.maps[0]
        if self.values[first].shape[2:] != (h, w):
            x = self.node("Conv", first, self.weights((2, self.values[first].shape[1], 1, 1)))
        return self.node("Concat", *[x, first][:: self.pick([1, -1])], axis=1)

    def grow_reduce(self, x, c, h, w):
        op = self.pick(["ReduceMax", "ReduceMin"] + ["ReduceSum", "ReduceMean"] * (not self.whole))
        shape = self.pick([[c, h, w], self.factors(c * h * w, 3)])
        axes = self.rng.choice([1, 2, 3], self.between(1, 3), replace=False)
        return self.node(op, self.reshape(x, *shape), axes)

    def grow_extreme(self, x, c, h, w):
        other = self.pick([self.like(x), self.numbers((), 2), self.numbers((c, 1, 1), 2)])
        return self.node(self.pick(["Max", "Min"]), x, other)

    def grow_curve(self, x, c, h, w):
        op = self.pick(["Abs", "Pow"] + ["Elu", "Erf", "Gelu", "Selu"] * (not self.whole))
        return self.node(op, x, *[np.float32(2)] * (op == "Pow"))

    def grow_expand(self, x, c, h, w):
        if self.rng.random() < 0.5:
            return self.node("Tile", x, np.array([1, *self.rng.integers(1, 3, 3)]))
        return self.node("Expand", self.node("GlobalMaxPool", x), np.array([1, c, h, w]))

    def grow_slice(self, x, c, h, w):
        axis = self.between(1, 3)
        start = self.between(0, (c, h, w)[axis - 1] - 1)
        return self.node("Slice", x, *np.array([[start], [start + self.between(1, 9)], [axis]]))

    def grow_same_pool(self, x, c, h, w):
        pads = np.array([0, 0, *self.rng.integers(0, 2, 2), 0, 0, 1, 1])
        padded = self.node("Pad", x, pads, np.float32(-np.inf))
        return self.node("MaxPool", padded, kernel_shape=[2, 2], strides=[self.between(1, 2)] * 2)

    def head(self, x, c, h, w):
        """A dense layer or a 1x1 convolution, and then some decoding."""
        if self.rng.random() < 0.3:
            return super().head(x, c, h, w)
        x = self.node("Conv", x, self.weights((4, c, 1, 1)), self.numbers(4))
        return self.pick([getattr(self, name) for name in dir(self) if name.startswith("tail_")])(x)

    def tail_softmax(self, x):
        scores = self.node(self.pick(["Softmax", "LogSoftmax"]), x, axis=self.between(1, 3))
        return self.pick([scores, self.node("Conv", scores, self.weights((1, 4, 1, 1)))])

    def tail_beside_the_input(self, x):
        parts = [self.node(self.pick(["Sigmoid", "Softmax", "Sin"]), x), x, self.maps[0]]
        return self.node("Concat", *(self.node("Flatten", part) for part in parts), axis=1)

    def tail_grid(self, x):
        shape = self.values[self.maps[-1]].shape[2:]
        centres = self.node("Add", self.node("Sigmoid", x), self.numbers(shape, 9))
        sizes = self.node("Exp", self.node("Mul", x, np.float32(0.125)))
        return self.node("Concat", centres, sizes, axis=1)

    def tail_norm(self, x):
        length = self.node("Add", self.node("ReduceL2", x, np.array([1])), np.float32(1))
        return self.node("Div", x, length)

    def tail_best(self, x):
        assert self.whole  # Among real numbers, a rounding could decide a near tie.
        return self.node("Cast", self.node("ArgMax", x, axis=1), to=1)
