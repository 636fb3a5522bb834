"""Recordings in arrays: field names, units of time, wrapping clocks, crops, and flat memory."""

import tracemalloc
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sw_model
from sw_model.errors import SyncompError, SyncompWarning
from sw_model.readers.recordings.binning import Binned
from sw_model.readers.recordings.options import Binning
from sw_model.readers.recordings.recording import CHUNK, Events, Recording
from syncomp.example import MODEL
from tb.networks.events import binned, counts_of, drawn, passing_on, structured
from tb.support.command import printed

pytestmark = pytest.mark.filterwarnings("error")

EVENTS = drawn()
T = EVENTS["t"]
COUNTS = counts_of(EVENTS)[None]


def with_times(t, name="t"):
    return {name: t} | {role: EVENTS[role] for role in "xyp"}


@pytest.mark.parametrize("form", [dict, structured])
@pytest.mark.parametrize(
    "names", ["t x y on", "timestamp x y polarity", "ts xs ys ps", "Time X Y Pol", "t_us col row p"]
)
def test_the_usual_names(names, form):
    assert_array_equal(binned(form(dict(zip(names.split(), EVENTS.values(), strict=True)))), COUNTS)


@pytest.mark.parametrize(
    "p", [EVENTS["p"] > 0, EVENTS["p"] * 2 - 1, np.float32(EVENTS["p"] * 2 - 1)]
)
def test_polarities(p):
    assert_array_equal(binned(EVENTS | {"p": p}), COUNTS)


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        (with_times(T.astype("m8[us]")), None),
        (with_times((T * 1000).astype("m8[ns]") + np.datetime64("2024-05-06")), None),
        (with_times((T // 125).astype("m8[125us]")), None),
        (with_times(T / 1e6), "s"),
        (with_times(np.float32(T / 1e6 + 2)), "s"),
        (with_times(T / 1e6 + 1.7e9), "s"),
        (with_times(T / 1e3, "time (ms)"), None),
        *((with_times(T / 1e6, own), None) for own in ("t_s", "time (s)", "Timestamp in seconds")),
        (with_times(np.uint64(T * 1000 + 1_700_000_000_000_000_123)), "ns"),
        (with_times(T + 1_700_000_000_000_000), None),
        (with_times(T * 1.0), None),
        (with_times((T - 3000).astype(np.uint32)), None),
        (with_times((T + 2**31 - 3000).astype(np.int32)), None),
        (with_times((T - 3000) % 2**32 * 1.0), None),
    ],
)
def test_units_and_clocks_that_wrap(columns, unit):
    assert_array_equal(binned(structured(columns), time_unit=unit), COUNTS)


@pytest.mark.parametrize(
    ("columns", "options", "saying"),
    [
        (with_times(T / 1e6), {}, "may be seconds.*--time-unit"),
        (with_times(T * 1000 + 1_700_000_000_000_000_000), {}, "nanoseconds.*--time-unit"),
        (with_times(T, "t_ms"), dict(time_unit="us"), "contradicts"),
        (with_times(T * 10**10), dict(time_unit="us"), "above the limit.*--time-unit"),
        (with_times(np.where(T == 250, np.nan, T)), {}, "NaN"),
        (with_times(np.array([*T[1:], "NaT"], "m8[us]")), {}, "NaT"),
        (with_times(T.astype("m8[M]")), {}, "convert them"),
        (with_times(T.astype(str)), {}, "needs numbers"),
        (with_times(T[1:]), {}, "one length"),
        (EVENTS | {"x": EVENTS["x"] - 1}, {}, "x = -1"),
        (EVENTS | {"x": EVENTS["x"] / 3}, {}, "counted in pixels"),
        (EVENTS | {"p": EVENTS["p"] / 2}, {}, "p = 0.5"),
        (EVENTS | {"p": EVENTS["p"] * 255}, {}, "p = 255"),
        (EVENTS | {"y": EVENTS["y"] * 9}, {}, "y = 18.*--crop.*--downsample"),
        ({"t": T, "x": EVENTS["x"], "y": EVENTS["y"]}, {}, "needs the field 'p'"),
        ({"t": T, "x": EVENTS["x"], "p": EVENTS["p"]}, {}, "needs a y"),
        (with_times(T, "ts") | {"time": T}, {}, "both 'ts' and 'time'"),
        (structured({"when": T, "x": T}), {}, "needs the field 't'"),
        (EVENTS | {"start": np.array([0, 70])}, {}, "'start' must"),
        (EVENTS, dict(sensor=(3, 3)), "x = 3, beyond its 3x3 sensor"),
        (EVENTS, dict(sensor=(9, 9)), "is 9x9, and the model takes 4x3"),
        (EVENTS, dict(sensor=(9, 9), downsample=2), "leave 5x5"),
        (EVENTS, dict(sensor=(9, 9), crop=(7, 0)), "reaches beyond"),
        (EVENTS, dict(crop="left"), "--crop takes"),
        (EVENTS, dict(downsample="half"), "--downsample takes"),
        (EVENTS, dict(downsample=1.5), "--downsample takes"),
        (EVENTS, dict(time_unit="min"), "--time-unit is"),
        (COUNTS, dict(crop="centre"), "--crop is for event recordings"),
        (np.moveaxis(COUNTS, 2, -1), {}, r"last \(NHWC\).*first \(NCHW\)"),
        (np.stack(list(EVENTS.values()), axis=1), {}, "--columns"),
    ],
)
def test_refusals(columns, options, saying):
    with pytest.raises(SyncompError, match=saying):
        binned(columns, **options)


@pytest.mark.parametrize(
    ("t", "saying"),
    [
        (T // 1000, "all fall in one step.*--time-unit"),
        (T + 0.5, "fractions.*--time-unit"),
        (T + 1_700_000_000_000, "milliseconds since 1970"),
        (T * 2000, "60 events then take 14,751 steps.*--time-unit"),
        (T * 0 + 1.7e15, "were digits lost"),
        (np.float32(T * 100 + 3e10), "too coarse"),
        (T % 4000, "runs back by 3875 at event 32"),
    ],
)
def test_doubtful_times_draw_a_warning(t, saying):
    with pytest.warns(SyncompWarning, match=saying):
        binned(with_times(t), steps=1)


@pytest.mark.parametrize(
    ("options", "x", "y"),
    [
        (dict(crop=(5, 2)), lambda x: x - 5, lambda y: y - 2),
        (dict(crop="centre"), lambda x: x - 6, lambda y: y - 3),
        (dict(downsample=4), lambda x: x // 4, lambda y: y // 4),
        (dict(downsample=(4, 3)), lambda x: x // 4, lambda y: y // 3),
        (dict(downsample="fit"), lambda x: x // 4, lambda y: y // 3),
        (dict(downsample=2, crop="centre"), lambda x: (x - 4) // 2, lambda y: (y - 1) // 2),
        (dict(downsample="fit", crop="centre"), lambda x: (x - 2) // 3, lambda y: y // 3),
        (dict(downsample="fit", crop=(1, 1, 8, 3)), lambda x: (x - 1) // 2, lambda y: y - 1),
    ],
)
def test_a_larger_sensor_is_cropped_or_downsampled(options, x, y):
    events = drawn(400, sensor=(16, 9))
    moved = events | {"x": x(events["x"]) + 20, "y": y(events["y"]) + 20}
    expected = counts_of(moved, (2, 40, 40))[..., 20:23, 20:24]
    assert_array_equal(binned(events, **options)[0], expected)


def test_flat_inputs_and_those_of_one_channel():
    both = COUNTS.sum(axis=2)
    assert_array_equal(binned(EVENTS, (24,)), COUNTS.reshape(1, -1, 24))
    assert_array_equal(binned(EVENTS, (1, 24)), COUNTS.reshape(1, -1, 1, 24))
    assert_array_equal(binned(EVENTS, (12,)), both.reshape(1, -1, 12))
    assert_array_equal(binned(EVENTS, (1, 3, 4)), both[:, :, None])
    wider = counts_of(EVENTS, (2, 3, 5)).reshape(1, -1, 30)
    assert_array_equal(binned(EVENTS, (30,), sensor=(5, 3)), wider)
    with pytest.raises(SyncompError, match=r"30 values.*4x3 pixels.*--sensor"):
        binned(EVENTS, (30,))
    assert_array_equal(binned({"times": T, "units": EVENTS["x"]}, (4,)), both.sum(axis=2))


def test_a_cochlea_on_a_flat_input():
    cochlea = {role: EVENTS[role] for role in "txp"}
    assert_array_equal(binned(cochlea, (8,), sensor=(4, 1)), COUNTS.sum(axis=3).reshape(1, -1, 8))
    with pytest.warns(SyncompWarning, match="--sensor 4x1"):
        binned(cochlea, (8,))
    with pytest.warns(SyncompWarning, match="'y_pos' is left out; if it is their y"):
        binned(cochlea | {"y_pos": EVENTS["y"]}, (4,))


def test_a_crop_that_keeps_nothing_draws_a_warning():
    with pytest.warns(SyncompWarning, match="no event of .* lies within the crop"):
        binned(EVENTS, crop=(9, 9))


def test_several_recordings_in_columns_and_an_empty_one():
    with pytest.warns(SyncompWarning, match="recording 1 holds no events"):
        got = binned(EVENTS | {"start": np.array([0, 20, 20]), "label": np.arange(3)})
    first, last = ({k: v[part] for k, v in EVENTS.items()} for part in np.s_[:20, 20:])
    assert_array_equal(got[0, :3], counts_of(first))
    assert_array_equal(got[2], counts_of(last))
    assert not got[1].any()


def test_a_lone_unnamed_array():
    assert_array_equal(binned({"arr_0": COUNTS}), COUNTS)
    assert_array_equal(binned({"arr_0": structured(EVENTS)}), COUNTS)
    assert_array_equal(binned({"events": structured(EVENTS), "label": np.array(3)}), COUNTS)
    assert_array_equal(binned({name: own[:, None] for name, own in EVENTS.items()}), COUNTS)
    image = sw_model.compile_model(MODEL)
    assert sw_model.run(image, {"arr_0": np.ones(image.inputs[0].shape)}).counters["events"]
    with pytest.raises(SyncompError, match="only a spiking network"):
        sw_model.run(image, structured(EVENTS))


@pytest.mark.parametrize("disorder", [0, 900, 10**6])
@pytest.mark.filterwarnings("ignore:.*runs back")
def test_events_in_any_order_across_chunks(disorder):
    events = drawn(2 * CHUNK + 99)
    events["t"] = events["t"] // 125 + np.random.default_rng(0).integers(
        0, disorder + 1, len(events["t"])
    )
    assert_array_equal(binned(events)[0], counts_of(events))
    assert_array_equal(binned(events, steps=70)[0], counts_of(events)[:70])


def test_a_long_recording_is_binned_in_flat_memory():
    def peak(chunks):
        def read():
            t, zeros = np.arange(CHUNK), np.zeros(CHUNK, int)
            return (Events(t + n * CHUNK, zeros, zeros, zeros) for n in range(chunks))

        tracemalloc.start()
        own = Binned([Recording("long", read, tick=1)], (2, 128, 128), 1000, Binning())
        deque(own.sample(0), maxlen=0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert own.counted == chunks * CHUNK
        return most

    assert peak(40) < 1.2 * peak(4)


def test_the_command_says_what_it_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    passing_on().save("a.img")
    np.save("wraps.npy", structured(with_times((T - 3000).astype(np.uint32))))
    text = printed("run", "a.img", "wraps.npy", "--steps", 2)
    on = EVENTS["p"].sum()
    assert (
        f"wraps.npy: 60 events ({on} ON), with a duration of 7.375 ms, in 2 steps of 1 ms" in text
    )
    assert "wraps, which is undone" in text
    assert "saw 16 events" in text

    assert "cropped to 4x3 at 1,0" in printed("run", "a.img", "wraps.npy", "--crop", "1,0")

    np.save("table.npy", np.stack([EVENTS["x"], EVENTS["y"], T / 1e3, EVENTS["p"]], axis=1))
    printed("run", "a.img", "table.npy", "-o", "o.npz", "--columns", "x,y,t,p", "--time-unit", "ms")
    assert_array_equal(np.load("o.npz")["output"], COUNTS)
