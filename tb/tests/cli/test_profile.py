"""`syncomp profile`: its figures add up, and its plot and its trace can be opened."""

import json
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from PIL import Image as Picture

import sw_model
from hw.flow.simulate import Rtl
from sw_model.errors import SyncompError
from sw_model.profiling.profile import WAITS
from syncomp.example import held_out
from tb import ROOT
from tb.example.classify import example_image
from tb.networks.small_models import RELU, chain, conv, noise
from tb.support.command import printed, refuses
from tb.support.timing import TOLERANCE, profile_of

FIXTURES = ROOT / "tb/tests/fixtures"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("profile")
    example_image().save(folder / "a.img")
    np.save(folder / "in.npy", held_out()[0][:3])
    return folder / "a.img", folder / "in.npy"


def figures_of(tmp_path, *arguments):
    text = printed("profile", *arguments, "--json", tmp_path / "p.json")
    return json.loads((tmp_path / "p.json").read_text()), text


@pytest.mark.parametrize("on", ["estimate", "verilator"])
def test_the_figures_add_up(on, files, tmp_path):
    figures, text = figures_of(tmp_path, *files, "--on", on)
    counters = sw_model.run(example_image(), held_out()[0][:3], on=Rtl()).counters
    layers = figures["layers"].values()
    assert figures["cycles"] == pytest.approx(counters["cycles"], TOLERANCE * (on == "estimate"))
    assert sum(layer["cycles"] for layer in layers) == figures["cycles"]
    assert sum(layer["synapses"] for layer in layers) == counters["synapses"]
    assert sum(layer["events"] for layer in layers) == counters["events"] - 3 * 10  # the results
    for layer in (figures, *(layer for layer in layers if layer["cycles"])):
        assert list(layer["waits"]) == list(WAITS)
        assert layer["lane_use"] + sum(layer["waits"].values()) == pytest.approx(1, abs=0.01)
    assert f"{figures['cycles']:,} cycles for 3 frames" in text


def test_the_energy_adds_up_and_is_called_an_estimate(files, tmp_path):
    figures, text = figures_of(tmp_path, *files)
    energy = figures["energy"]
    for block, picojoules in energy["picojoules"].items():
        by_layer = [layer["picojoules"][block] for layer in figures["layers"].values()]
        assert sum(by_layer) == pytest.approx(picojoules) and picojoules > 0
    total = sum(energy["picojoules"].values())
    assert energy["uj_a_frame"] == pytest.approx(total / 3e6)
    assert energy["pj_a_synapse"] == pytest.approx(total / figures["synapses"])
    assert f"An estimate of the energy: {energy['uj_a_frame']:.3g} uJ a frame" in text
    assert "fitted to 4 lanes" not in text
    assert "fitted to 4 lanes" in printed("profile", *files, "--lanes", "16")


def test_sparsity_and_waits_are_those_of_the_layer():
    depthwise = conv(1, 1, 3, 3)
    image = sw_model.compile_model(chain([1, 1, 16, 16], depthwise, RELU, conv(32, 1, 3, 3)))
    x = noise(1, 1, 16, 16) * (np.arange(16) < 12)
    first, narrow, wide = profile_of(image, x).layers.values()
    assert first.sparsity == 0.25
    assert (narrow.events, wide.events) == (192, round(14 * 14 * (1 - narrow.sparsity)))
    assert narrow.lane_use < 0.25 < narrow.waits["narrow beats"]
    assert wide.waits["narrow beats"] == pytest.approx(0, abs=1e-9)
    assert profile_of(image, x, lanes=16).layers["step2"].cycles < wide.cycles


def test_writing_an_input_counts_for_it():
    model = chain([1, 4, 32, 32], conv(8, 4, 3, 3))
    image = sw_model.compile_model(model, goal="latency", mesh=(2, 2))
    loaded, convolved = profile_of(image, noise(1, 4, 32, 32)).layers.values()
    assert loaded.cycles == pytest.approx(2 * 32 * 32, abs=10)  # two packets a word
    assert (loaded.waits["input"], convolved.waits["input"]) == (1, 0)


def test_the_plot_and_the_trace(files, tmp_path):
    options = ("--plot", tmp_path / "p.png", "--trace", tmp_path / "t.json")
    figures, _ = figures_of(tmp_path, *files, *options)
    assert len(Picture.open(tmp_path / "p.png").convert("RGB").getcolors(1 << 24)) > 100

    entries = json.loads((tmp_path / "t.json").read_text())["traceEvents"]
    named = {(each["pid"], each["tid"]) for each in entries if each["name"] == "thread_name"}
    tracks = defaultdict(list)
    for each in (each for each in entries if each["ph"] == "X"):
        tracks[each["pid"], each["tid"]].append((each["ts"], each["ts"] + each["dur"]))
    assert set(tracks) == named
    for spans in tracks.values():
        assert all(a <= b for a, b in pairwise(np.ravel(sorted(spans))))
    last_frame = profile_of(example_image(), held_out()[0][2:3])
    assert sum(each.get("args", {}).get("synapses", 0) for each in entries) == last_frame.synapses
    assert {each["name"] for each in entries} >= set(figures["layers"])


def test_names_stay_plain_text(tmp_path):
    model = chain([1, 2, 4, 4], conv(4, 2, 3, 3))
    model.graph.node[0].name = "_[red]$\\frac$\x1b"
    sw_model.compile_model(model).save(tmp_path / "a.img")
    np.save(tmp_path / "in.npy", noise(1, 2, 4, 4))
    text = printed("profile", tmp_path / "a.img", tmp_path / "in.npy", "--plot", tmp_path / "p.svg")
    assert "_[red]$\\frac$\\x1b" in text
    assert "_[red]$\\frac$\\x1b" in (tmp_path / "p.svg").read_text()


def test_an_input_of_zeros(files, tmp_path):
    sw_model.compile_model(chain([1, 2, 4, 4], conv(4, 2, 3, 3))).save(tmp_path / "a.img")
    np.save(tmp_path / "in.npy", np.zeros((1, 2, 4, 4)))
    arguments = (tmp_path / "a.img", tmp_path / "in.npy", "--plot", tmp_path / "p.png")
    figures, _ = figures_of(tmp_path, *arguments)
    assert (figures["synapses"], figures["waits"]["senders"]) == (0, 1)
    assert figures["energy"]["pj_a_synapse"] is None


@pytest.mark.parametrize("name", ["spiking_v1", "video_v1"])
def test_stored_images_with_lasting_states(name, tmp_path):
    image, inputs = FIXTURES / f"{name}.img", np.load(FIXTURES / f"{name}.npz")["input"]
    np.save(tmp_path / "in.npy", inputs)
    figures, _ = figures_of(tmp_path, image, tmp_path / "in.npy", "--on", "verilator")
    counters = sw_model.run(sw_model.Image.load(image), inputs, on=Rtl()).counters
    assert (figures["cycles"], figures["synapses"]) == (counters["cycles"], counters["synapses"])
    assert figures["estimated_cycles"] == pytest.approx(counters["cycles"], TOLERANCE)


def test_mistakes(files, tmp_path):
    refuses("profile", *files, "--on", "model", saying="--on takes estimate, verilator or icarus")
    for options, saying in (
        (("--lanes", "5"), "lanes"),
        (("--plot", tmp_path / "p.gif"), "ends in .png"),
        (("--trace", files[0]), "named twice"),
        (("--trace", tmp_path / "a", "--json", tmp_path / "a"), "named twice"),
    ):
        with pytest.raises(SyncompError, match=saying):
            printed("profile", *files, *options)
    assert not list(tmp_path.iterdir())
