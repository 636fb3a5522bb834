"""Reshapes between layers, constant maps and long kernels: each works, and takes little memory."""

import numpy as np
import pytest

import sw_model
from sw_model import SyncompError
from sw_model.compiler.frontend.onnx_import import importer
from sw_model.compiler.ir.runs import RunFinder
from tb.networks.small_models import (
    RELU,
    byte_count,
    chain,
    conv,
    error_of,
    layer_names,
    matches,
    noise,
    normal,
    step,
    written,
)


def after_a_layer(shape, *steps):
    """The steps read a layer of this shape."""
    first = conv(shape[0], 2, *[1] * (len(shape) - 1))
    return chain([1, 2, *shape[1:]], first, RELU, *steps)


def reshape(*shape):
    return step("Reshape", [1, *shape])


def transpose(*order):
    return step("Transpose", perm=[0, *order])


def dense(inputs, outputs):
    return step("MatMul", normal(outputs, inputs).T)


# These need no layer but those of the model.
FREE = {
    "mean of a flattened map": ([6, 12, 9], reshape(6, -1), step("ReduceMean", [2])),
    "mean over many channels": ([200, 3, 3], step("ReduceMax", [1])),
    "maxout": ([12, 70, 3], reshape(4, 3, 70, 3), step("ReduceMax", [2], keepdims=0)),
    "tokens": ([6, 12, 11], reshape(6, -1), transpose(2, 1), dense(6, 5)),
    "1x1 on a flattened map": ([6, 70, 5], reshape(6, -1), conv(5, 6, 1)),
    "rows as channels of a sequence": ([5, 4, 90], reshape(20, 90), conv(3, 20, 3)),
}
COPIED = {
    "map to sequence": ([3, 70, 9], reshape(3, -1), conv(2, 3, 5)),
    "sequence to map": ([3, 630], reshape(3, 70, 9), conv(2, 3, 3, 3)),
    "vector to map": ([1380, 1, 1], reshape(3, 20, 23), conv(2, 3, 3, 3, pads=[1] * 4)),
    "channels as a sequence": ([150, 1, 1], reshape(1, 150), conv(1, 1, 5)),
    "channels as rows": ([18, 17, 6], transpose(2, 1, 3), conv(2, 17, 3, 3)),
    "channels last": ([7, 9, 19], transpose(2, 3, 1), conv(2, 9, 3, 3)),
    "sides with no common factor": ([4, 15, 21], reshape(9, 20, 7), conv(2, 9, 3, 3)),
    "mixing tokens": ([70, 5, 5], reshape(70, 25), dense(25, 6)),
    "pool of shuffled values": (
        [2, 12, 12],
        reshape(-1),
        step("Gather", np.random.default_rng(0).integers(0, 288, (3, 18, 5)), axis=1),
        step("MaxPool", kernel_shape=[2, 2]),
    ),
    "mean of interleaved values": ([5, 14, 9], reshape(-1, 6), step("ReduceMean", [2])),
}


@pytest.mark.parametrize("name", FREE)
def test_a_reshape_that_needs_no_copy(name):
    image = matches(after_a_layer(*FREE[name]))
    assert (len(layer_names(image)), image.tail) == (2, None)


@pytest.mark.parametrize("without", ["", "all"])
@pytest.mark.parametrize("name", COPIED)
def test_a_reshape_through_a_copy(name, without):
    image = matches(after_a_layer(*COPIED[name]), without=[without])
    assert image.tail is None
    assert without or byte_count(image) < 100_000


@pytest.mark.parametrize("reduced", [[1], [2], [3], [1, 2], [1, 3], [2, 3]], ids=str)
@pytest.mark.parametrize("shuffled", [1, 2, 3])
def test_a_reduction_follows_a_shuffle(shuffled, reduced):
    shuffle = step("Gather", [2, 0, 3, 1], axis=shuffled)
    matches(after_a_layer([4, 4, 4], shuffle, step("ReduceMean", reduced)))


@pytest.mark.parametrize("mode", ["edge", "reflect", "wrap"])
def test_wide_padding_before_a_dilated_kernel(mode):
    padding = step("Pad", [0, 0, 300, 0, 0, 40], mode=mode)
    matches(after_a_layer([8, 500], padding, conv(8, 8, 3, dilations=[150])))


def test_a_copy_that_is_too_large_is_refused_by_name():
    model = after_a_layer([70, 70, 70], transpose(2, 3, 1), conv(4, 70, 3, 3))
    with pytest.raises(SyncompError, match=r"'step3' \(Conv\).*343,000 values must be copied"):
        sw_model.compile_model(model)


