"""TFLite models against LiteRT: each operator, the public models, kept codes, and damaged files."""

import json
import sys
import warnings

import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.accuracy.litert import LiteRt
from sw_model.apart import failure_of
from sw_model.compiler.frontend.tflite_import.file import main_graph
from sw_model.compiler.frontend.tflite_import.translate import TF_OPERATORS
from sw_model.errors import SyncompError, SyncompWarning
from tb.networks import models
from tb.networks.small_models import byte_count
from tb.networks.tflite_models import RELU, RELU6, VALID, TfBuilder, litert_outputs
from tb.support.chip import equals_golden
from tb.support.command import printed
from tb.support.damage import count_refusals
from tb.support.reference import data_file, relative_error

MAP = (1, 6, 7, 4)  # Each case reads a map of this shape, from a first convolution.
SAMPLES = np.random.default_rng(1).uniform(-2, 2, (4, 6, 7, 3))
PROBABILITIES = (1 / 256, -128)


def unary(kind, options=None, **fields):
    return lambda b, x: b.op(kind, [x], MAP, options, **fields)


def positive(kind):
    return lambda b, x: b.op(kind, [b.op("EXP", [x], MAP)], MAP)


def binary(kind, options=None, **fields):
    return lambda b, x: b.op(kind, [x, b.window("CONV_2D", x, 4)], MAP, options, **fields)


def window(kind, depth=None, **fields):
    return lambda b, x: b.window(kind, x, depth, **fields)


def with_numbers(kind, numbers, shape, options=None, **fields):
    return lambda b, x: b.op(kind, [x, *map(b.whole, numbers)], shape, options, **fields)


def resize(kind, sides, **fields):
    options = kind.title().replace("_", "")
    return with_numbers(kind, [sides], (1, *sides, 4), options, **fields)


def transposed(sides, kernel, **fields):
    def build(b, x):
        weights, bias = b.weights_and_bias(5, *kernel, 4)
        inputs = [b.whole([1, *sides, 5]), weights, x, bias]
        return b.op(
            "TRANSPOSE_CONV",
            inputs,
            (1, *sides, 5),
            "TransposeConv",
            strideH=2,
            strideW=2,
            **fields,
        )

    return build


def sides_of(b, x):
    shape = b.computed("SHAPE", [x], [4], "Shape", outType=2)
    return b.computed("STRIDED_SLICE", [shape, *map(b.whole, ([1], [3], [1]))], [2], "StridedSlice")


def flattened_by_its_shape(b, x):
    """The converter leaves a 1 for each size that it cannot compute."""
    pixels = b.computed("REDUCE_PROD", [sides_of(b, x), b.whole([0])], [], "Reducer")
    shape = b.computed("PACK", [b.whole(-1), pixels, b.whole(4)], [3], "Pack", valuesCount=3)
    return b.op("RESHAPE", [x, shape], (1, 1, 4))


def upsampled_by_its_shape(b, x):
    """As Keras writes UpSampling2D."""
    sides = b.computed("MUL", [sides_of(b, x), b.whole([2, 3])], [2], "Mul")
    resized = b.op("RESIZE_NEAREST_NEIGHBOR", [x, sides], (1, 1, 1, 4), "ResizeNearestNeighbor")
    return b.window("CONV_2D", resized, 2, stride=(2, 2))


def dilated_in_three_operators(b, x):
    block = b.whole([2, 2])
    parts = b.op("SPACE_TO_BATCH_ND", [x, block, b.whole([[2, 2], [1, 2]])], (4, 5, 5, 4))
    sums = b.window("CONV_2D", parts, 5, padding=VALID)
    return b.op("BATCH_TO_SPACE_ND", [sums, block, b.whole([[0, 0], [0, 1]])], (1, 6, 7, 5))


def arg(kind, options):
    def build(b, x):
        scores = b.dense(x, (1, 5), 168)
        index = b.op(kind, [scores, b.whole(1)], [1], options, outputType=4)
        b.table_of(index).type = 4
        return [scores, b.computed("CAST", [index], [1])]

    return build


