"""The tail: what goes to the host, what is refused, and that an image stays only data."""

import re
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

import sw_model
from sw_model import Image, SyncompError
from sw_model.errors import SyncompWarning
from sw_model.image.exports import c_source
from sw_model.image.host_steps import gathered
from sw_model.running import golden_model
from tb.networks.small_models import (
    RELU,
    branch,
    chain,
    conv,
    either,
    error_of,
    matches,
    noise,
    normal,
    resize,
    step,
    written,
)
from tb.support.reference import onnx_runtime, relative_error

MAPS = [1, 3, 5, 6]


def after_conv(*lines, batch=1, **others):
    """The lines read c, which is [batch, 4, 5, 6]."""
    weights = dict(w=normal(4, 3, 1, 1), b=normal(4))
    return written([batch, *MAPS[1:]], "c = Conv x w b", *lines, **weights, **others)


def on_the_host(image):
    return " ".join(entry.split()[0] for entry in image.tail.operators)


JOIN = {"axis": 1}
TAILS = {
    "Softmax Concat": (["p = Softmax c", ("y = Concat p x c", JOIN)], {}),
    "Exp Slice Mul Concat": (
        ["e = Exp c", "s = Slice x z one one", "m = Mul s k", ("y = Concat e m", JOIN)],
        dict(z=[0], one=[1], k=3.0),
    ),
    "Softmax Conv": (["p = Softmax c", "y = Conv p k"], dict(k=normal(1, 4, 1, 1))),
    "Sigmoid Add Exp": (["p = Sigmoid c", "a = Add p k", "y = Exp a"], dict(k=normal(5, 6))),
    "Mul Add Softmax": (["m = Add c k", "y = Softmax m"], dict(k=[0, -1e9, 0, 0, -1e9, 0])),
    "Add Softmax": (["m = Add c k", "y = Softmax m"], dict(k=[0, -np.inf, 0, 0, 0, 0])),
    "Mul Add": (["y = Add c k"], dict(k=1e8)),
    "Mul Add Sin": (["m = Mul c k", "y = Sin m"], dict(k=1e-8)),
    "Pow ReduceSum Sqrt Div": (
        ["p = Pow c k", "s = ReduceSum p a", "r = Sqrt s", "y = Div c r"],
        dict(k=2.0, a=[1]),
    ),
    "TopK": (["y i = TopK c k"], dict(k=[2])),
    "Sin Reshape": (["s = Sin c", "n = Shape s", "y = Reshape s n"], {}),
    "Elu": (["r = Abs c", "n = Neg r", "y = Elu n"], {}),
    "Resize": ([("y = Resize c e s", {"mode": "cubic"})], dict(e=np.zeros(0), s=[1, 1, 2.0, 2])),
}


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize("operators", TAILS)
def test_what_follows_the_last_layer_runs_on_the_host(operators, batch):
    lines, constants = TAILS[operators]
    image = matches(after_conv(*lines, batch=batch, **constants))
    assert sorted(on_the_host(image).split()) == sorted(operators.split())
    onnx.checker.check_model(onnx.load_model_from_string(image.tail.model), full_check=True)


@pytest.mark.parametrize("opset", range(19, onnx.defs.onnx_opset_version() + 1))
def test_a_tail_in_an_opset_that_onnx_runtime_may_lack(opset):
    lines = ("p = Softmax c", "t = Transpose p", ("f = Cast t", {"to": 1}), "r = Reshape f n")
    lines += ("q = QuantizeLinear r s", "y = DequantizeLinear q s")
    old, new = (after_conv(*lines, opset=own, n=[1, -1], s=0.004) for own in (19, opset))
    got, expected = (sw_model.run(sw_model.compile_model(m), noise(*MAPS)) for m in (new, old))
    assert np.array_equal(got.outputs["y"], expected.outputs["y"])


def test_outputs_keep_their_order_wherever_they_come_from():
    lines = ("p = Softmax c", "k = Identity anchors", ("i = ArgMax x", JOIN), "r = Relu c")
    model = after_conv(*lines, outputs=("p", "k", "c", "i", "r"), anchors=noise(1, 3, 4))
    model.graph.output[3].type.tensor_type.elem_type = TensorProto.INT64
    assert error_of(model, noise(*MAPS))[0] < 0.01


