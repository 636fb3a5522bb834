"""`syncomp inspect`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from sw_model.errors import SyncompError
from sw_model.formats.words import HOST_ID, Activation, Axon, Model, Update, WeightFormat
from sw_model.golden.esu import DroppedEvent
from sw_model.image import Image
from sw_model.image.usage import Decoded, populations
from syncomp.cli.output import say


def _axon(axon: Axon, x: int, y: int) -> str:
    to = "the host" if axon.id_p == HOST_ID else f"population {axon.id_p} of core {x},{y}"
    return (
        f"    axon to {to}: x_off {axon.x_off}, y_off {axon.y_off}, c_off {axon.c_off}, "
        f"kernel {axon.kw}x{axon.kh}, us {axon.us}"
    )


def _kernels(k: Any) -> Iterator[str]:
    """One line for each kind of kernel."""
    kinds = Counter(
        zip(
            k.update,
            k.kw,
            k.kh,
            k.kd * (1 - k.sparse),
            k.sl,
            k.format,
            k.sparse,
            k.dilation_x,
            k.dilation_y,
            strict=True,
        )
    )
    for (update, kw, kh, kd, sl, weight_format, sparse, dx, dy), count in kinds.items():
        names = f"{WeightFormat(weight_format).name}, {Update(update).name}"
        kind = f"{kw}x{kh}{', sparse' if sparse else f'x{kd}'}, stride {1 << sl}, {names}"
        kind += f", dilation {dx}x{dy}" if dx * dy > 1 else ""
        yield f"    kernels: {count} " + (
            "empty" if update == Update.NONE else f"of {kind.lower()}"
        )


def _population(entry: Decoded, x: int, y: int) -> Iterator[str]:
    p = entry.population
    kind = f"{Model(p.model).name}, {Activation(p.activation).name}".lower()
    yield (
        f"  population {entry.id_p}, {entry.name}: {p.w} wide, {p.h} high, {p.channels} deep, "
        f"{kind}, states at {p.start}"
    )
    yield from _kernels(entry.kernels)
    yield from (_axon(axon, x + axon.ad_x, y + axon.ad_y) for axon in entry.axons)


def inspect(image: Annotated[Path, Argument(help="An image from `syncomp compile`.")]) -> None:
    """List an image's populations, axons and kernels."""
    loaded = Image.load(image)
    say(f"{loaded.mesh[0]}x{loaded.mesh[1]} mesh of {loaded.core_kb} kB cores")
    for tensor in loaded.inputs:
        say(f"input {tensor.name}: {list(tensor.shape)}")
    for step in loaded.host:
        say(f"{step.op.lower()} {step.name}: {list(step.index.shape)}")
    for feed in loaded.feeds:
        say(f"host population, {feed.name}: {list(feed.index.shape)}")
        for axon in map(Axon.unpack, feed.axons):
            say(_axon(axon, axon.ad_x % 16, axon.ad_y % 16))
    for core in loaded.cores:
        say(f"core {core.x},{core.y}: {core.used:,} words")
        try:
            say(
                "\n".join(
                    line for p in populations(core) for line in _population(p, core.x, core.y)
                )
            )
        except (DroppedEvent, ValueError) as error:
            raise SyncompError(f"the image is faulty: a descriptor is damaged ({error})") from error