PADS = [[[0, 0], [1, 2], [3, 0], [0, 0]]]
PADDED = (1, 9, 10, 4)
# These run with integers too.
INTEGER_CASES = {
    "conv": window("CONV_2D", 5, stride=(2, 1), fusedActivationFunction=RELU),
    "conv, valid": window("CONV_2D", 5, stride=(1, 2), padding=VALID, fusedActivationFunction=2),
    "conv, dilated": window("CONV_2D", 5, dilation=(2, 3)),
    "conv, grouped": window("CONV_2D", 6, groups=2),
    "depthwise": window("DEPTHWISE_CONV_2D", 8, stride=(2, 2), fusedActivationFunction=RELU6),
    "transposed": transposed((12, 14), (3, 4)),
    "transposed, valid": transposed((14, 15), (3, 3), padding=VALID, fusedActivationFunction=RELU),
    "transposed, small kernel": transposed((11, 14), (2, 1)),
    "max pool": window("MAX_POOL_2D", stride=(2, 2)),
    "average pool": window("AVERAGE_POOL_2D", kernel=(3, 3), stride=(2, 2)),
    "dense": lambda b, x: b.dense(x, (1, 5), 168, fusedActivationFunction=RELU),
    "dense on pixels": lambda b, x: b.dense(x, (1, 6, 7, 5), 4, keepNumDims=True),
    "flatten": flattened_by_its_shape,
    "upsample": upsampled_by_its_shape,
    "dilated in three": dilated_in_three_operators,
    "add": binary("ADD", "Add", fusedActivationFunction=RELU),
    "sub": binary("SUB", "Sub"),
    "mul": binary("MUL", "Mul"),
    "maximum": binary("MAXIMUM"),
    "minimum": binary("MINIMUM"),
    "scale": lambda b, x: b.op("MUL", [x, b.constant(4)], MAP, "Mul"),
    "prelu": lambda b, x: b.op("PRELU", [x, b.constant(1, 1, 4)], MAP),
    "leaky": unary("LEAKY_RELU", "LeakyRelu", alpha=0.25),
    "relu": unary("RELU"),
    "relu6": unary("RELU6"),
    "relu, -1 to 1": unary("RELU_N1_TO_1"),
    "hard swish": unary("HARD_SWISH"),
    "logistic": unary("LOGISTIC", units=PROBABILITIES),
    "tanh": unary("TANH", units=(1 / 128, 0)),
    "softmax": unary("SOFTMAX", "Softmax", beta=0.5, units=PROBABILITIES),
    "mean": with_numbers("MEAN", [[1, -2]], (1, 4), "Reducer"),
    "reduce max": with_numbers("REDUCE_MAX", [[1, 2]], (1, 1, 1, 4), "Reducer", keepDims=True),
    "pad": with_numbers("PAD", PADS, PADDED),
    "pad with a value": lambda b, x: b.op("PADV2", [x, b.whole(PADS[0]), b.constant()], PADDED),
    "reflect": with_numbers("MIRROR_PAD", PADS, PADDED, "MirrorPad", mode=0),
    "mirror": with_numbers("MIRROR_PAD", PADS, PADDED, "MirrorPad", mode=1),
    "concatenate": lambda b, x: b.op(
        "CONCATENATION", [x, b.input], (1, 6, 7, 7), "Concatenation", axis=-1
    ),
    "split": lambda b, x: b.op(
        "SPLIT", [b.whole(3), x], (1, 6, 7, 2), "Split", outputs=2, numSplits=2
    ),
    "nearest": resize("RESIZE_NEAREST_NEIGHBOR", (12, 10)),
    "nearest, half": resize("RESIZE_NEAREST_NEIGHBOR", (9, 14), halfPixelCenters=True),
    "nearest, corners": resize("RESIZE_NEAREST_NEIGHBOR", (11, 5), alignCorners=True),
    "bilinear": resize("RESIZE_BILINEAR", (12, 10)),
    "bilinear, half": resize("RESIZE_BILINEAR", (12, 14), halfPixelCenters=True),
    "bilinear, corners": resize("RESIZE_BILINEAR", (11, 5), alignCorners=True),
    "requantise": lambda b, x: (
        b.op("QUANTIZE", [x], MAP, units=(1 / 128, 0)) if b.kind == "int8" else x
    ),
}
FLOAT_CASES = {
    **{kind: unary(kind) for kind in ("ABS", "ELU", "NEG", "SQUARE", "LOG_SOFTMAX", "RELU_0_TO_1")},
    **{kind: positive(kind) for kind in ("LOG", "SQRT", "RSQRT")},
    "gelu": unary("GELU", "Gelu", approximate=True),
    "cast": unary("CAST"),
    "l2": unary("L2_NORMALIZATION", "L2Norm"),
    "add n": binary("ADD_N"),
    "squared difference": binary("SQUARED_DIFFERENCE"),
    "div": lambda b, x: b.op("DIV", [x, b.constant(4)], MAP, "Div"),
    "pow": lambda b, x: b.op("POW", [b.op("EXP", [x], MAP), b.constant(1)], MAP),
    "product": lambda b, x: b.op(
        "BATCH_MATMUL", [x, b.constant(5, 4)], (1, 6, 7, 5), "BatchMatMul", adjY=True
    ),
    "sum": with_numbers("SUM", [[3]], (1, 6, 7), "Reducer"),
    "reduce min": with_numbers("REDUCE_MIN", [[1, 2]], (1, 4), "Reducer"),
    "arg max": arg("ARG_MAX", "ArgMax"),
    "arg min": arg("ARG_MIN", "ArgMin"),
    "transpose": with_numbers("TRANSPOSE", [[0, 3, 1, 2]], (1, 4, 6, 7)),
    "expand": with_numbers("EXPAND_DIMS", [1], (1, *MAP)),
    "squeeze": lambda b, x: b.op(
        "SQUEEZE",
        [b.window("MAX_POOL_2D", x, kernel=(6, 7), padding=VALID)],
        (1, 4),
        "Squeeze",
        squeezeDims=[1, 2],
    ),
    "slice": with_numbers("SLICE", [[0, 1, 2, 0], [1, -1, 3, 2]], (1, 5, 3, 2)),
    "strided slice": with_numbers(
        "STRIDED_SLICE",
        [[0, -1, 5, 1], [1, 0, 0, 9], [1, 1, -2, 2]],
        (1, 3, 2),
        "StridedSlice",
        shrinkAxisMask=2,
        endMask=4,
    ),
    "ellipsis": with_numbers(
        "STRIDED_SLICE",
        [[0, 0, 1], [0, 0, 3], [1, 1, 1]],
        (1, 6, 7, 1, 2),
        "StridedSlice",
        ellipsisMask=1,
        newAxisMask=2,
    ),
    "split v": with_numbers(
        "SPLIT_V", [[-1, 3], 1], (1, 3, 7, 4), "SplitV", outputs=2, numSplits=2
    ),
    "gather": with_numbers("GATHER", [[3, 0]], (1, 6, 7, 2), "Gather", axis=3),
    "reverse": with_numbers("REVERSE_V2", [[2]], MAP),
    "broadcast": lambda b, x: b.op(
        "BROADCAST_TO",
        [b.window("MAX_POOL_2D", x, kernel=(6, 7), padding=VALID), b.whole(MAP)],
        MAP,
    ),
    "old reshape": lambda b, x: b.op("RESHAPE", [x], (1, 168), "Reshape", newShape=[1, -1]),
    "tile": with_numbers("TILE", [[1, 2, 1, 1]], (1, 12, 7, 4)),
    "pack": lambda b, x: b.op("PACK", [x, x], (1, 6, 7, 4, 2), "Pack", valuesCount=2, axis=-1),
    "unpack": lambda b, x: b.op("UNPACK", [x], (1, 6, 7), "Unpack", outputs=4, num=4, axis=3),
    "depth to space": lambda b, x: b.op(
        "SPACE_TO_DEPTH",
        [
            b.op(
                "DEPTH_TO_SPACE",
                [b.window("CONV_2D", x, 18)],
                (1, 18, 21, 2),
                "DepthToSpace",
                blockSize=3,
            )
        ],
        (1, 18, 21, 2),
        "SpaceToDepth",
        blockSize=1,
    ),
    "space to depth": lambda b, x: b.op(
        "SPACE_TO_DEPTH",
        [b.window("CONV_2D", x, 3, padding=VALID)],
        (1, 2, 3, 12),
        "SpaceToDepth",
        blockSize=2,
    ),
}


