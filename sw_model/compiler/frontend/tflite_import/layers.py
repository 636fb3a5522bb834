"""TFLite's operators that compute. Its maps are NHWC and ONNX's NCHW; transposing costs nothing."""

from collections.abc import Callable, Sequence

from onnx import TensorProto

from sw_model.compiler.frontend.tflite_import.dilations import BLOCK, CROPS, PADDINGS
from sw_model.compiler.frontend.tflite_import.operator import Translated
from sw_model.errors import SyncompError

_TO_NCHW = (0, 3, 1, 2)
_TO_NHWC = (0, 2, 3, 1)
_SAME = 0  # The other padding is VALID.
_CAST_TYPES = {
    "float32": TensorProto.FLOAT,
    "uint8": TensorProto.UINT8,
    "int32": TensorProto.INT32,
    "int64": TensorProto.INT64,
}

_UNARY = {
    "ABS": "Abs",
    "ELU": "Elu",
    "EXP": "Exp",
    "HARD_SWISH": "HardSwish",
    "LOG": "Log",
    "LOGISTIC": "Sigmoid",
    "LOG_SOFTMAX": "LogSoftmax",
    "NEG": "Neg",
    "RELU": "Relu",
    "SQRT": "Sqrt",
    "TANH": "Tanh",
}
_CLIPS = {"RELU6": (0, 6), "RELU_N1_TO_1": (-1, 1), "RELU_0_TO_1": (0, 1)}
_ARITHMETIC = {"ADD": "Add", "SUB": "Sub", "MUL": "Mul", "DIV": "Div"}  # with a fused activation
_BINARY = {"MAXIMUM": "Max", "MINIMUM": "Min", "POW": "Pow", "PRELU": "PRelu"}
_REDUCTIONS = {
    "MEAN": "ReduceMean",
    "SUM": "ReduceSum",
    "REDUCE_PROD": "ReduceProd",
    "REDUCE_MAX": "ReduceMax",
    "REDUCE_MIN": "ReduceMin",
}


def _strides(op: Translated) -> list[int]:
    strides = [op.option("StrideH"), op.option("StrideW")]
    if min(strides) < 1:
        raise SyncompError(f"its strides are {strides}")
    return strides


