"""The operators and idioms that exporters write. Each must run on the chip."""

import numpy as np
import pytest

import sw_model
from sw_model import SyncompError
from sw_model.formats.numbers import from_bits
from tb.networks.small_models import (
    chain,
    conv,
    either,
    error_of,
    layer_names,
    matches,
    noise,
    normal,
    step,
    written,
)
from tb.support.reference import onnx_runtime

MAPS = [1, 4, 6, 7]
POOL = {"kernel_shape": [3, 3], "strides": [2, 2]}
CODES = dict(s=0.002, z=np.uint8(100))


def between_layers(*lines, batch=1, opset=20, **constants):
    """The lines make m, of four channels, from c."""
    weights = dict(w=normal(4, 4, 1, 1), b=normal(4))
    lines = ("c = Conv x w b", *lines, "y = Conv m w")
    return written([batch, *MAPS[1:]], *lines, opset=opset, **weights, **constants)


IDIOMS = {
    "a clip of Max and Min": (["a = Max lo c", "m = Min a hi"], dict(lo=-0.5, hi=[[[[1.0]]]])),
    "Max of three": (["n = Neg c", "m = Max c n k"], dict(k=normal(4, 1, 1))),
    "Min of a map": (["m = Min k c"], dict(k=normal(6, 7))),
    "Mean": (["m = Mean c x c"], {}),
    "Abs": (["m = Abs c"], {}),
    "square": (["m = Pow c k"], dict(k=2.0)),
    "cube": (["m = Pow c k"], dict(k=np.int64(3))),
    "square with a padded channel": (
        ["s = Slice c z k a", "p = Pad s n", "m = Mul p p"],
        dict(z=[0], k=[3], a=[1], n=[0, 0, 0, 0, 0, 1, 0, 0]),
    ),
    "ReduceSum": (["r = ReduceSum c a", "m = Sub c r"], dict(a=[-1])),
    "ReduceMin of all": (["r = ReduceMin c", "m = Sub c r"], {}),
    "Expand": (["g = GlobalMaxPool c", "m = Expand g s"], dict(s=[1, 1, 5, 3])),
    "Tile": (["m = Tile c r"], dict(r=[1, 1, 2, 3])),
    "an empty slice": (
        ["e = Slice c z z a", ("m = Concat c e", {"axis": 2})],
        dict(z=[3], a=[2]),
    ),
    "-inf before a pool": (
        ["p = Pad c n v", ("m = MaxPool p", POOL)],
        dict(n=[0, 0, 1, 0, 0, 0, 2, 2], v=-np.inf),
    ),
    "the lowest float before a pool": (
        ["p = Pad c n v", ("m = MaxPool p", POOL | {"pads": [1] * 4})],
        dict(n=[0, 0, 0, 0, 0, 0, 1, 1], v=np.finfo(np.float32).min),
    ),
    "GELU from Erf": (
        ["d = Div c r", "e = Erf d", "a = Add e one", "p = Mul c a", "m = Mul p half"],
        dict(r=2**0.5, one=1.0, half=0.5),
    ),
    "GELU from Tanh": (
        ["q = Pow c k", "r = Mul q g", "s = Add c r", "t = Tanh s", "a = Add t one", "m = Mul c a"],
        dict(k=3.0, g=0.044715, one=1.0),
    ),
}
ON_CODES = {
    "clip": (["k = Clip q lo hi"], dict(lo=np.uint8(90), hi=np.uint8(200)), 2),
    "pool": ([("k = MaxPool q", POOL)], {}, 3),
    "padded pool": (["p = Pad q n z", ("k = MaxPool p", POOL)], dict(n=[0, 0, 1, 1] * 2), 4),
}


@pytest.mark.parametrize("batch", [1, 3])
@pytest.mark.parametrize("name", IDIOMS)
def test_idioms(name, batch):
    lines, constants = IDIOMS[name]
    assert matches(between_layers(*lines, batch=batch, **constants)).tail is None