def built(kind, case):
    builder = TfBuilder(kind, (1, *SAMPLES.shape[1:]))
    return builder.to_bytes(case(builder, builder.window("CONV_2D", builder.input, MAP[3])))


def small_cnn(b, x):
    x = b.window("DEPTHWISE_CONV_2D", x, 8, stride=(2, 2), fusedActivationFunction=RELU6)
    return b.dense(b.window("MAX_POOL_2D", x), (1, 5), 96)


def worst_error(data, path):
    path.write_bytes(data)
    got = sw_model.run(sw_model.compile_model(path, weights="fp16"), SAMPLES).outputs.values()
    pairs = list(zip(got, litert_outputs(data, SAMPLES), strict=True))
    assert [own.shape for own, _ in pairs] == [expected.shape for _, expected in pairs]
    return max(relative_error(*pair) for pair in pairs)


@pytest.mark.parametrize("name", INTEGER_CASES | FLOAT_CASES)
def test_float_operators(name, tmp_path):
    assert (
        worst_error(built("float32", (INTEGER_CASES | FLOAT_CASES)[name]), tmp_path / "a") < 0.005
    )


@pytest.mark.parametrize("name", INTEGER_CASES)
def test_int8_operators(name, tmp_path):
    """LiteRT rounds each result to 1/32, and the chip does not."""
    assert worst_error(built("int8", INTEGER_CASES[name]), tmp_path / "a") < 0.04


def test_every_operator_has_a_case():
    graphs = [built("float32", case) for case in (INTEGER_CASES | FLOAT_CASES).values()]
    graphs += [built("float16", small_cnn), built("int8", INTEGER_CASES["requantise"])]
    assert {own.kind for data in graphs for own in main_graph(data).operators} >= set(TF_OPERATORS)