def test_the_tail_reads_the_inputs_in_full_precision():
    model = after_conv("m = Mul x k", "s = Sin m", "y = Relu c", outputs=("s", "y"), k=1000.0)
    got = sw_model.run(sw_model.compile_model(model), noise(*MAPS)).outputs["s"]
    np.testing.assert_allclose(got, np.sin(1000 * noise(*MAPS)), atol=1e-6)


def test_boxes_are_suppressed_on_the_host():
    lines = ["r = Reshape c s", "a = Abs r", ("p = ReduceMax a last", {"keepdims": 0})]
    lines += [
        "q = Unsqueeze p one",
        "n = NonMaxSuppression a q most half k",
        ("y = Cast n", {"to": 1}),
    ]
    constants = dict(s=[1, -1, 4], last=[2], one=[1], most=[9], half=[0.5], k=[2.5])
    model = written([1, 4, 5, 6], "c = Relu x", *lines, **constants)
    x = np.rint(16 * noise(2, 4, 5, 6)) / 8
    x[1] /= 2
    error, image = error_of(model, x[:1])
    assert error == 0
    with pytest.warns(SyncompWarning, match="different numbers of rows of output 'y'"):
        sw_model.run(image, x)


def test_the_written_tail_finishes_what_the_chip_sends():
    model = after_conv("e = Exp c", "r = Relu c", "y = Sub e r")
    image = sw_model.compile_model(model)
    frame = noise(*MAPS).astype(np.float16).view(np.uint16).reshape(1, -1)
    sent = gathered(image, golden_model(image, frame, lambda _: None, 1).results, "Tail")
    tail = onnx_runtime(onnx.load_model_from_string(image.tail.model))
    got = tail({name: array[0] for name, array in sent.items()})["y"]
    assert relative_error(got, onnx_runtime(model)({"x": noise(*MAPS)})["y"]) < 0.01
    source = c_source(image, "net")
    assert '{"y", "tail", 0, output0}' in source
    assert re.findall(r'{"(\w+)", "", 120, tail_input', source) == list(sent)


def test_the_c_array_gives_an_output_before_its_softmax():
    lines = ("p = Softmax c", "t = Transpose p", "s = Sigmoid c", "u = Transpose s")
    source = c_source(sw_model.compile_model(after_conv(*lines, ("y = Concat t u", JOIN))), "net")
    assert '{"y", "Sigmoid, Softmax", 240, output0}' in source
    places = np.arange(120).reshape(1, 4, 5, 6).T
    listed = re.findall(r"\d+", source.split("output0[] = {")[1].split("}")[0])
    assert list(map(int, listed)) == np.concatenate([places] * 2, axis=1).ravel().tolist()


QUANTISER = ["q = QuantizeLinear p s", "y = DequantizeLinear q s"]


@pytest.mark.filterwarnings("ignore:layer .* underflow")
@pytest.mark.parametrize(
    ("lines", "entry"),
    [
        (["p = Sigmoid c", *QUANTISER], '"Sigmoid Clip", 120'),
        (["y = Div c k"], '"", 120'),
        (["m = Div c k", "y = Softmax m"], '"Softmax", 120'),
        (["p = Sigmoid c", "y = Mul p c"], '"", 120'),
        (["q = QuantizeLinear c s", "n = Neg s", "y = DequantizeLinear q n"], '"tail", 0'),
    ],
)
def test_the_c_array_gives_what_release_0_1_gave_and_nothing_unfinished(lines, entry):
    image = sw_model.compile_model(after_conv(*lines, s=1 / 256, k=32768.0))
    assert f'{{"y", {entry}, output0}}' in c_source(image, "net")


def test_indices_reach_the_tail_whole():
    lines = ["r = Relu x", ("i = Cast x", {"to": 7}), "t = Tile r n", ("y = Gather t i", JOIN)]
    model = written([1, 3], *lines, n=[1, 1400])
    got = sw_model.run(sw_model.compile_model(model), [[2.9999, 3001, 4097]]).outputs["y"]
    assert got.tolist() == [[[4096, 3000, 4096]]]  # The values have passed through binary16.


def test_a_fixed_batch_must_be_full_only_if_the_tail_may_mix_it():
    x = noise(3, *MAPS[1:])
    separate, mixing = (
        sw_model.compile_model(after_conv(f"y = {op} c", batch=2)) for op in ("Softmax", "Exp")
    )
    assert len(sw_model.run(separate, x).outputs["y"]) == 3
    with pytest.raises(SyncompError, match="batches of 2 samples, but 3"):
        sw_model.run(mixing, x)