def _pads(op: Translated, sides: Sequence[int], reaches: Sequence[int]) -> list[int]:
    """Return the padding before each axis, and then that after. An odd row comes after."""
    if op.option("Padding") != _SAME:
        return [0, 0, 0, 0]
    totals = [
        max(0, (-(-side // stride) - 1) * stride + reach - side)
        for side, stride, reach in zip(sides, _strides(op), reaches, strict=True)
    ]
    return [total // 2 for total in totals] + [total - total // 2 for total in totals]


def _convolution(op: Translated) -> str:
    _, *sides, channels = op.shape()
    _, *kernel, channels_a_group = op.shape(1)
    order = _TO_NCHW
    if op.kind == "DEPTHWISE_CONV_2D":  # Its weights are [1, rows, columns, outputs].
        order, channels_a_group = (3, 0, 1, 2), 1
    dilations = [op.option("DilationHFactor", 1), op.option("DilationWFactor", 1)]
    reaches = [(taps - 1) * gap + 1 for taps, gap in zip(kernel, dilations, strict=True)]
    pads = _pads(op, sides, reaches)
    if op.has(BLOCK):
        dilations, pads = _dilation_and_pads(op, dilations, pads)
    result = op.layer(
        "Conv",
        op.transposed(op.value(), _TO_NCHW),
        op.transposed(op.value(1), order),
        *([op.value(2)] if op.has(2) else []),
        strides=_strides(op),
        dilations=dilations,
        pads=pads,
        group=channels // channels_a_group,
    )
    return op.transposed(op.with_activation(result), _TO_NHWC)


def _dilation_and_pads(
    op: Translated, dilations: list[int], pads: list[int]
) -> tuple[list[int], list[int]]:
    """Of a convolution that `dilations.py` has folded. It pads to whole blocks, and crops after."""
    kept = [pad - crop for pad, crop in zip(op.integers(PADDINGS), op.integers(CROPS), strict=True)]
    if {*_strides(op), *dilations} != {1} or any(pads) or min(kept) < 0:
        raise SyncompError(
            "between SPACE_TO_BATCH_ND and its inverse, it is no dilated convolution"
        )
    return op.integers(BLOCK), kept[::2] + kept[1::2]


def _transposed_convolution(op: Translated) -> str:
    """Its inputs are the output's shape, the weights, the map and the bias."""
    kernel = op.shape(1)[1:3]
    wanted = op.integers(0)[1:3]
    before = _pads(op, wanted, kernel)[:2]
    axes = zip(op.shape(2)[1:3], _strides(op), kernel, before, wanted, strict=True)
    spare = [(side - 1) * stride + taps - pad - size for side, stride, taps, pad, size in axes]
    result = op.layer(
        "ConvTranspose",
        op.transposed(op.value(2), _TO_NCHW),
        op.transposed(op.value(1), (3, 0, 1, 2)),
        *([op.value(3)] if op.has(3) else []),
        strides=_strides(op),
        pads=before + [max(0, rows) for rows in spare],
        output_padding=[max(0, -rows) for rows in spare],
    )
    return op.transposed(op.with_activation(result), _TO_NHWC)


def _pool(op: Translated) -> str:
    kernel = [op.option("FilterHeight"), op.option("FilterWidth")]
    result = op.layer(
        "MaxPool" if op.kind == "MAX_POOL_2D" else "AveragePool",
        op.transposed(op.value(), _TO_NCHW),
        kernel_shape=kernel,
        strides=_strides(op),
        pads=_pads(op, op.shape()[1:3], kernel),
    )
    return op.transposed(op.with_activation(result), _TO_NHWC)


def _fully_connected(op: Translated) -> str:
    if op.option("WeightsFormat"):
        raise SyncompError("shuffled weights are not supported")
    _, inputs = op.shape(1)
    value = op.value()
    if not op.option("KeepNumDims"):
        value = op.node("Reshape", value, op.ints([-1, inputs]))
    result = op.layer("MatMul", value, op.transposed(op.value(1), (1, 0)))
    return op.with_activation(op.node("Add", result, op.value(2)) if op.has(2) else result)


def _matrix_product(op: Translated) -> str:
    operands = []
    for position, is_transposed in enumerate([op.option("AdjX"), op.option("AdjY")]):
        *batch, rows, columns = range(len(op.shape(position)))
        value = op.value(position)
        operands.append(op.transposed(value, (*batch, columns, rows)) if is_transposed else value)
    return op.layer("MatMul", *operands)


def _resize(op: Translated) -> str:
    aligns_corners, has_half_pixels = op.option("AlignCorners"), op.option("HalfPixelCenters")
    if aligns_corners and has_half_pixels:
        raise SyncompError("it has both align_corners and half_pixel_centers")
    mapping = (
        "align_corners" if aligns_corners else "half_pixel" if has_half_pixels else "asymmetric"
    )
    batch, _, _, channels = op.shape()
    rows, columns = op.integers(1)
    result = op.layer(
        "Resize",
        *(op.transposed(op.value(), _TO_NCHW), "", "", op.ints([batch, channels, rows, columns])),
        mode="linear" if op.kind == "RESIZE_BILINEAR" else "nearest",
        coordinate_transformation_mode=mapping,
        nearest_mode="floor" if mapping == "asymmetric" else "round_prefer_ceil",
    )
    return op.transposed(result, _TO_NHWC)


def _reduction(op: Translated) -> str:
    rank = len(op.shape())
    axes = op.ints(sorted({axis % rank for axis in op.integers(1)}))
    keeps = op.option("KeepDims")
    return op.layer(_REDUCTIONS[op.kind], op.value(), axes, keepdims=keeps, noop_with_empty_axes=1)


def _softmax(op: Translated) -> str:
    beta = op.real_option("Beta")
    return op.layer(
        "Softmax", op.value() if beta == 1 else op.node("Mul", op.value(), op.floats(beta))
    )


def _arg_max(op: Translated) -> str:
    kind = "ArgMax" if op.kind == "ARG_MAX" else "ArgMin"
    return op.layer(kind, op.value(), axis=op.integers(1)[0], keepdims=0)


def _cast(op: Translated) -> str:
    if op.output_type not in _CAST_TYPES:
        raise SyncompError(f"a cast to {op.output_type} is not supported")
    return op.layer("Cast", op.value(), to=_CAST_TYPES[op.output_type])


def _squared_difference(op: Translated) -> str:
    difference = op.node("Sub", op.value(), op.value(1))
    return op.layer("Mul", difference, difference)


def _gelu(op: Translated) -> str:
    return op.layer("Gelu", op.value(), approximate="tanh" if op.option("Approximate") else "none")


def _arithmetic(op: Translated) -> str:
    return op.with_activation(op.layer(_ARITHMETIC[op.kind], op.value(), op.value(1)))


TF_LAYERS: dict[str, Callable[[Translated], str]] = {
    **dict.fromkeys(_UNARY, lambda op: op.layer(_UNARY[op.kind], op.value())),
    **dict.fromkeys(
        _CLIPS, lambda op: op.layer("Clip", op.value(), *map(op.floats, _CLIPS[op.kind]))
    ),
    **dict.fromkeys(_ARITHMETIC, _arithmetic),
    **dict.fromkeys(_BINARY, lambda op: op.layer(_BINARY[op.kind], op.value(), op.value(1))),
    **dict.fromkeys(_REDUCTIONS, _reduction),
    "ADD_N": lambda op: op.layer("Sum", *map(op.value, range(op.input_count))),
    "ARG_MAX": _arg_max,
    "ARG_MIN": _arg_max,
    "AVERAGE_POOL_2D": _pool,
    "BATCH_MATMUL": _matrix_product,
    "CAST": _cast,
    "CONV_2D": _convolution,
    "DEPTHWISE_CONV_2D": _convolution,
    "DEQUANTIZE": lambda op: op.value(),  # Every value is a real one already.
    "FULLY_CONNECTED": _fully_connected,
    "GELU": _gelu,
    "L2_NORMALIZATION": lambda op: op.with_activation(op.layer("LpNormalization", op.value())),
    "LEAKY_RELU": lambda op: op.layer("LeakyRelu", op.value(), alpha=op.real_option("Alpha")),
    "MAX_POOL_2D": _pool,
    "QUANTIZE": lambda op: op.value(),  # Every result is held to its tensor's codes.
    "RESIZE_BILINEAR": _resize,
    "RESIZE_NEAREST_NEIGHBOR": _resize,
    "RSQRT": lambda op: op.layer("Reciprocal", op.node("Sqrt", op.value())),
    "SOFTMAX": _softmax,
    "SQUARE": lambda op: op.layer("Mul", op.value(), op.value()),
    "SQUARED_DIFFERENCE": _squared_difference,
    "TRANSPOSE_CONV": _transposed_convolution,
}
