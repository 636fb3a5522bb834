"""Sigma-delta networks, against the same networks run frame by frame."""

import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from syncomp.example import MODEL, held_out
from tb.networks import models
from tb.networks.random_graphs import RandomGraph, on_tiny_cores
from tb.support.chip import TINY, equals_golden
from tb.support.command import refuses, succeeds
from tb.support.reference import relative_error


def video_of(graph, count=6):
    """Each frame takes some of its values from the graph's other sample."""
    samples = graph.inputs["x"]
    return np.where(graph.rng.random((count, *samples.shape[1:])) < 0.2, *samples)


@pytest.mark.parametrize("seed", range(40))
def test_whole_numbers_equal_frame_by_frame(seed):
    graph = RandomGraph(seed)
    frames = video_of(graph)
    plain = sw_model.run(sw_model.compile_model(graph.model), frames).outputs
    image = on_tiny_cores(graph.model, sigma_delta=0, resync=[0, 4][seed % 2])
    np.testing.assert_equal(
        {name: array + 0 for name, array in sw_model.run(image, frames).outputs.items()},
        {name: array + 0 for name, array in plain.items()},
    )


@pytest.mark.parametrize(
    "seed", [*range(15), *(pytest.param(n, marks=pytest.mark.full) for n in range(15, 60))]
)
def test_rtl_equals_golden_model(seed):
    graph = RandomGraph(seed, whole=False, steps=4)
    frames = video_of(graph, 9)
    options = dict(sigma_delta=seed % 3 * 0.1, calibrate=frames, resync=seed % 2 * 5)
    image = on_tiny_cores(graph.model, TINY.mesh, **options)
    equals_golden(image, frames, Rtl(config=TINY, fit=False, stalls=seed % 2 * 50))


@pytest.mark.parametrize("factor", [0, 0.03])
def test_a_repeated_frame_sends_only_the_result(factor):
    frame = models.pilotnet_clip("fixed_camera_32")[:1]
    image = sw_model.compile_model(
        models.model_file("pilotnet"), sigma_delta=factor, calibrate=frame
    )
    once, twice = (sw_model.run(image, frame.repeat(n, 0)).counters for n in (1, 2))
    assert twice == {"synapses": once["synapses"], "events": once["events"] + image.results}


def test_pilotnet_on_the_fixed_camera():
    frames = models.pilotnet_clip("fixed_camera_32")
    plain, saving = (models.after_first_frame(frames, factor) for factor in (None, 0.03))
    assert plain.counters["synapses"] >= 10 * saving.counters["synapses"]
    assert relative_error(*(next(iter(r.outputs.values())) for r in (saving, plain))) <= 0.05


def test_resynchronising_bounds_the_drift():
    digits = held_out()[0]
    frames = np.tile(digits[:8], (125, 1, 1, 1))
    plain = sw_model.run(sw_model.compile_model(MODEL), frames).outputs["logits"]
    got = {
        resync: sw_model.run(sw_model.compile_model(MODEL, sigma_delta=0, resync=resync), frames)
        for resync in (None, 0)
    }
    bounded, drifting = (
        relative_error(r.outputs["logits"][-64:], plain[-64:]) for r in got.values()
    )
    assert bounded < 0.05 < drifting
    logits = got[None].outputs["logits"]
    np.testing.assert_array_equal(logits[64:], logits[:-64])


def test_commands(tmp_path):
    np.save(tmp_path / "in.npy", held_out()[0][:4])
    start = ("compile", MODEL, "-o", "a.img")
    succeeds(*start, "--sigma-delta", 0.05, "--calibrate", "in.npy", cwd=tmp_path)
    succeeds("run", "a.img", "in.npy", "-o", "out.npz", cwd=tmp_path)
    assert np.load(tmp_path / "out.npz")["logits"].argmax(1).tolist() == held_out()[1][:4].tolist()
    assert "delta" in succeeds("inspect", "a.img", cwd=tmp_path)
    refuses(*start, "--sigma-delta", 0.05, saying="needs --calibrate", cwd=tmp_path)
    refuses(*start, "--sigma-delta", -1, saying="share of the RMS", cwd=tmp_path)
    refuses(*start, "--dt", 1, saying="for NIR graphs", cwd=tmp_path)