@pytest.mark.parametrize(
    "line",
    [
        ("y = Softmax c", {"axis": 0}),
        ("y = Transpose c", {"perm": [2, 0, 1, 3]}),
        "y = ReduceMax c",
        "y = NonZero c",
    ],
    ids=str,
)
def test_an_open_batch_whose_samples_mix_is_warned_of(line):
    model = after_conv(line, batch="N")
    model.graph.output[0].ClearField("type")
    with pytest.warns(SyncompWarning, match="runs each as a batch of 1"):
        image = sw_model.compile_model(model)
    with pytest.warns(SyncompWarning, match="runs each as a batch of 1"):
        sw_model.run(image, noise(2, *MAPS[1:]))
    assert error_of(model, noise(2, *MAPS[1:]), input_shapes=[(2, *MAPS[1:])])[0] < 0.01


@pytest.mark.filterwarnings("error")
def test_an_open_batch_of_separate_samples_is_not():
    lines = ("y = Softmax c", "k = Identity anchors")
    model = after_conv(*lines, batch="N", outputs=("y", "k"), anchors=noise(3, 4))
    assert not sw_model.compile_model(model).needs_single_samples


def test_a_last_resize_that_does_not_fit_goes_to_the_host():
    model = chain([1, 2, 20, 20], conv(8, 2, 1, 1), resize(8, mode="linear"))
    assert matches(model).tail is None
    assert on_the_host(matches(model, mesh=(1, 1))) == "Resize"


def wide(first, last):
    """Before and after a Sin, convolutions of so many times 160,000 multiplies."""
    layers = [conv(first, 4, 1, 1), RELU, conv(1, first, 1, 1)]
    return chain([1, 4, 200, 200], *layers, step("Sin"), conv(4 * last, 1, 1, 1))


@pytest.mark.full
def test_a_tail_may_hold_a_million_multiplies_or_two_percent():
    assert sw_model.compile_model(wide(1, 6)).tail.multiplies == 960_000
    assert sw_model.compile_model(wide(280, 7)).tail.share == pytest.approx(0.0196, abs=1e-4)
    with pytest.raises(SyncompError, match=r"'step3' \(Sin\)(.|\n)*1,120,000 multiplies.* 2.2%"):
        sw_model.compile_model(wide(250, 7))


def test_every_blocking_node_is_listed_at_once():
    layer = conv(8, 8, 3, 3, pads=[1] * 4)
    cubic = step("Resize", None, [1, 1, 2.0, 2], mode="cubic")
    norm = step("InstanceNormalization", np.ones(8), np.ones(8))
    steps = [layer, step("Sin"), layer, cubic, layer, norm, RELU, layer, step("Softmax")]
    with pytest.raises(SyncompError) as refusal:
        sw_model.compile_model(chain([1, 8, 30, 30], *steps))
    listed = re.findall(r"node '(\w+)' \((\w+)\)", str(refusal.value))
    assert listed == [("step1", "Sin"), ("step3", "Resize"), ("step5", "InstanceNormalization")]


HEAVY = {
    "LSTM": (
        ["t = Reshape r s", ("y = LSTM t a b", {"hidden_size": 64})],
        dict(a=normal(1, 256, 64), s=[64, 1, 64]),
    ),
    "Einsum": ([("y = Einsum r b", {"equation": "...ij,akj->...ik"})], {}),
    "MatMul": (["t = Tile r n", "y = MatMul t r"], dict(n=[1, 8, 1])),
    "Mul": (["e = Sin r", "u = Reshape e s", "y = Mul u r"], dict(s=[-1, 1, 1, 1])),
    "If": (
        ["t = ReduceMax r", "e = IsNaN t", ("y = If e", either("m = MatMul b r", "n = Neg r"))],
        {},
    ),
}


@pytest.mark.parametrize("op", HEAVY)
def test_work_is_counted_in_any_form(op):
    lines, constants = HEAVY[op]
    model = written([1, 64, 64], "r = Relu x", *lines, b=normal(1, 256, 64), **constants)
    with pytest.raises(SyncompError, match="multiplies to the host"):
        sw_model.compile_model(model)


