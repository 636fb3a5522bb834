"""`--chip`: placing for joined chips, and the crossings that `profile` counts."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sw_model
from sw_model.formats.words import HOST_ID, Directory, Firing, Window
from sw_model.golden.chip import Chip
from sw_model.golden.scu import events_of
from sw_model.image.descriptors import populations
from sw_model.inputs import input_frames
from syncomp.example import MODEL, held_out
from tb.networks import models
from tb.networks.small_models import RELU, chain, conv, noise
from tb.support.command import refuses, succeeds
from tb.support.timing import profile_of


def crossings_by_hand(image, inputs):
    """Follows each event from its sender to its core."""
    routes = []

    def follow(step, _, volleys):
        senders = [((0, 0), feed.axons) for feed in step.feeds]
        for fire in step.fires:
            core = image.cores[fire.core]
            entry = list(populations(core))[fire.id_p]
            axons = Window.unpack(fire.window).axons(entry.population)
            block = Directory.unpack(core.words[2 * fire.id_p + 1]).block
            senders.append(((core.x, core.y), core.words[block + axons.start : block + axons.stop]))
        for ((x, y), axons), volley in zip(senders, volleys, strict=True):
            for c, row, column in np.argwhere(volley.sends).tolist():
                at = volley.corner[1] + column, volley.corner[0] + row
                for event in events_of(Firing(*at, c, 1, 0, len(axons)), axons):
                    end = (0, 0) if event.id_p == HOST_ID else (x + event.ad_x, y + event.ad_y)
                    routes.append(((x, y), end))

    Chip(image, overhear=follow).run(input_frames(image.inputs, inputs))
    starts, ends = np.array(routes).transpose(1, 0, 2) // image.chip
    return int(abs(ends - starts).sum())


def deep_chain():
    """Each layer fills a small core, so the cores make a line that can fold in many ways."""
    return chain(
        [1, 8, 4, 4],
        *(layer for _ in range(15) for layer in (conv(8, 8, 3, 3, pads=[1] * 4), RELU)),
    )


@pytest.mark.parametrize("chip", [(3, 3), (1, 3)], ids=str)
def test_fewer_events_cross_and_the_bits_stay(chip):
    """Without windows there is only one way to cut it, so only the places differ."""
    model, inputs = deep_chain(), noise(1, 8, 4, 4)
    options = dict(core_kb=2, mesh=(6, 6), without=["windows"])
    plain = replace(sw_model.compile_model(model, **options), chip=chip)
    placed = sw_model.compile_model(model, chip=chip, **options)
    assert len(placed.cores) == len(plain.cores) > 8
    before, after = (profile_of(image, inputs).crossings for image in (plain, placed))
    assert (before, after) == tuple(crossings_by_hand(image, inputs) for image in (plain, placed))
    assert 0 < after < 0.8 * before
    (got,), (expected,) = (sw_model.run(own, inputs).outputs.values() for own in (placed, plain))
    assert got.any() and got.tobytes() == expected.tobytes()


def test_a_network_that_fits_one_chip_crosses_nothing():
    image = sw_model.compile_model(deep_chain(), core_kb=2, chip=(8, 2))
    assert image.mesh[0] <= 8 and image.mesh[1] <= 2 < len(image.cores)
    assert profile_of(image, noise(1, 8, 4, 4)).crossings == 0


def test_every_axon_stays_within_reach_on_many_chips():
    """The golden model would refuse an axon that had wrapped."""
    model = chain(
        [1, 8, 4, 4], *(own for _ in range(60) for own in (conv(8, 8, 3, 3, pads=[1] * 4), RELU))
    )
    image = sw_model.compile_model(model, core_kb=2, mesh=(16, 4), chip=(2, 4))
    assert image.mesh[0] > 8
    assert sw_model.run(image, noise(1, 8, 4, 4)).counters["synapses"] > 0


@pytest.mark.full
def test_vww_crosses_a_third_less():
    path, options = models.model_file("vww"), dict(goal="latency", mesh=(4, 4))
    plain = replace(sw_model.compile_model(path, **options), chip=(2, 2))
    placed = sw_model.compile_model(path, chip=(2, 2), **options)
    before, after = (
        profile_of(own, models.samples("vww")[:1]).crossings for own in (plain, placed)
    )
    assert after < before * 2 / 3


def test_the_commands(tmp_path):
    np.save(tmp_path / "in.npy", held_out()[0][:1])
    compiling = ("compile", MODEL, "-o", "a.img", "--mesh", "2x2", "--goal", "latency")
    assert "2x1 chips of 1x2 cores" in succeeds(*compiling, "--chip", "1x2", cwd=tmp_path)
    assert sw_model.Image.load(tmp_path / "a.img").chip == (1, 2)
    found = []
    for options in ((), ("--chip", "1x1"), ("--chip", "1x1", "--edge-bits", 32)):
        printed = succeeds("profile", "a.img", "in.npy", "--json", "p.json", *options, cwd=tmp_path)
        found.append(json.loads((tmp_path / "p.json").read_text()))
        assert f"another {found[-1]['crossings']:,} times" in printed
    assert 0 < found[0]["crossings"] < found[1]["crossings"] == found[2]["crossings"]
    assert found[2]["cycles"] < found[1]["cycles"]
    refuses(*compiling, "--chip", "4", saying="--chip takes columns and rows", cwd=tmp_path)
    refuses(*compiling, "--chip", "17x1", saying="a chip is from 1x1 to 16x16", cwd=tmp_path)
