"""TFLite's operators that compute. Its maps are NHWC and ONNX's NCHW; transposing costs nothing."""

from collections.abc import Callable, Sequence

from onnx import TensorProto

from sw_model.compiler.frontend.tflite_import.writer import Translated
from sw_model.errors import SyncompError

_TO_NCHW = (0, 3, 1, 2)
_TO_NHWC = (0, 2, 3, 1)
_SAME = 0  # The other padding is VALID.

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
    _, *sides, channels = op.tensor().shape
    _, *kernel, channels_a_group = op.tensor(1).shape
    order = _TO_NCHW
    if op.kind == "DEPTHWISE_CONV_2D":  # Its weights are [1, rows, columns, outputs].
        order, channels_a_group = (3, 0, 1, 2), 1
    dilations = [op.option("DilationHFactor", 1), op.option("DilationWFactor", 1)]
    reaches = [(taps - 1) * gap + 1 for taps, gap in zip(kernel, dilations, strict=True)]
    result = op.main(
        "Conv",
        op.moved(op.value(), *_TO_NCHW),
        op.moved(op.value(1), *order),
        *([op.value(2)] if op.has(2) else []),
        strides=_strides(op),
        dilations=dilations,
        pads=_pads(op, sides, reaches),
        group=channels // channels_a_group,
    )
    return op.moved(op.with_activation(result), *_TO_NHWC)


def _transposed_convolution(op: Translated) -> str:
    """Its inputs are the output's shape, the weights, the map and the bias."""
    kernel = op.tensor(1).shape[1:3]
    wanted = op.output_shapes[0][1:3]
    before = _pads(op, wanted, kernel)[:2]
    axes = zip(op.tensor(2).shape[1:3], _strides(op), kernel, before, wanted, strict=True)
    spare = [(side - 1) * stride + taps - pad - size for side, stride, taps, pad, size in axes]
    result = op.main(
        "ConvTranspose",
        op.moved(op.value(2), *_TO_NCHW),
        op.moved(op.value(1), 3, 0, 1, 2),
        *([op.value(3)] if op.has(3) else []),
        strides=_strides(op),
        pads=before + [max(0, rows) for rows in spare],
        output_padding=[max(0, -rows) for rows in spare],
    )
    return op.moved(op.with_activation(result), *_TO_NHWC)


def _pool(op: Translated) -> str:
    kernel = [op.option("FilterHeight"), op.option("FilterWidth")]
    result = op.main(
        "MaxPool" if op.kind == "MAX_POOL_2D" else "AveragePool",
        op.moved(op.value(), *_TO_NCHW),
        kernel_shape=kernel,
        strides=_strides(op),
        pads=_pads(op, op.tensor().shape[1:3], kernel),
    )
    return op.moved(op.with_activation(result), *_TO_NHWC)


def _fully_connected(op: Translated) -> str:
    if op.option("WeightsFormat"):
        raise SyncompError("shuffled weights are not supported")
    _, inputs = op.tensor(1).shape
    value = op.value()
    if not op.option("KeepNumDims"):
        value = op.helper("Reshape", value, op.whole([-1, inputs]))
    result = op.main("MatMul", value, op.moved(op.value(1), 1, 0))
    return op.with_activation(op.helper("Add", result, op.value(2)) if op.has(2) else result)


def _matrix_product(op: Translated) -> str:
    operands = []
    for position, is_transposed in enumerate([op.option("AdjX"), op.option("AdjY")]):
        *batch, rows, columns = range(len(op.tensor(position).shape))
        value = op.value(position)
        operands.append(op.moved(value, *batch, columns, rows) if is_transposed else value)
    return op.main("MatMul", *operands)


def _resize(op: Translated) -> str:
    aligns_corners, has_half_pixels = op.option("AlignCorners"), op.option("HalfPixelCenters")
    if aligns_corners and has_half_pixels:
        raise SyncompError("it has both align_corners and half_pixel_centers")
    mapping = (
        "align_corners" if aligns_corners else "half_pixel" if has_half_pixels else "asymmetric"
    )
    batch, rows, columns, channels = op.output_shapes[0]
    result = op.main(
        "Resize",
        *(op.moved(op.value(), *_TO_NCHW), "", "", op.whole([batch, channels, rows, columns])),
        mode="linear" if op.kind == "RESIZE_BILINEAR" else "nearest",
        coordinate_transformation_mode=mapping,
        nearest_mode="floor" if mapping == "asymmetric" else "round_prefer_ceil",
    )
    return op.moved(result, *_TO_NHWC)


def _reduction(op: Translated) -> str:
    rank = len(op.tensor().shape)
    axes = op.whole(sorted({axis % rank for axis in op.integers(1)}))
    keeps = int(op.option("KeepDims"))
    return op.main(_REDUCTIONS[op.kind], op.value(), axes, keepdims=keeps, noop_with_empty_axes=1)


def _softmax(op: Translated) -> str:
    beta = op.option("Beta")
    return op.main(
        "Softmax", op.value() if beta == 1 else op.helper("Mul", op.value(), op.reals(beta))
    )


def _arg_max(op: Translated) -> str:
    kind = "ArgMax" if op.kind == "ARG_MAX" else "ArgMin"
    return op.main(kind, op.value(), axis=op.integers(1)[0], keepdims=0)


def _cast(op: Translated) -> str:
    if "float" not in op.output_type:
        raise SyncompError(f"a cast to {op.output_type} is not supported")
    return op.main("Cast", op.value(), to=TensorProto.FLOAT)


def _squared_difference(op: Translated) -> str:
    difference = op.helper("Sub", op.value(), op.value(1))
    return op.main("Mul", difference, difference)


def _gelu(op: Translated) -> str:
    return op.main("Gelu", op.value(), approximate="tanh" if op.option("Approximate") else "none")


def _arithmetic(op: Translated) -> str:
    return op.with_activation(op.main(_ARITHMETIC[op.kind], op.value(), op.value(1)))


TF_LAYERS: dict[str, Callable[[Translated], str]] = {
    **dict.fromkeys(_UNARY, lambda op: op.main(_UNARY[op.kind], op.value())),
    **dict.fromkeys(
        _CLIPS, lambda op: op.main("Clip", op.value(), *map(op.reals, _CLIPS[op.kind]))
    ),
    **dict.fromkeys(_ARITHMETIC, _arithmetic),
    **dict.fromkeys(_BINARY, lambda op: op.main(_BINARY[op.kind], op.value(), op.value(1))),
    **dict.fromkeys(_REDUCTIONS, _reduction),
    "ADD_N": lambda op: op.main("Sum", *map(op.value, range(op.input_count))),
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
    "L2_NORMALIZATION": lambda op: op.with_activation(op.main("LpNormalization", op.value())),
    "LEAKY_RELU": lambda op: op.main("LeakyRelu", op.value(), alpha=float(op.option("Alpha"))),
    "MAX_POOL_2D": _pool,
    "QUANTIZE": lambda op: op.value(),  # Every result is held to its tensor's codes.
    "RESIZE_BILINEAR": _resize,
    "RESIZE_NEAREST_NEIGHBOR": _resize,
    "RSQRT": lambda op: op.main("Reciprocal", op.helper("Sqrt", op.value())),
    "SOFTMAX": _softmax,
    "SQUARE": lambda op: op.main("Mul", op.value(), op.value()),
    "SQUARED_DIFFERENCE": _squared_difference,
    "TRANSPOSE_CONV": _transposed_convolution,
}