def test_a_model_with_no_layer_for_the_chip_is_refused():
    with pytest.raises(SyncompError, match=r"'step0' \(Exp\).*\n.*'step1' \(Sin\).*\nNo layer"):
        sw_model.compile_model(chain(MAPS, step("Exp"), step("Sin")))


def test_a_lone_softmax_still_compiles_and_says_so():
    with pytest.warns(SyncompWarning, match="no layer of the model runs on the chip"):
        matches(chain(MAPS, step("Softmax")))


def endless_loop():
    given = [helper.make_tensor_value_info(n, t, []) for n, t in (("i", 7), ("go", 9), ("v", 1))]
    return {"body": helper.make_graph([], "body", given, given[1:])}


BARRED = {
    r"\(FastGelu\).*no standard operator": [("y = FastGelu c", {"domain": "com.microsoft"})],
    r"\(Loop\).*a loop": [("y = Loop n t c", endless_loop())],
    r"\(RandomNormalLike\).*random": ["y = RandomNormalLike c"],
    r"\(Dropout\).*training": ["e = Exp c", "y = Dropout e half t"],
    r"\(Expand\).*above the limit": ["e = Exp c", "y = Expand e huge"],
    r"\(Add\)": ["e = Exp c", "y = Add e seven"],
}


@pytest.mark.parametrize("message", BARRED)
def test_what_no_tail_may_hold(message):
    constants = dict(n=2**62, t=True, half=0.5, huge=[10**9, 1, 1, 1], seven=np.ones(7))
    with pytest.raises(SyncompError, match=f"node 'y' {message}"):
        sw_model.compile_model(after_conv(*BARRED[message], **constants))


def test_a_size_that_the_values_set_is_held_to_the_limit():
    lines = ["m = ReduceMax c", "f = Reshape m one", ("n = Cast f", {"to": 7}), "t = Mul n k"]
    lines += ["y = ConstantOfShape t"]
    image = sw_model.compile_model(written([1, 3], "c = Relu x", *lines, one=[1], k=[10**6]))
    assert sw_model.run(image, [[0, 2, 1]]).outputs["y"].shape == (2 * 10**6,)
    with pytest.raises(SyncompError, match=r"sample 0.*\(ConstantOfShape\).*limit"):
        sw_model.run(image, [[0, 60000, 1]])


def test_external_weights_are_taken_into_the_tail(tmp_path):
    path = tmp_path / "model.onnx"
    model = after_conv("e = Exp c", "y = Mul e k", k=noise(5, 6))
    expected = onnx_runtime(model)({"x": noise(*MAPS)})["y"]
    onnx.save(model, path, save_as_external_data=True, location="w.bin", size_threshold=0)
    image = sw_model.compile_model(path)
    (tmp_path / "w.bin").unlink()
    assert relative_error(sw_model.run(image, noise(*MAPS)).outputs["y"], expected) < 0.01


def in_a_file(name):
    tensor = numpy_helper.from_array(np.zeros(1, np.float32), name)
    onnx.external_data_helper.set_external_data(tensor, "secret.bin")
    tensor.ClearField("raw_data")
    return tensor


def add_hidden_constant(model):
    inner = branch(("k = Constant", {"value": in_a_file("k")}))
    model.graph.node.append(helper.make_node("If", ["c"], ["z"], then_branch=inner))


TAMPERING = {
    "it has data in another file": lambda model: model.graph.initializer.append(in_a_file("k")),
    "its branch has data in another file": add_hidden_constant,
    "no standard operator": lambda model: setattr(model.graph.node[0], "domain", "com.microsoft"),
    "operators of its own": lambda model: model.functions.add(name="Exp"),
    "above the limit": lambda model: model.graph.sparse_initializer.add(dims=[1 << 40]),
}


@pytest.mark.parametrize("message", TAMPERING)
def test_a_stored_tail_is_checked_before_it_runs(message, tmp_path):
    image = sw_model.compile_model(after_conv("y = Exp c"))
    model = onnx.load_model_from_string(image.tail.model)
    TAMPERING[message](model)
    replace(image, tail=replace(image.tail, model=model.SerializeToString())).save(tmp_path / "a")
    with pytest.raises(SyncompError, match=f"tail cannot be run.*{message}"):
        sw_model.run(Image.load(tmp_path / "a"), noise(*MAPS))