@pytest.mark.parametrize("rows", [20, 64, 65, 130])
@pytest.mark.parametrize("pads", ["attribute", "node"])
def test_a_normalised_input_takes_one_layer_of_its_own_size(rows, pads):
    steps = [step("Sub", normal(3, 1, 1)), step("Div", 0.3), conv(4, 3, 3, 3, pads=[1] * 4)]
    if pads == "node":
        steps[2:] = [step("Pad", [0, 0, 1, 1] * 2), conv(4, 3, 3, 3)]
    image = matches(chain([1, 3, rows, 40], *steps))
    assert byte_count(image) < 2 * 8 * rows * 40 + 2000  # Each layer has a word for each pixel.


def test_a_constant_map_that_one_neuron_could_not_feed():
    model = after_a_layer([20, 200, 170], step("Add", noise(20, 200, 170)), conv(1, 20, 1, 1))
    assert matches(model).tail is None


@pytest.mark.parametrize("sides", [[260, 250], [9000], [5000, 3]], ids=str)
@pytest.mark.parametrize("spread", ["y = Mul r g", "y = Conv e w"])
def test_a_broadcast_that_one_neuron_could_not_reach(sides, spread):
    lines = ("r = Relu x", "g = GlobalMaxPool r", ("e = Resize g none none s", {"mode": "linear"}))
    constants = dict(none=np.zeros(0), s=[1, 2, *sides], w=normal(2, 2, *[1] * len(sides)))
    assert matches(written([1, 2, *sides], *lines, spread, **constants)).tail is None


def test_a_kernel_that_no_core_holds_is_cut():
    model = chain([1, 3000], step("Sub", 0.5), dense(3000, 4))
    assert matches(model, core_kb=8).tail is None


@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize(
    ("shape", "kernel", "settings"),
    [
        ([1003], [40], dict(strides=[16], pads=[20, 7])),
        ([100], [3], dict(strides=[7], dilations=[4], pads=[0, 9])),
        ([23, 30], [5, 3], dict(strides=[4, 3], pads=[2, 0, 3, 2])),
        ([20, 21], [3, 3], dict(strides=[1, 2], pads=[1] * 4)),
    ],
)
def test_any_stride_on_an_input_takes_one_population(shape, kernel, settings, groups):
    layer = conv(4, 2 // groups, *kernel, group=groups, **settings)
    assert len(matches(chain([1, 2, *shape], layer)).cores[0].names) == 1
    matches(chain([1, 2, *shape], step("Sub", normal(2, *[1] * len(shape))), layer))


@pytest.mark.parametrize("first", [[], [RELU]])
def test_a_spectrogram_computes_no_more_than_it_keeps(first):
    model = chain([1, 1, 16000], *first, conv(8, 1, 400, strides=[160]))
    error, image = error_of(model, noise(1, 1, 16000))
    assert error < 0.02
    assert sw_model.run(image, noise(1, 1, 16000)).counters["synapses"] <= 98 * 8 * 480 + 16000


def test_the_search_for_runs_skips_what_repeats(monkeypatch):
    tried = []
    can_join = RunFinder._can_join
    monkeypatch.setattr(RunFinder, "_can_join", lambda *own: tried.append(1) or can_join(*own))
    sw_model.compile_model(chain([1, 1, 9000], conv(1, 1, 31)))
    assert len(tried) < 100


def test_a_mean_with_unequal_strides_and_uneven_borders():
    settings = dict(kernel_shape=[3, 2], strides=[2, 1], pads=[2, 1, 1, 1], ceil_mode=1)
    padding = step("Pad", [0, 0, 1, 0, 0, 0, 1, 1])
    assert matches(chain([1, 2, 72, 5], padding, step("AveragePool", **settings))).tail is None


def test_a_long_dilation():
    matches(chain([1, 2, 3000], RELU, conv(2, 2, 3, dilations=[1024], pads=[2048, 0])))


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([conv(8, 8, 3, 3, pads=[1] * 4), RELU] * 30, r"'step2' \(Conv\).*31,360,000 neurons"),
        ([RELU] * 30, r"'step16' \(Relu\).*values in all"),
    ],
)
def test_a_model_that_is_far_too_large_is_refused_before_any_work(steps, message, monkeypatch):
    monkeypatch.setattr(importer, "Walk", None)
    with pytest.raises(SyncompError, match=message):
        sw_model.compile_model(chain([1, 8, 1400, 1400], *steps))


def test_advice_is_given_only_where_it_can_be_followed():
    model = chain([1, 4, 300, 300], conv(4, 4, 1, 1))
    with pytest.raises(SyncompError, match=r"'step0'.*Try --mesh 2x2$"):
        sw_model.compile_model(model, mesh=(1, 1), weights="int4")
    with pytest.raises(SyncompError, match="narrower --weights, or a larger --core-kb"):
        sw_model.compile_model(model, mesh=(1, 1), core_kb=128)