@pytest.mark.parametrize("name", ON_CODES)
def test_an_operator_between_quantisers_needs_no_further_layer(name):
    lines, constants, layers = ON_CODES[name]
    lines = ("q = QuantizeLinear c s z", *lines, "m = DequantizeLinear k s z")
    image = matches(between_layers(*lines, **constants, **CODES))
    assert (len(layer_names(image)), image.tail) == (layers, None)


def test_a_window_of_nothing_but_minus_infinity_is_not_guessed_at():
    model = chain(
        MAPS, conv(4, 4, 1, 1), step("Pad", [0, 0, 3, 0] * 2, -np.inf), step("MaxPool", **POOL)
    )
    (got,) = sw_model.run(sw_model.compile_model(model), noise(*MAPS)).outputs.values()
    assert np.isneginf(got[:, :, 0]).all()
    assert np.isfinite(got[:, :, 1]).all()


@pytest.mark.parametrize(
    ("op", "stated"),
    [("Gelu", 0.004), ("Erf", 0.004), ("Elu", 0.003), ("Selu", 0.005), ("Celu", 0.003)],
)
def test_a_curve_keeps_its_stated_error_on_every_input(op, stated):
    x = from_bits(np.arange(1 << 16)).astype(np.float32)
    x = x[np.abs(x) <= 16384].reshape(1, 1, 2, -1)
    model = chain(x.shape, step(op), step("MaxPool", kernel_shape=[1, 1]), opset=20)
    image = sw_model.compile_model(model)
    result = sw_model.run(image, x)
    (expected,) = onnx_runtime(model)({"x": x}).values()
    assert (image.tail, result.overflow) == (None, False)
    assert (np.abs(result.outputs["y1"] - expected) <= stated * np.abs(expected).clip(1)).all()


@pytest.mark.parametrize("rows", [6, 7])
def test_an_if_on_a_shape(rows):
    relu, negate = "inner = Relu c", "inner = Neg c"
    nested = ("outer = If e", either(negate, relu))
    lines = ["s = Shape c", "r = Gather s two", "e = Equal r rows"]
    lines += [
        ("a = If e", either(relu, negate)),
        ("n = If e", either(nested, nested)),
        "m = Sub a n",
    ]
    assert matches(between_layers(*lines, two=2, rows=rows)).tail is None


@pytest.mark.parametrize("same", [True, False])
def test_a_constant_beside_a_fixed_batch(same):
    planes = np.broadcast_to(noise(1 if same else 3, 2, 6, 7), (3, 2, 6, 7))
    lines = (("j = Concat x k", {"axis": 1}), "y = Conv j w")
    image = matches(written([3, *MAPS[1:]], *lines, k=planes, w=normal(2, 6, 1, 1)))
    assert image.inputs[0].shape[0] == (1 if same else 3)


@pytest.mark.parametrize("opset", [7, 9, 11, 12, 13])
@pytest.mark.parametrize(
    "line",
    ["f = Softmax k", "f = LogSoftmax k", "f = Hardmax k", "f = BatchNormalization k b b b v"],
)
def test_constants_are_folded_as_their_opset_means(line, opset):
    constants = dict(k=noise(1, 4, 6, 7), v=np.full(4, 2.0))
    matches(between_layers(line, "m = Mul c f", opset=opset, **constants))


@pytest.mark.parametrize("rounding", ["round_prefer_ceil", "round_prefer_floor", "floor", "ceil"])
@pytest.mark.parametrize("transform", ["half_pixel", "asymmetric", "align_corners"])
@pytest.mark.parametrize("sides", [(20, 6), (30, 9), (14, 21), (26, 10), (7, 13)])
def test_a_nearest_resize_picks_as_onnx_runtime_does(sides, transform, rounding):
    old, new = sides
    settings = dict(nearest_mode=rounding, coordinate_transformation_mode=transform)
    model = chain([1, 1, old, 3], step("Resize", None, None, [1, 1, new, 5], **settings))
    assert error_of(model, np.arange(3.0 * old).reshape(1, 1, old, 3))[0] == 0


def test_a_malformed_split_is_refused_by_name():
    model = written(MAPS, ("y z t = Split x", {"num_outputs": 2, "axis": 1}))
    with pytest.raises(SyncompError, match=r"node 'y' \(Split\): it is malformed"):
        sw_model.compile_model(model)