@pytest.mark.parametrize(
    ("kind", "limit"), [("float16", 0.005), ("dynamic", 0.02), ("uint8", 0.03), ("int16", 0.005)]
)
def test_other_kinds_of_quantisation(kind, limit, tmp_path):
    assert worst_error(built(kind, small_cnn), tmp_path / "a") < limit


def test_weights_keep_their_codes(tmp_path):
    """So 8 bits hold them as exactly as 16 do, though no channel's largest code is 127."""
    builder = TfBuilder("int8", (1, 32))
    data = builder.to_bytes(builder.dense(builder.input, (1, 8), 32))
    weights = main_graph(data).operators[0].inputs[1]
    codes = weights.values() // 3
    (tmp_path / "a.tflite").write_bytes(data.replace(weights.data, codes.tobytes()))
    image = sw_model.compile_model(tmp_path / "a.tflite")
    assert byte_count(image) < byte_count(
        sw_model.compile_model(tmp_path / "a.tflite", weights="fp16")
    )
    (got,) = sw_model.run(image, np.vstack([np.zeros(32), 3 * np.eye(32)])).outputs.values()
    found = (got[1:] - got[0]).T / 3 / weights.scales[:, None]
    np.testing.assert_allclose(found, codes, atol=0.1)


@pytest.mark.parametrize("name", ["resnet8", "vww"])
def test_public_models(name):
    _, same_top_1, _ = models.tflite_agreement(name)
    assert same_top_1 >= 0.95
    image = sw_model.compile_model(data_file(f"tflite/{name}.tflite"))
    equals_golden(image, models.samples(name)[:1], Rtl())


def test_check_and_max_error_go_by_litert(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = built("int8", small_cnn)
    (tmp_path / "a.tflite").write_bytes(data)
    np.save("in.npy", SAMPLES)
    printed("compile", "a.tflite", "-o", "a.img", "--calibrate", "in.npy", "--max-error", 0.03)
    assert "against LiteRT" in printed("check", "a.img", "a.tflite", "in.npy", "--json", "a.json")
    image = sw_model.Image.load("a.img")
    (got,) = sw_model.run(image, SAMPLES).outputs.values()
    error = pytest.approx(relative_error(got, litert_outputs(data, SAMPLES)[0]), rel=1e-3)
    assert json.loads((tmp_path / "a.json").read_text())["errors"] == {"fully_connected": error}
    assert image.calibrated_error == error


@pytest.mark.parametrize("scale", [32, 1 / 255])
def test_an_input_in_another_range_draws_a_warning(scale, tmp_path):
    (tmp_path / "a.tflite").write_bytes(built("int8", small_cnn))
    text = printed("compile", tmp_path / "a.tflite", "-o", tmp_path / "a.img")
    assert "Input 'x' takes real numbers from -3.844 to 4.125." in text
    image = sw_model.Image.load(tmp_path / "a.img")
    with warnings.catch_warnings(action="error"):
        sw_model.run(image, 2.1 * SAMPLES)
    with pytest.warns(SyncompWarning, match="quantised for real numbers from -3.844"):
        sw_model.run(image, scale * SAMPLES)


def test_a_crash_of_a_library_is_reported():
    assert failure_of("import os; os.abort()") == "the library crashes on it"
    with pytest.raises(SyncompError, match="LiteRT cannot run the model"):
        LiteRt(built("float32", lambda b, x: b.op("CONV_2D", [x], MAP)))


def test_refusals(tmp_path, monkeypatch):
    def open_sides(b, x):
        b.table_of(b.input).shapeSignature = [-1, -1, -1, 3]
        return x

    path, whole = tmp_path / "a.tflite", built("int8", small_cnn)
    for data, saying in (
        (built("float32", unary("LSTM")), r"node 'lstm' \(LSTM\): this operator is not supported"),
        (built("float32", lambda b, x: b.op("CONV_2D", [x], MAP)), r"'conv_2d' .* lacks input 1"),
        (built("int8", window("MAX_POOL_2D", units=(1, 0))), "quantised otherwise than its input"),
        (built("float32", open_sides), "input 'x' has no fixed shape"),
        (b"\x08\x07onnx model", "not a TFLite model"),
        (whole[: len(whole) // 2], "damaged or truncated"),
    ):
        path.write_bytes(data)
        with pytest.raises(SyncompError, match=saying):
            sw_model.compile_model(path)
    monkeypatch.setitem(sys.modules, "tflite", None)
    with pytest.raises(SyncompError, match=r"pip install '\.\[tflite\]'"):
        sw_model.compile_model(path)


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 3000), marks=pytest.mark.full)]
)
def test_damaged_files_are_refused_or_compiled(seeds, tmp_path):
    (tmp_path / "a.tflite").write_bytes(built("int8", small_cnn))
    assert count_refusals(sw_model.compile_model, tmp_path / "a.tflite", seeds) > len(seeds) / 3
