"""The reference's uint8 x int8 products are exact, with or without VNNI."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from sw_model.onnx_products import with_exact_products
from sw_model.onnx_runtime import Session, model_of

DEPTH, STEP = 64, 2**14
# Any two neighbouring products of these pass 16 bits.
VALUES = np.random.default_rng(0).integers(200, 256, (1, DEPTH), np.uint8)
WEIGHTS = (np.random.default_rng(1).integers(100, 128, (DEPTH, 16)) * ([1, -1] * 8)).astype("i1")
QUANTISED = ["x", "one", "x_zero", "w", "one", "w_zero", "step", "y_zero"]
OPERANDS = [
    ("MatMulInteger", ["x", "w"]),
    ("MatMulInteger", ["x", "w", "x_zero", "w_zero"]),
    ("ConvInteger", ["x", "w", "x_zero", "w_zero"]),
    ("QLinearMatMul", QUANTISED),
    ("QLinearConv", QUANTISED),
    ("QGemm", [*QUANTISED[:6], "", *QUANTISED[6:]]),
]


def product(op, operands, kind=np.uint8, in_nodes=False):
    """A model of one product, and its input. The constants are initialisers, or `in_nodes`."""
    x, w = VALUES.astype(kind), WEIGHTS
    if "Conv" in op:
        x, w = x[..., None, None], w.T[..., None, None]
    constants = {"w": w, "x_zero": kind(3), "w_zero": np.int8(-2), "y_zero": np.uint8(128)}
    constants |= {"one": np.float32(1), "step": np.float32(STEP)}
    tensors = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    nodes = [helper.make_node("Constant", [], [t.name], value=t) for t in tensors if in_nodes]
    domain = "com.microsoft" if op == "QGemm" else ""
    nodes.append(helper.make_node(op, operands, ["y"], domain=domain))
    fed = helper.make_tensor_value_info("x", helper.np_dtype_to_tensor_dtype(x.dtype), x.shape)
    outputs, stored = [onnx.ValueInfoProto(name="y")], [] if in_nodes else tensors
    model = model_of(helper.make_graph(nodes, "product", [fed], outputs, stored), 13)
    model.opset_import.append(helper.make_opsetid("com.microsoft", 1))
    return model, x


def kind_of_weights(model):
    operands = model.graph.node[-1].input
    (weights,) = (t for t in model.graph.initializer if t.name in operands and t.dims)
    return weights.data_type


@pytest.mark.parametrize("in_nodes", [False, True])
@pytest.mark.parametrize(("op", "operands"), OPERANDS)
def test_large_products_do_not_saturate(op, operands, in_nodes):
    model, x = product(op, operands, in_nodes=in_nodes)
    x_zero, w_zero = (3, -2) if "x_zero" in operands else (0, 0)
    expected = (VALUES.astype(int) - x_zero) @ (WEIGHTS.astype(int) - w_zero)
    if "step" in operands:
        expected = np.rint(expected / STEP) + 128
    assert Session(model).run({"x": x})["y"].ravel().tolist() == expected.ravel().tolist()
    # A processor with VNNI gives those sums either way.
    assert kind_of_weights(with_exact_products(model)) == TensorProto.UINT8


def test_values_that_are_quantised_as_the_model_runs():
    model, x = product("MatMulInteger", ["q", "w", "q_zero"], np.float32)
    quantiser = helper.make_node("DynamicQuantizeLinear", ["x"], ["q", "q_step", "q_zero"])
    model.graph.node.insert(0, quantiser)
    x[0, 0] = 255  # so that the step is 1
    assert Session(model).run({"x": x})["y"].tolist() == (x.astype(int) @ WEIGHTS).tolist()
    assert kind_of_weights(with_exact_products(model)) == TensorProto.UINT8


def test_signed_values_keep_signed_weights():
    model, _ = product("MatMulInteger", ["x", "w", "x_zero", "w_zero"], np.int8)
    assert with_exact_products(model) == model
