"""Small ONNX models, written out step by step, and a comparison of one with ONNX Runtime."""

import numpy as np
from onnx import ValueInfoProto, helper
from onnx.helper import make_node as node

import sw_model
from tb.networks.random_graphs import make_model
from tb.support.reference import onnx_runtime, relative_error


def normal(*shape):
    values = np.random.default_rng(shape).normal(size=shape)
    return (values / np.sqrt(np.prod(shape[1:]))).astype(np.float32)


def chain(shape, *steps, opset=19):
    """Each step is (operator, constant inputs, attributes), and reads the step before."""
    nodes = []
    constants = {}
    last = "x"
    for n, (op, values, attributes) in enumerate(steps):
        names = [f"c{n}_{k}" if value is not None else "" for k, value in enumerate(values)]
        constants |= {name: value for name, value in zip(names, values, strict=True) if name}
        nodes.append(node(op, [last, *names], [f"y{n}"], f"step{n}", **attributes))
        last = f"y{n}"
    return make_model(nodes, {"x": shape}, [last], constants, opset)


def matches(model, **options):
    """Check the model's outputs against ONNX Runtime's, and return its image."""
    image = sw_model.compile_model(model, weights="fp16", **options)
    batch = model.graph.input[0].type.tensor_type.shape.dim[0].dim_value or 1
    rng = np.random.default_rng(0)
    inputs = {t.name: rng.standard_normal((batch, *t.shape[1:]), np.float32) for t in image.inputs}
    got = sw_model.run(image, inputs).outputs
    for name, expected in onnx_runtime(model)(inputs).items():
        assert got[name].shape == expected.shape
        assert relative_error(got[name], expected) < 0.01
    return image


def conv(*shape, **attributes):
    return "Conv", [normal(*shape)], attributes


RELU = ("Relu", [], {})
TO_FIRST, TO_LAST = (("Transpose", [], {"perm": p}) for p in ([0, 3, 1, 2], [0, 2, 3, 1]))


def resize(scale, **attributes):
    return "Resize", [None, np.array([1, 1, scale, scale], np.float32)], attributes


def step(op, *values, **attributes):
    """A step of a `chain`. Real numbers become float32."""
    return op, [None if value is None else typed(value) for value in values], attributes


def typed(values):
    array = np.asarray(values)
    return array.astype(np.float32) if array.dtype == np.float64 else array


def node_of(line):
    """A line is like "y = Add a b", or a pair of that and the node's attributes."""
    text, attributes = (line, {}) if isinstance(line, str) else line
    results, (op, *inputs) = (side.split() for side in text.split("="))
    return node(op, inputs, results, **attributes)


def branch(line):
    only = node_of(line)
    return helper.make_graph([only], "branch", [], [ValueInfoProto(name=only.output[0])])


def either(if_true, if_false):
    """The attributes of an If."""
    return dict(then_branch=branch(if_true), else_branch=branch(if_false))


def written(shape, *lines, outputs=("y",), opset=19, **constants):
    """A model with a node for each line. Its input is x."""
    nodes = [node_of(line) for line in lines]
    stored = {name: typed(values) for name, values in constants.items()}
    return make_model(nodes, {"x": shape}, outputs, stored, opset)


def error_of(model, x, **options):
    """The worst output's error against ONNX Runtime, and the image."""
    image = sw_model.compile_model(model, **options)
    result = sw_model.run(image, typed(x))
    expected = onnx_runtime(model)({"x": typed(x)})
    assert not result.overflow
    assert [(n, a.shape) for n, a in result.outputs.items()] == [
        (name, array.shape or (1,)) for name, array in expected.items()
    ]
    return max(relative_error(result.outputs[n], expected[n]) for n in expected), image


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def layer_names(image):
    return {name for core in image.cores for name in core.names}


def byte_count(image):
    return 8 * sum(core.used for core in image.cores)


def narrow_resnet(side, blocks=6, depth=64):
    """Many weights on a small map, as in a ResNet's later layers."""
    lines, weights = ["b0 = Relu x"], {}
    random = np.random.default_rng(0)
    for n in range(blocks):
        for name in (f"u{n}", f"v{n}"):
            weights[name] = random.normal(size=(depth, depth, 3, 3)) / np.sqrt(9 * depth)
        lines += [
            (f"c{n} = Conv b{n} u{n}", dict(pads=[1] * 4)),
            f"r{n} = Relu c{n}",
            (f"d{n} = Conv r{n} v{n}", dict(pads=[1] * 4)),
            f"s{n} = Add d{n} b{n}",
            f"b{n + 1} = Relu s{n}",
        ]
    return written([1, depth, side, side], *lines, outputs=[f"b{blocks}"], **weights)
