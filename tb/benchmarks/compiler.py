"""The compiler's accuracy, coverage and speed."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import onnx

import sw_model
from hw.flow.tools import run_tool
from sw_model.memory.networks import NETWORKS
from sw_model.memory.study import size_text
from tb.networks import models, onnx_cases
from tb.support.reference import onnx_runtime, relative_error


def bench_accuracy():
    yield ["model", "samples", "weights", "cores", "relative L2 error", "same top-1"]
    for name in models.NAMES:
        for weights in ("int8", "af8", "fp16", "int4"):
            image, got, expected = models.compare(name, weights)
            errors = " / ".join(f"{relative_error(got[key], expected[key]):.2%}" for key in got)
            same = f"{models.agreement(got, expected):.1%}" if name in models.CLASSIFIERS else ""
            yield [name, len(models.samples(name)), weights, len(image.cores), errors, same]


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
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield ["`syncomp run`, the first time: 1 mnist frame", _time_to_run("mnist", 1, folder)]
        for model, count in (("mnist", 1), ("mnist", 1000), ("resnet8", 1000), ("pilotnet", 1)):
            frames = f"{count:,} {model} frame{'s' * (count > 1)}"
            yield [f"`syncomp run`: {frames}", _time_to_run(model, count, folder)]


def bench_resnets():
    yield ["network", "weights", "cores", "memory", "compiling", "golden frame", "error"]
    frame = np.random.default_rng(0).normal(size=(1, 3, 224, 224)).astype(np.float32)
    for name, weights in (("resnet50", "int8"), ("resnet101", "int4")):
        model, start = NETWORKS[name](), time.perf_counter()
        image = sw_model.compile_model(model, weights=weights)
        compiled, size = time.perf_counter(), size_text(8 * sum(core.used for core in image.cores))
        row = [name, weights, len(image.cores), size, f"{compiled - start:.0f} s", "", ""]
        if weights == "int8":
            ((key, got),) = sw_model.run(image, frame).outputs.items()
            row[-2] = f"{time.perf_counter() - compiled:.0f} s"
            row[-1] = f"{relative_error(got, onnx_runtime(model)({'input': frame})[key]):.1%}"
        yield row
