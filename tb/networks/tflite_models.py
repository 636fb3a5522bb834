"""Small TFLite models, written without TensorFlow, and LiteRT's answers for them."""

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter, OpResolverType

SAME, VALID = 0, 1
RELU, RELU6 = 1, 3


def litert(data):
    interpreter = Interpreter(
        model_content=data, experimental_op_resolver_type=OpResolverType.BUILTIN_REF
    )
    interpreter.allocate_tensors()
    return interpreter


def litert_outputs(data, samples):
    """Real outputs for real samples of a model's one input."""
    interpreter, found = litert(data), []
    (fed,) = interpreter.get_input_details()
    for sample in samples:
        scale, zero_point = fed["quantization"]
        if scale:
            limits = np.iinfo(fed["dtype"])
            sample = (np.rint(sample / scale) + zero_point).clip(limits.min, limits.max)
        interpreter.set_tensor(fed["index"], sample[None].astype(fed["dtype"]))
        interpreter.invoke()
        outputs = [
            (interpreter.get_tensor(o["index"]), *o["quantization"])
            for o in interpreter.get_output_details()
        ]
        found.append([(np.float64(codes) - zero) * (step or 1) for codes, step, zero in outputs])
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


class TfBuilder:
    """Tensors are numbers. `kind` is float32, float16 or dynamic for the weights alone, or else the
    integer type of the activations, each of which then covers -4 to 4 or so."""

    def __init__(self, kind, shape):
        self.kind = kind
        self._generator = np.random.default_rng(0)
        self._model = schema.ModelT(version=3, buffers=[schema.BufferT()], operatorCodes=[])
        self._graph = schema.SubGraphT(tensors=[], operators=[])
        self._model.subgraphs = [self._graph]
        self.input = self._activation("x", shape)
        self._graph.inputs = [self.input]

    def _tensor(self, name, shape, dtype, values=None, scales=None, zero_point=0, axis=0):
        kind = getattr(schema.TensorType, np.dtype(dtype).name.upper())
        tensor = schema.TensorT(shape=list(shape), type=kind, name=name)
        if values is not None:
            tensor.buffer = len(self._model.buffers)
            stored = np.frombuffer(np.asarray(values, dtype).tobytes(), np.uint8)
            self._model.buffers.append(schema.BufferT(data=stored))
        if scales is not None:
            scales = np.float32(scales).ravel().tolist()
            tensor.quantization = schema.QuantizationParametersT(
                scale=scales, zeroPoint=[zero_point] * len(scales), quantizedDimension=axis
            )
        self._graph.tensors.append(tensor)
        return len(self._graph.tensors) - 1

    def _activation(self, name, shape, values=None, units=None):
        if "int" not in self.kind:
            return self._tensor(name, shape, np.float32, values)
        usual = {"int8": (1 / 32, -5), "uint8": (1 / 32, 123), "int16": (1 / 8192, 0)}[self.kind]
        scale, zero_point = units or usual
        codes = None if values is None else np.rint(values / scale) + zero_point
        return self._tensor(name, shape, self.kind, codes, scale, zero_point)

    def table_of(self, tensor):
        return self._graph.tensors[tensor]

    def computed(self, kind, inputs, shape, options=None, **fields):
        """An operator whose result is int32, as shapes are."""
        result = self.op(kind, inputs, shape, options, **fields)
        self.table_of(result).type = schema.TensorType.INT32
        self.table_of(result).quantization = None
        return result

    def shape_of(self, tensor):
        return self.table_of(tensor).shape

    def whole(self, values):
        return self._tensor("numbers", np.shape(values), np.int32, values)

    def constant(self, *shape):
        return self._activation("constant", shape, self._generator.uniform(-1, 1, shape))

    def weights_and_bias(self, *shape, axis=0):
        """`axis` is that of the output channels."""
        channels = shape[axis]
        values = self._generator.normal(0, (channels / np.prod(shape)) ** 0.5, shape)
        bias = self._generator.uniform(-0.5, 0.5, channels)
        if self.kind == "float32":
            weights = self._tensor("weights", shape, np.float32, values)
        elif self.kind == "float16":
            weights = self.op(
                "DEQUANTIZE", [self._tensor("halves", shape, np.float16, values)], shape
            )
        else:
            others = None if self.kind == "uint8" else tuple(set(range(len(shape))) - {axis})
            scales = np.abs(values).max(axis=others, keepdims=True) / 127
            dtype, zero_point = (np.uint8, 128) if self.kind == "uint8" else (np.int8, 0)
            codes = np.rint(values / scales) + zero_point
            weights = self._tensor("weights", shape, dtype, codes, scales, zero_point, axis)
            if self.kind != "dynamic":
                steps = scales.ravel() * self._graph.tensors[self.input].quantization.scale[0]
                dtype = np.int64 if self.kind == "int16" else np.int32
                return weights, self._tensor(
                    "bias", [channels], dtype, np.rint(bias / steps), steps
                )
        return weights, self._tensor("bias", [channels], np.float32, bias)

    def op(self, kind, inputs, shape, options=None, outputs=1, units=None, **fields):
        """`options` is the name of their class. `units` are the result's scale and zero point."""
        code = getattr(schema.BuiltinOperator, kind)
        self._model.operatorCodes.append(
            schema.OperatorCodeT(
                min(code, 127), version=1 + (kind == "BROADCAST_TO"), builtinCode=code
            )
        )
        results = [self._activation(kind.lower(), shape, units=units) for _ in range(outputs)]
        operator = schema.OperatorT(len(self._model.operatorCodes) - 1, inputs, results)
        if options:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, f"{options}Options")
            operator.builtinOptions = getattr(schema, f"{options}OptionsT")(**fields)
        self._graph.operators.append(operator)
        return results[0] if outputs == 1 else results

    def window(self, kind, x, depth=None, kernel=(3, 2), stride=(1, 1), dilation=(1, 1), **fields):
        """A convolution or a pool. Its padding is SAME, unless that is given."""
        _, *sides, channels = self.shape_of(x)
        if fields.get("padding") == VALID:
            sides = np.array(sides) - (np.array(kernel) - 1) * dilation
        shape = [1, *(-(-np.array(sides) // stride)).tolist(), depth or channels]
        fields |= dict(strideH=stride[0], strideW=stride[1])
        if "POOL" in kind:
            return self.op(
                kind, [x], shape, "Pool2D", filterHeight=kernel[0], filterWidth=kernel[1], **fields
            )
        fields |= dict(dilationHFactor=dilation[0], dilationWFactor=dilation[1])
        if kind == "CONV_2D":
            stored = self.weights_and_bias(depth, *kernel, channels // fields.pop("groups", 1))
            return self.op(kind, [x, *stored], shape, "Conv2D", **fields)
        stored = self.weights_and_bias(1, *kernel, depth, axis=3)
        return self.op(
            kind,
            [x, *stored],
            shape,
            "DepthwiseConv2D",
            depthMultiplier=depth // channels,
            **fields,
        )

    def dense(self, x, shape, inputs, **fields):
        stored = self.weights_and_bias(shape[-1], inputs)
        return self.op("FULLY_CONNECTED", [x, *stored], shape, "FullyConnected", **fields)

    def to_bytes(self, outputs):
        self._graph.outputs = np.ravel(outputs).tolist()
        builder = flatbuffers.Builder()
        builder.Finish(self._model.Pack(builder), b"TFL3")
        return bytes(builder.Output())
