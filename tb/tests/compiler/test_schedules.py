"""The compiler's check of each schedule, with a fault planted against each of its rules."""

from dataclasses import replace

import pytest

import sw_model
from sw_model.compiler.backend.goals import MemoryGoal
from sw_model.compiler.backend.scheduling import wavefront
from sw_model.formats.words import Population, Window
from sw_model.image import Step
from sw_model.image.schedule_check import ScheduleFault, check_schedule
from tb.networks.small_models import RELU, chain, conv, noise
from tb.support.timing import profile_of

PADDED = dict(pads=[1] * 4)
MODEL = chain([1, 4, 32, 32], *[conv(4, 4, 3, 3, **PADDED), RELU] * 3)


@pytest.fixture(scope="module")
def image():
    return sw_model.compile_model(MODEL, goal="latency", mesh=(2, 2))


def with_steps(image, steps):
    return replace(image, steps=tuple(steps))


def steps_of(image, layer):
    names = [{image.layer_of(fire) for fire in step.fires} for step in image.steps]
    return [number for number, own in enumerate(names) if layer in own]


def test_all_of_a_layers_cores_fire_at_once(image):
    check_schedule(image)
    cores = ({f.core for f in step.fires if image.layer_of(f) == "step0"} for step in image.steps)
    assert max(map(len, cores)) == 4


def test_layers_on_cores_of_their_own_work_as_a_wavefront(monkeypatch):
    monkeypatch.setattr(MemoryGoal, "tile_budget", lambda *_: None)
    deep = chain([1, 32, 48, 8], *[conv(32, 32, 3, 3, **PADDED), RELU] * 6)
    wave, serial = (
        sw_model.compile_model(deep, core_kb=34, share_states=False, without=own)
        for own in ([], ["windows"])
    )
    assert len(wave.cores) == len(serial.cores)
    x = noise(1, 32, 48, 8)
    assert profile_of(wave, x).cycles < 0.4 * profile_of(serial, x).cycles


def test_two_senders_that_reach_one_neuron(image):
    first = steps_of(image, "step0")[0]
    a, b = image.steps[first : first + 2]
    joined = Step(a.feeds + b.feeds, a.fires + b.fires, a.loads)
    with pytest.raises(ScheduleFault, match="two senders reach one neuron"):
        check_schedule(with_steps(image, [*image.steps[:first], joined, *image.steps[first + 2 :]]))


def test_a_window_that_fires_early(image):
    with pytest.raises(ScheduleFault, match="fires too early"):
        check_schedule(with_steps(image, [image.steps[-1], *image.steps[:-1]]))


@pytest.mark.parametrize("copies", [0, 2])
def test_a_window_that_does_not_fire_once(image, copies):
    with pytest.raises(ScheduleFault, match="does not fire exactly once"):
        check_schedule(with_steps(image, [*image.steps[:-1], *[image.steps[-1]] * copies]))


def test_a_window_that_leaves_out_an_axon(image):
    def skipping(fire):
        window = Window.unpack(fire.window)
        return replace(fire, window=replace(window, axons_before=window.axons_before + 1).pack())

    number = steps_of(image, "step0")[0]
    steps = list(image.steps)
    steps[number] = replace(steps[number], fires=tuple(map(skipping, steps[number].fires)))
    with pytest.raises(ScheduleFault, match="leaves out an axon"):
        check_schedule(with_steps(image, steps))


def test_states_that_are_shared_too_soon(image):
    core, *others = image.cores
    words, (first, second) = core.words.copy(), map(core.names.index, ("step0", "step2"))
    start = Population.unpack(words[2 * first]).start
    words[2 * second] = replace(Population.unpack(words[2 * second]), start=start).pack()
    with pytest.raises(ScheduleFault, match="use the same states at once"):
        check_schedule(replace(image, cores=(replace(core, words=words), *others)))


def test_a_faulty_scheduler_makes_no_image(monkeypatch):
    monkeypatch.setattr(wavefront._Scheduler, "_clashes", lambda *_: False)
    with pytest.raises(ScheduleFault):
        sw_model.compile_model(MODEL, goal="latency", mesh=(2, 2))
