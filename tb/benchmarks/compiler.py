"""The compiler's accuracy, coverage and speed."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import onnx

import sw_model
from hw.flow.tools import run_tool
from sw_model.memory.networks import NETWORKS
from sw_model.memory.study import size_text
from tb.docgen import paper
from tb.networks import models, onnx_cases
from tb.networks.small_models import RELU, byte_count, chain, conv
from tb.support.reference import onnx_runtime, relative_error


def bench_accuracy():
    yield ["model", "samples", "weights", "cores", "relative L2 error", "same top-1"]
    for name in models.NAMES:
        for weights in ("int8", "af8", "fp16", "int4"):
            image, got, expected = models.compare(name, weights)
            errors = " / ".join(f"{relative_error(got[key], expected[key]):.2%}" for key in got)
            same = f"{models.agreement(got, expected):.1%}" if name in models.CLASSIFIERS else ""
            yield [name, len(models.samples(name)), weights, len(image.cores), errors, same]


def bench_tflite():
    yield ["model", "samples", "same top-1", "relative L2 error"]
    for name in ("resnet8", "vww"):
        samples, same_top_1, error = models.tflite_agreement(name)
        yield [name, samples, f"{same_top_1:.1%}", f"{error:.2%}"]


def bench_max_error():
    yield [
        "model",
        "samples, given and new",
        "error: `int8`",
        "tuned",
        "bytes, over `int8`",
        "time",
    ]
    for name in ("resnet8", "ultraface"):
        path = models.model_file(name)
        given, new = models.calibration_and_test_samples(name)
        plain, start = sw_model.compile_model(path), time.perf_counter()
        tuned = sw_model.compile_model(path, calibrate=given, max_error=0.03)
        seconds = f"{time.perf_counter() - start:.0f} s"
        errors = [f"{models.worst_error(image, path, new):.2%}" for image in (plain, tuned)]
        ratio = f"{byte_count(tuned) / byte_count(plain):.3f}"
        yield [name, f"{len(given)} and {len(new)}", *errors, ratio, seconds]


def _time_to_compile(model):
    start = time.perf_counter()
    with suppress(sw_model.SyncompError):
        sw_model.compile_model(model)
    return f"{time.perf_counter() - start:.2f} s"


def bench_onnx_cases():
    refused = onnx_cases.refusals()
    yield ["cases", f"outcome, with onnx {onnx.__version__}", "example"]
    yield [len(onnx_cases.cases()) - sum(map(len, refused.values())), "match", ""]
    for reason, names in refused.items():
        yield [len(names), f"refused: {reason}", f"`{names[0]}`"]


def _compile_resnet50():
    start = time.perf_counter()
    sw_model.compile_model(onnx_cases.DATA / "light/light_resnet50.onnx")
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10


def _time_to_run(name, count, folder):
    """Of the whole command, with its cache in `folder`. Samples repeat if there are too few."""
    sw_model.compile_model(models.model_file(name)).save(folder / "model.img")
    samples = models.samples(name)
    np.save(folder / "inputs.npy", np.resize(samples, (count, *samples.shape[1:])))
    command = [sys.executable, "-m", "syncomp", "run", "model.img", "inputs.npy", "-o", "out.npz"]
    start = time.perf_counter()
    run_tool(command, folder, {"SYNCOMP_CACHE": str(folder / "cache")})
    return f"{time.perf_counter() - start:.1f} s"


def bench_model_speed():
    yield ["job", "time"]
    # In a process of its own, so that the peak memory is the compiler's.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        seconds, megabytes = pool.submit(_compile_resnet50).result()
    yield [
        "compile ResNet-50 (the `onnx` package's light file)",
        f"{seconds:.1f} s, {megabytes} MB",
    ]
    spectrogram = [conv(64, 1, 400, strides=[160])]
    for job, model in {
        "compile 400 taps of stride 160, on an input of 16,000": chain([1, 1, 16000], *spectrogram),
        "the same, after a layer": chain([1, 1, 16000], RELU, *spectrogram),
        "refuse 30 layers of 8x1400x1400": chain(
            [1, 8, 1400, 1400], *[conv(8, 8, 1, 1), RELU] * 30
        ),
    }.items():
        yield [job, _time_to_compile(model)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield ["`syncomp run`, the first time: 1 mnist frame", _time_to_run("mnist", 1, folder)]
        for model, count in (("mnist", 1), ("mnist", 1000), ("resnet8", 1000), ("pilotnet", 1)):
            frames = f"{count:,} {model} frame{'s' * (count > 1)}"
            yield [f"`syncomp run`: {frames}", _time_to_run(model, count, folder)]


def bench_resnets():
    yield ["network", "weights", "cores", "memory", "golden frame", "error"]
    frame = np.random.default_rng(0).normal(size=(1, 3, 224, 224)).astype(np.float32)
    for name, weights in (("resnet50", "int8"), ("resnet101", "int4")):
        model = NETWORKS[name]()
        image = sw_model.compile_model(model, weights=weights)
        compiled, size = time.perf_counter(), size_text(8 * sum(core.used for core in image.cores))
        row = [name, weights, len(image.cores), size, "", ""]
        if weights == "int8":
            ((key, got),) = sw_model.run(image, frame).outputs.items()
            row[-2] = f"{time.perf_counter() - compiled:.0f} s"
            row[-1] = f"{relative_error(got, onnx_runtime(model)({'input': frame})[key]):.1%}"
        yield row


def bench_paper():
    return paper.measure()
