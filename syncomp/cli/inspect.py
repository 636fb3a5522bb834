"""`syncomp inspect`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument

from sw_model.formats.words import HOST_ID, Activation, Axon, Model, Update, WeightFormat
from sw_model.image import Image
from sw_model.image.descriptors import Decoded, check_descriptors, populations
from syncomp.cli.output import say
from syncomp.cli.summary import board_text


def _axon(axon: Axon, x: int, y: int) -> str:
    to = "the host" if axon.id_p == HOST_ID else f"population {axon.id_p} of core {x},{y}"
    return (
        f"    axon to {to}: x_off {axon.x_off}, y_off {axon.y_off}, c_off {axon.c_off}, "
        f"kernel {axon.kw}x{axon.kh}, us {axon.us}"
    )


def _kind_of(kernel: np.record) -> str:
    if kernel["update"] == Update.NONE:
        return "empty"
    size = f"{kernel['kw']}x{kernel['kh']}"
    words = [
        f"of {size}, sparse" if kernel["sparse"] else f"of {size}x{kernel['kd']}",
        f"stride {1 << kernel['sl']}",
        WeightFormat(kernel["format"]).name.lower(),
        Update(kernel["update"]).name.lower(),
    ]
    if kernel["dilation_x"] * kernel["dilation_y"] > 1:
        words.append(f"dilation {kernel['dilation_x']}x{kernel['dilation_y']}")
    return ", ".join(words)


def _population(entry: Decoded, x: int, y: int) -> Iterator[str]:
    p = entry.population
    kind = f"{Model(p.model).name}, {Activation(p.activation).name}".lower()
    yield (
        f"  population {entry.id_p}, {entry.name}: {p.w} wide, {p.h} high, {p.channels} deep, "
        f"{kind}, states at {p.start}, axons at {entry.directory.block}"
    )
    for kind, count in Counter(map(_kind_of, entry.kernels)).items():
        yield f"    kernels: {count} {kind}"
    yield from (_axon(axon, x + axon.ad_x, y + axon.ad_y) for axon in entry.axons)


def inspect(image: Annotated[Path, Argument(help="An image from `syncomp compile`.")]) -> None:
    """List an image's populations, axons and kernels."""
    loaded = Image.load(image)
    check_descriptors(loaded)
    say(f"{loaded.mesh[0]}x{loaded.mesh[1]} mesh of {loaded.needed_kb} kB cores")
    if loaded.chip:
        say(f"placed for {board_text(loaded.mesh, loaded.chip)}")
    for tensor in loaded.inputs:
        say(f"input {tensor.name}: {list(tensor.shape)}")
    for step in loaded.host:
        say(f"{step.op.lower()} {step.name}: {list(step.index.shape)}")
    if loaded.tail is not None:
        say(f"on the host: {', '.join(loaded.tail.operators)}")
    for feed in loaded.feeds:
        say(f"host population, {feed.name}: {list(feed.index.shape)}")
        for axon in map(Axon.unpack, feed.axons):
            say(_axon(axon, axon.ad_x % 16, axon.ad_y % 16))
    for core in loaded.cores:
        say(f"core {core.x},{core.y}: {core.used:,} words")
        for entry in populations(core):
            say("\n".join(_population(entry, core.x, core.y)))
