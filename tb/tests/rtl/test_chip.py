"""Compiled networks on the RTL, through the harnesses: the golden model's bits."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.formats.config import Config
from sw_model.formats.words import Axon
from syncomp.example import MODEL, held_out
from tb.example.classify import example_image
from tb.networks import models
from tb.networks.random_graphs import WEIGHTS, RandomGraph, on_tiny_cores, small_image
from tb.networks.whole_models import WholeModel
from tb.support.chip import TINY, equals_golden
from tb.support.command import refuses, succeeds
from tb.support.reference import require_simulator

FULL = pytest.mark.full


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(n, marks=FULL) for n in range(30, 150))]
)
def test_random_graphs(seed):
    graph = RandomGraph(seed, whole=False)
    options = dict(weights=WEIGHTS[seed % len(WEIGHTS)], goal=["memory", "latency"][seed % 5 == 0])
    options |= dict(lanes=[4, 4, 4, 16][seed // 4 % 4], without=["windows"] * (seed % 11 == 10))
    image = on_tiny_cores(graph.model, TINY.mesh, **options)
    # Some inputs are large enough to overflow.
    inputs = np.clip(graph.inputs["x"] * (1 if seed % 7 else 30000), -65504, 65504)
    equals_golden(image, inputs, Rtl(config=TINY, fit=False, stalls=seed % 3 * 40))


@pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=FULL)])
def test_run_command(simulator, tmp_path):
    require_simulator(simulator)
    image, inputs = small_image(1, Config(core_kb=2, mesh=(2, 1)), synapses=1500)
    image.save(tmp_path / "a.img")
    np.savez(tmp_path / "in.npz", **inputs)
    for on in ("model", simulator):
        succeeds(
            "run",
            "a.img",
            "in.npz",
            "-o",
            f"{on}.npz",
            "--on",
            on,
            "--json",
            "r.json",
            cwd=tmp_path,
        )
    assert (tmp_path / "model.npz").read_bytes() == (tmp_path / f"{simulator}.npz").read_bytes()
    assert json.loads((tmp_path / "r.json").read_text())["cycles"] > 0

    words = image.cores[0].words.copy()
    words[0] = 0
    replace(image, cores=(replace(image.cores[0], words=words), *image.cores[1:])).save(
        tmp_path / "b.img"
    )
    for on, saying in (("model", "faulty"), (simulator, "missing population")):
        refuses("run", "b.img", "in.npz", "-o", "bad.npz", "--on", on, saying=saying, cwd=tmp_path)
    assert not (tmp_path / "bad.npz").exists()


@pytest.mark.parametrize("lanes", [pytest.param(8, marks=FULL), 16])
def test_more_lanes_run_the_same_images(lanes):
    """Every second image is tuned for 16 lanes."""
    for seed in range(25):
        graph = RandomGraph(seed, whole=False)
        options = dict(weights=WEIGHTS[seed % len(WEIGHTS)], sigma_delta=[None, None, 0][seed % 3])
        options |= dict(lanes=[4, 16][seed % 2], goal=["memory", "latency"][seed % 5 == 0])
        image = on_tiny_cores(graph.model, TINY.mesh, **options)
        rtl = Rtl(config=replace(TINY, lanes=lanes), fit=False, stalls=seed // 2 % 3 * 40)
        equals_golden(image, graph.inputs["x"], rtl)


@FULL
@pytest.mark.parametrize("lanes", [4, 16])
def test_clock_gates_change_no_bit_and_no_cycle(lanes):
    for seed in range(40):
        graph = RandomGraph(seed, whole=False)
        options = dict(weights=WEIGHTS[seed % len(WEIGHTS)], sigma_delta=[None, None, 0][seed % 3])
        options |= dict(lanes=lanes, goal=["memory", "latency"][seed % 5 == 0])
        image = on_tiny_cores(graph.model, TINY.mesh, **options)
        counters = []
        for clock_gate in (False, True):
            config = replace(TINY, lanes=lanes, clock_gate=clock_gate)
            rtl = Rtl(config=config, fit=False, stalls=seed // 2 % 3 * 40)
            counters.append(equals_golden(image, graph.inputs["x"], rtl).counters)
        assert counters[0] == counters[1], seed


def test_example():
    equals_golden(example_image(), held_out()[0][:5], Rtl(config=TINY, fit=False))


@FULL
def test_the_host_reaches_the_last_row():
    """Its addresses are unsigned. Read as signed, those of rows 8 and up would lead north."""
    image = sw_model.compile_model(MODEL)
    (core,), moved = image.cores, lambda words: words | np.uint64(Axon(ad_y=-1).pack())
    steps = [
        replace(s, feeds=tuple(replace(f, axons=moved(f.axons)) for f in s.feeds))
        for s in image.steps
    ]
    far = replace(image, mesh=(1, 16), cores=(replace(core, y=15),), steps=tuple(steps))
    digits = held_out()[0][:1]
    got = sw_model.run(far, digits, on=Rtl()).outputs["logits"]
    np.testing.assert_array_equal(got, sw_model.run(image, digits).outputs["logits"])


def test_an_image_too_large_for_the_hardware_is_refused():
    with pytest.raises(sw_model.SyncompError, match="needs a 2x2 mesh of 4 kB"):
        sw_model.run(
            example_image(), held_out()[0][0], on=Rtl(config=Config(mesh=(1, 1)), fit=False)
        )


@FULL
@pytest.mark.parametrize("goal", ["memory", "latency"])
@pytest.mark.parametrize("name", models.NAMES[:4])
def test_public_models(name, goal):
    image = sw_model.compile_model(models.model_file(name), goal=goal, mesh=(4, 4))
    equals_golden(image, models.samples(name)[: 100 if name == "mnist" else 1], Rtl())


@FULL
def test_a_detector_with_a_tail():
    image = sw_model.compile_model(models.model_file("fastestdet"), weights="fp16")
    equals_golden(image, models.samples("fastestdet")[:1], Rtl())


@FULL
@pytest.mark.parametrize("seed", range(12))
def test_whole_models(seed):
    graph = WholeModel(seed, whole=False)
    image = sw_model.compile_model(graph.model, mesh=(2, 2), core_kb=256)
    equals_golden(image, graph.inputs, Rtl(fit=False))


@FULL
def test_a_full_mesh():
    image = sw_model.compile_model(models.model_file("vww"), goal="latency")
    assert max(image.mesh) == 12
    equals_golden(image, models.samples("vww")[:1], Rtl(config=Config(mesh=(12, 12)), fit=False))
