"""The golden model's own machinery: its arithmetic, its compiled form, its cache and its memory."""

import os
import shutil
import sys
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from onnx.helper import make_node

import sw_model
from hw.flow.tools import run_tool
from sw_model.arrays import read_arrays
from sw_model.formats.numbers import decode_weights, from_bits, to_bits
from sw_model.formats.words import MEMORY_WORDS, Kernel, Population, WeightFormat
from sw_model.golden.binary16 import bits_of, value_of
from sw_model.golden.weights import read_weights, weight_of
from sw_model.image.descriptors import populations
from syncomp.example import MODEL, held_out
from tb import ROOT
from tb.networks.random_graphs import WEIGHTS, RandomGraph, make_model, on_tiny_cores
from tb.networks.spiking import random_network
from tb.support.command import succeeds
from tb.support.weights import unpack_weights


def test_rounding_is_numpys_at_every_number_and_every_tie():
    sizes = from_bits(np.arange(0x7C01))
    ties = (sizes[1:] + sizes[:-1]) / 2
    exact = np.concatenate([sizes, ties, np.nextafter(ties, 0), np.nextafter(ties, 1e9), [1e30]])
    exact[1::2] *= -1
    assert list(map(bits_of, exact)) == to_bits(exact).tolist()
    every = np.arange(1 << 16)
    assert np.array(list(map(value_of, every))).tobytes() == from_bits(every).tobytes()


@pytest.mark.parametrize("weight_format", WeightFormat)
def test_weights_are_those_that_the_compiler_means(weight_format):
    memory = np.random.default_rng(0).integers(0, 1 << 64, MEMORY_WORDS, np.uint64)
    kernel, got = Kernel(kd=1024, format=weight_format, exponent=-3), np.zeros(1024)
    read_weights(memory, kernel, 7, got)
    expected = decode_weights(unpack_weights(memory, weight_format)[7:1031], weight_format, -3)
    assert got.tobytes() == expected.tobytes()
    codes = memory.view(np.uint16)[:2000]
    listed = np.array([weight_of(code, kernel) for code in codes.tolist()])
    assert listed.tobytes() == decode_weights(codes, weight_format, -3).tobytes()


def run_command(folder, **variables):
    """What `syncomp run a.img in.npy` prints and writes."""
    environment = os.environ | variables
    printed = succeeds("run", "a.img", "in.npy", "-o", "o.npz", cwd=folder, env=environment)
    return printed, (folder / "o.npz").read_bytes()


@pytest.mark.parametrize("seed", range(6))
def test_the_loops_give_the_same_bits_compiled_and_as_plain_python(seed, tmp_path):
    if seed < len(WEIGHTS):
        graph = RandomGraph(seed, whole=False)
        model, inputs = graph.model, graph.inputs["x"]
        options = dict(weights=WEIGHTS[seed], sigma_delta=[None, 0][seed % 2])
    else:
        model, _, options, inputs = random_network(seed + 3, exact=False)
    on_tiny_cores(model, **options).save(tmp_path / "a.img")
    np.save(tmp_path / "in.npy", inputs)
    assert run_command(tmp_path, NUMBA_DISABLE_JIT="1") == run_command(tmp_path)


@pytest.fixture
def digits(tmp_path):
    sw_model.compile_model(MODEL).save(tmp_path / "a.img")
    np.save(tmp_path / "in.npy", held_out()[0][:2])
    return tmp_path


@pytest.mark.full
def test_compiled_code_is_kept_until_any_source_changes(digits):
    shutil.copytree(ROOT / "sw_model", digits / "sw_model")  # the working folder comes first
    cache = digits / "cache"

    def run():
        outputs = run_command(digits, SYNCOMP_CACHE=str(cache))
        return outputs, {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}

    outputs, kept = run()
    assert kept
    assert run() == (outputs, kept)
    for path in kept:
        path.write_bytes(path.read_bytes()[:100])
    assert run()[0] == run()[0] == outputs
    assert all(path.stat().st_size > 100 for path in kept), "damaged code is replaced"
    # Numba's own cache would miss this, as the function is in another file than its caller.
    lanes = digits / "sw_model/golden/lanes.py"
    lanes.write_text(lanes.read_text() + "\nvalue_of = jitable(lambda half: 1.0)\n")
    assert run()[0] != outputs
    assert not list((digits / "sw_model").rglob("*.nb[ci]"))


