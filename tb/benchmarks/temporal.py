"""Spiking and sigma-delta networks."""

import numpy as np

import sw_model
from hw.flow.simulate import Rtl
from sw_model.files import write_files
from sw_model.plots import panels, plot_bytes
from tb import ROOT
from tb.networks import models, spiking
from tb.support.reference import relative_error

CLIPS = {"fixed camera": "fixed_camera_32", "dashcam": "dashcam_60"}
FACTORS = (0.01, 0.03, 0.1)
MARKERS = "os^"  # of the factors
TIMED_FRAMES = 2  # after the first


def _only(result):
    (output,) = result.outputs.values()
    return output


def bench_spiking():
    yield ["network", "check", "result"]
    for rule, options in (
        ("nir", dict(framework="nir")),
        ("sinabs", dict(framework="sinabs")),
        ("sinabs --v-min -1", spiking.SINABS_FROM_MODEL),
    ):
        yield [
            "N-MNIST CNN",
            f"right of 100, `--framework {rule}`",
            spiking.nmnist_score(**options),
        ]
    yield [
        "N-MNIST CNN",
        "first layer's spike counts against Speck's",
        f"r = {spiking.speck_correlation():.4f}",
    ]
    for weights in ("fp16", "int8"):
        same, r = spiking.braille_agreement(weights)
        yield [
            f"Braille, `{weights}`",
            "against float64",
            f"{same:.1%} of outputs equal; counts r = {r:.4f}",
        ]


def bench_video():
    yield ["clip", "T", "synapses a frame", "fewer by", "error", "cycles a frame", "fewer by"]
    figure, row = panels(2, 4.4)
    for title, clip in CLIPS.items():
        frames, points = models.pilotnet_clip(clip), []
        for factor in (None, *FACTORS):
            whole = models.after_first_frame(frames, factor)
            timed = models.after_first_frame(frames[: 1 + TIMED_FRAMES], factor, on=Rtl())
            synapses = whole.counters["synapses"] // (len(frames) - 1)
            cycles = timed.counters["cycles"] // TIMED_FRAMES
            if factor is None:
                plain = synapses, cycles, _only(whole)
                yield [title, "frame by frame", synapses, "", "", cycles, ""]
                continue
            error, gains = (
                relative_error(_only(whole), plain[2]),
                (plain[0] / synapses, plain[1] / cycles),
            )
            points.append((100 * error, *gains))
            yield [
                title,
                str(factor),
                synapses,
                f"{gains[0]:.1f}x",
                f"{error:.1%}",
                cycles,
                f"{gains[1]:.1f}x",
            ]
        for n, axes in enumerate(row, 1):
            (line,) = axes.plot([p[0] for p in points], [p[n] for p in points], label=title)
            for marker, p in zip(MARKERS, points, strict=True):
                axes.plot(p[0], p[n], marker, color=line.get_color())
    for axes, what in zip(row, ("synapse updates", "cycles"), strict=True):
        axes.margins(0.15)
        axes.set(xlabel="output error (%)", ylabel=f"times fewer {what}", xlim=0, ylim=0)
    for marker, factor in zip(MARKERS, FACTORS, strict=True):
        row[0].plot([], [], marker, color="grey", label=f"T = {factor}")
    row[0].legend(loc="upper left")
    write_files({ROOT / "docs/video.png": plot_bytes(figure, "png")})


def bench_drift():
    spans = [(0, 64), (448, 512), (936, 1000)]
    yield ["`--resync`", *(f"error in frames {a + 1} to {b}" for a, b in spans)]
    path, clip = models.model_file("pilotnet"), models.pilotnet_clip("fixed_camera_32")
    order = np.resize(np.r_[0:31, 31:0:-1], 1000)
    plain = _only(sw_model.run(sw_model.compile_model(path), clip))[order]
    for resync in (64, 0):
        image = sw_model.compile_model(path, sigma_delta=0.03, calibrate=clip[:1], resync=resync)
        got = _only(sw_model.run(image, clip[order]))
        yield [resync, *(f"{relative_error(got[a:b], plain[a:b]):.1%}" for a, b in spans)]
