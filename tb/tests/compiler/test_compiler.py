"""What exporters write, what the mapper must do, and what must be refused."""

import numpy as np
import onnx
import pytest
from onnx import helper
from onnx.helper import make_node as node

import sw_model
from sw_model import SyncompError
from sw_model.formats.words import HOST_ID
from sw_model.image.descriptors import populations
from sw_model.image.usage import layer_usage
from syncomp.example import MODEL, held_out
from tb.networks.random_graphs import make_model
from tb.networks.small_models import RELU, TO_FIRST, TO_LAST, chain, conv, matches, normal, resize

FORMS = {
    "wider than a population": (
        [1, 2, 3, 600],
        conv(4, 2, 3, 3),
        RELU,
        conv(2, 4, 1, 5, strides=[2, 2]),
    ),
    "kernel above 16": ([1, 2, 30, 40], conv(3, 2, 19, 35, pads=[2, 3, 4, 5])),
    "stride 4": ([1, 3, 67, 67], conv(4, 3, 11, 11, strides=[4, 4])),
    "stride 3 on a large map": ([1, 2, 60, 60], conv(4, 2, 3, 3, strides=[3, 3])),
    "stride 8 in 1-D": ([1, 1, 4000], conv(4, 1, 40, strides=[8])),
    "large dilation": ([1, 2, 30, 30], conv(4, 2, 3, 3, dilations=[12, 12], pads=[12] * 4)),
    "transposed by 3": (
        [1, 2, 20, 20],
        ("ConvTranspose", [normal(2, 3, 4, 4)], {"strides": [3, 3]}),
    ),
    "same lower": ([1, 2, 7, 8], conv(3, 2, 4, 2, auto_pad="SAME_LOWER", strides=[2, 2])),
    "bilinear on a wide map": ([1, 2, 5, 200], conv(2, 2, 1, 1), resize(2, mode="linear")),
    "aligned corners": (
        [1, 2, 16, 16],
        resize(2, mode="linear", coordinate_transformation_mode="align_corners"),
    ),
    "large global mean": ([1, 2, 112, 112], RELU, ("GlobalAveragePool", [], {})),
    "deeper than 4096": ([1, 5000], ("Gemm", [normal(8, 5000)], {"transB": 1})),
    "wider than 4096": ([1, 4], ("MatMul", [normal(5000, 4).T], {}), RELU),
    "normalised channels-last input": (
        [1, 9, 8, 3],
        ("Sub", [normal(3)], {}),
        ("Div", [np.float32(0.25)], {}),
        TO_FIRST,
        conv(4, 3, 3, 3, pads=[1] * 4),
        TO_LAST,
        ("Pad", [np.array([0, 0, 1, 0, 0, 1, 0, 0])], {}),
        RELU,
        ("ReduceMean", [np.array([1, 2])], {"keepdims": 0}),
    ),
    "a crop that reaches the padding": (
        [1, 2, 3, 3],
        conv(2, 2, 1, 1),
        ("Pad", [np.array([0, 0, -4, 3, 0, 0, 3, -5]), np.float32(2)], {}),
    ),
    "1-D as a column": (
        [1, 2, 9],
        conv(3, 2, 3),
        ("Unsqueeze", [np.array([3])], {}),
        ("MaxPool", [], {"kernel_shape": [2, 1], "strides": [2, 1]}),
    ),
    "softmax, then reshaped": (
        [1, 2, 3, 4],
        conv(4, 2, 1, 1),
        ("Softmax", [], {"axis": 1}),
        TO_LAST,
    ),
    "a fixed batch": ([3, 2, 4, 4], conv(2, 2, 1, 1), ("Reshape", [np.array([3, -1])], {}), RELU),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms(name):
    matches(chain(*FORMS[name]))


@pytest.mark.parametrize("name", [name for name in FORMS if name.startswith("stride")])
def test_strides_after_a_layer(name):
    """Unlike an input, a layer cannot be rearranged to suit the stride."""
    shape, *steps = FORMS[name]
    matches(chain(shape, RELU, *steps))


@pytest.mark.parametrize("opset", [7, 9, 10])
@pytest.mark.parametrize("mode", ["nearest", "linear"])
def test_old_upsampling(opset, mode):
    scales = [1.0, 1.0, 2.0, 2.0]
    values, extra = ([], {"scales": scales}) if opset == 7 else ([np.float32(scales)], {})
    op = "Resize" if opset == 10 else "Upsample"
    matches(chain([1, 2, 3, 4], (op, values, {"mode": mode} | extra), opset=opset))


@pytest.mark.parametrize("opset", [10, 13, 21])
def test_weights_behind_dequantize(opset):
    codes = np.arange(-9, 9, dtype=np.int8).reshape(2, 1, 3, 3)
    scale, axis = (np.float32(0.1), {}) if opset == 10 else (np.float32([0.1, 0.3]), {"axis": 0})
    nodes = [node("DequantizeLinear", ["q", "s"], ["w"], **axis), node("Conv", ["x", "w"], ["y"])]
    matches(make_model(nodes, {"x": [1, 1, 5, 5]}, ["y"], {"q": codes, "s": scale}, opset))


def test_several_inputs_and_outputs():
    nodes = [
        node("Conv", ["a", "w"], ["c"]),
        node("Concat", ["c", "b"], ["both"], axis=1),
        node("Relu", ["both"], ["y"]),
    ]
    shapes = {"a": ["N", 2, 4, 4], "b": ["N", 1, 4, 4]}
    matches(make_model(nodes, shapes, ["y", "c"], {"w": normal(3, 2, 1, 1)}))


def test_external_data(tmp_path):
    path = tmp_path / "model.onnx"
    onnx.save(
        onnx.load(MODEL), path, save_as_external_data=True, location="w.bin", size_threshold=0
    )
    assert sw_model.compile_model(path).to_bytes() == sw_model.compile_model(MODEL).to_bytes()
    (tmp_path / "w.bin").unlink()
    with pytest.raises(SyncompError, match="external data"):
        sw_model.compile_model(path)


def test_a_symbolic_size_needs_a_shape():
    model = chain(["N", 2, "H", "W"], conv(2, 2, 3, 3))
    with pytest.raises(SyncompError, match="--input-shape"):
        sw_model.compile_model(model)
    assert matches(model, input_shapes=[(1, 2, 5, 6)]).inputs[0].shape == (1, 2, 5, 6)


def test_normalisation_activation_and_residual_fold_into_convolutions():
    ones = np.ones(4, np.float32)
    nodes = [
        node("Conv", ["x", "w"], ["a"], "first", pads=[1] * 4),
        node("BatchNormalization", ["a", "g", "g", "g", "one"], ["b"]),
        node("Relu", ["b"], ["c"]),
        node("Conv", ["c", "w"], ["d"], "second", pads=[1] * 4),
        node("Add", ["d", "c"], ["e"]),
        node("Relu", ["e"], ["y"]),
    ]
    constants = {"w": normal(4, 4, 3, 3), "g": normal(4), "one": ones}
    image = matches(make_model(nodes, {"x": [1, 4, 6, 6]}, ["y"], constants))
    assert image.cores[0].names == ("first", "second")


def test_fragments_on_one_core_share_weights():
    def parameters(width):
        image = sw_model.compile_model(chain([1, 8, 3, width], conv(8, 8, 3, 3)))
        return layer_usage(image)["step0"].parameters, len(image.cores[0].names)

    (one, whole), (three, cut) = parameters(200), parameters(600)
    assert (whole, cut) == (1, 3)
    assert three - one == 2 * 8 * 8  # Only the per-channel words are repeated.


def test_without_windows_the_goals_give_the_same_bits_on_different_core_counts():
    few, many = (
        sw_model.compile_model(MODEL, goal=goal, without=["windows"])
        for goal in ("memory", "latency")
    )
    assert len(few.cores) == 1 < len(many.cores)
    got = [sw_model.run(image, held_out()[0][:20]).outputs["logits"] for image in (few, many)]
    assert np.array_equal(*got)


def test_axons_stay_within_reach_on_a_large_mesh():
    image = matches(chain([1, 8, 16, 16], *[conv(8, 8, 1, 1), RELU] * 25), core_kb=2)
    assert len(image.cores) > 90
    places = {(core.x, core.y) for core in image.cores}
    for core in image.cores:
        for axon in (axon for entry in populations(core) for axon in entry.axons):
            assert axon.id_p == HOST_ID or (core.x + axon.ad_x, core.y + axon.ad_y) in places


def test_a_network_that_does_not_fit_is_told_what_it_needs():
    with pytest.raises(SyncompError, match=r"needs \d+ cores of 2 kB.*Try --mesh"):
        sw_model.compile_model(MODEL, mesh=(1, 1), core_kb=2)


def test_an_overflow_saturates_and_is_reported():
    image = sw_model.compile_model(chain([1, 1], ("Mul", [np.float32(1000)], {})))
    result = sw_model.run(image, [[1000.0], [1.0]])
    assert result.overflow
    assert result.outputs["y0"].tolist() == [[65504], [1000]]


MAPS = [1, 2, 4, 4]
HUGE = helper.make_tensor("shape", onnx.TensorProto.INT64, [2], [10**6, 10**6])
REFUSED = {
    r"node 'step0' \(Sin\).*not supported": chain(MAPS, ("Sin", [], {}), RELU),
    r"'step0' \(Softmax\).*a layer follows": chain(MAPS, ("Softmax", [], {}), conv(2, 2, 1, 1)),
    r"'step0'.*attribute 'fused'": chain(MAPS, conv(2, 2, 1, 1, fused=1)),
    r"'step0'.*3-D": chain([1, 2, 3, 3, 3], conv(2, 2, 1, 1, 1)),
    r"'step0'.*for 3 channels, not 2": chain(MAPS, conv(2, 3, 1, 1)),
    r"'step0'.*NaN": chain(MAPS, ("Conv", [normal(2, 2, 1, 1) * np.nan], {})),
    r"layer 'step0': a weight of": chain(MAPS, ("Conv", [normal(2, 2, 1, 1) * 1e20], {})),
    r"bias of 1e\+06": chain(MAPS, ("Add", [np.float32(1e6)], {})),
    r"input 'x'.*limit of": chain([1, 3, 10**6, 10**6], RELU),
    r"'step0' \(Resize\).*limit of": chain(MAPS, resize(10**6)),
    r"'step0' \(Conv\).*limit of": chain(MAPS, conv(2, 2, 1, 1, pads=[10**9] * 4)),
    r"'step0' \(Pad\).*limit of": chain(MAPS, ("Pad", [np.array([0, 0, 10**9, 0] * 2)], {})),
    r"\(ConstantOfShape\).*limit of": make_model(
        [
            node("Constant", [], ["s"], value=HUGE),
            node("ConstantOfShape", ["s"], ["w"]),
            node("MatMul", ["x", "w"], ["y"]),
        ],
        {"x": [1, 10**6]},
        ["y"],
    ),
    "opset 5": chain(MAPS, RELU, opset=5),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(SyncompError, match=message):
        sw_model.compile_model(REFUSED[message])