FORK = """
import os, signal, threading
import numpy, sw_model, sw_model.golden.threads
from numba.core.compiler_lock import global_compiler_lock

arguments = sw_model.Image.load("a.img"), numpy.load("in.npy")
compiling = threading.Thread(target=sw_model.run, args=arguments)
compiling.start()
while compiling.is_alive() and global_compiler_lock._lock.acquire(blocking=False):
    global_compiler_lock._lock.release()
    compiling.join(0.01)
if os.fork() == 0:
    signal.alarm(120)
    print(sw_model.run(*arguments).outputs["logits"].shape, flush=True)
    os._exit(0)
os.wait()
"""


@pytest.mark.full
def test_a_process_forked_during_compiling_can_run(digits):
    printed = run_tool([sys.executable, "-c", FORK], digits, {"SYNCOMP_CACHE": str(digits)})
    assert "(2, 10)" in printed


def test_it_runs_where_nothing_can_be_cached(digits):
    nowhere = str(digits / "a.img/cache")  # not even root can make a folder in a file
    assert run_command(digits, SYNCOMP_CACHE=nowhere, HOME=nowhere) == run_command(digits)


@pytest.mark.parametrize("options", [{}, {"sigma_delta": 0}], ids=["frames", "video"])
def test_more_samples_take_no_more_memory_than_their_outputs(options, tmp_path):
    constants = {"w": np.ones((4096, 2), np.float32)}
    model = make_model([make_node("MatMul", ["x", "w"], ["y"])], {"x": [1, 4096]}, ["y"], constants)
    image = sw_model.compile_model(model, **options)

    def peak(samples):
        np.save(tmp_path / "in.npy", np.zeros((samples, 4096), np.float32))
        tracemalloc.start()
        sw_model.run(image, read_arrays(tmp_path / "in.npy"))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)  # which loads the compiled code
    # A sample has 16 kB of input, and 8 bytes of output.
    assert peak(3000) - peak(1000) < 2000 * 500


def with_word(image, address, word):
    words = image.cores[0].words.copy()
    words[address] = word
    return replace(image, cores=(replace(image.cores[0], words=words), *image.cores[1:]))


def test_a_descriptor_that_leaves_its_core_is_named():
    image = sw_model.compile_model(MODEL)
    first = next(populations(image.cores[0]))
    for saying, (address, word) in {
        "population 0 of core 0,0 is missing": (0, Population()),
        "states outside": (0, replace(first.population, start=MEMORY_WORDS - 1)),
        "unknown neuron model": (0, replace(first.population, model=7)),
        "pitch": (1, replace(first.directory, pitch=1)),
        "beyond the words": (first.directory.kernels, Kernel(weights=MEMORY_WORDS - 1)),
        "population 30 .* not among": (60, first.population),
        "channel has no kernel": (1, replace(first.directory, kernel_count=0)),
        "impossible value": (first.directory.kernels, Kernel(kd=100)),
    }.items():
        with pytest.raises(sw_model.SyncompError, match=saying):
            sw_model.run(with_word(image, address, word.pack()), held_out()[0][0])


def test_a_flipped_bit_gives_an_answer_or_an_error_and_never_a_crash():
    """Compiled code checks no bounds, so an address that escaped would end the process."""
    generator, answers = np.random.default_rng(0), 0
    for seed in range(10):
        graph = RandomGraph(seed, whole=False)
        image = sw_model.compile_model(graph.model, weights=WEIGHTS[seed % len(WEIGHTS)])
        words = image.cores[0].words
        for address in generator.choice(np.flatnonzero(words), 100):
            damaged = with_word(
                image, address, int(words[address]) ^ 1 << int(generator.integers(63))
            )
            with suppress(sw_model.SyncompError):
                sw_model.run(damaged, graph.inputs)
                answers += 1
    assert 0 < answers < 1000
