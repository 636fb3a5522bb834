"""Running an image on the RTL, through the top's real ports.

A harness reads a script whose lines are a letter and two hexadecimal numbers. The first line
gives the percentage of stalls on both streams, and the cycles to wait before giving up. Then:
`S word` streams a word, `W offset value` and `R offset` access a register, and `E n` waits for
n frames in all. It prints `O word` for each result, `R value` for each read, `T` on giving up.
"""

import itertools
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hw.flow.build import SIMULATORS, Hardware, simulator_command
from sw_model.errors import SyncompError
from sw_model.formats.config import MAX_RTL_MESH, Config, chips_for
from sw_model.formats.numbers import Halves, Words
from sw_model.formats.registers import COUNTERS, REGISTERS, EndBody, Flags, describe_faults
from sw_model.formats.words import Fault, Kind, Packet
from sw_model.image import Image
from sw_model.image.descriptors import check_features
from sw_model.image.streams import (
    clear_stream,
    frame_results,
    frame_stream,
    load_stream,
    step_streams,
)
from sw_model.image.trace import Trace

_PATIENCE = 1 << 32  # cycles; more than the fullest core can spend on one step
_READ_COUNTERS = "".join(
    f"R {REGISTERS[f'{name}_{half}'].offset:x} 0\n" for name in COUNTERS for half in ("low", "high")
)


class _Ending(NamedTuple):
    """What the chip has sent for a frame."""

    words: Words
    overflow: bool


def _read_counters_after(frames: int) -> str:
    return f"E {frames:x} 0\n{_READ_COUNTERS}"


def _stream(words: Words) -> str:
    return "".join(f"S {word:x} 0\n" for word in words.tolist())


@dataclass(frozen=True)
class Rtl:
    """Runs an image on the generated Verilog: a value for `on` in `syncomp.run`.

    `config` gives the lanes and features. Its mesh and memory are made to fit the image, unless
    `fit` is false. `stalls` is the percentage of cycles in which each stream pauses.
    An image that has a `chip` runs on a board of those. There, any `storm` but 0 is the seed of
    unrelated clocks, and of delays and stalls on the wires.
    """

    simulator: str = "verilator"
    config: Config = Config()  # noqa: RUF009 (it is frozen)
    fit: bool = True
    stalls: int = 0
    storm: int = 0

    def __post_init__(self) -> None:
        if self.simulator not in SIMULATORS:
            raise SyncompError(f"the simulator is verilator or icarus, not {self.simulator!r}")
        if not 0 <= self.stalls < 100:
            raise SyncompError(f"stalls are 0 to 99 percent, not {self.stalls!r}")

    def hardware_for(self, image: Image) -> Hardware:
        image.check_fits_hardware()
        config, mesh, kb = self.config, (image.mesh[0], image.mesh[1]), image.needed_kb
        if self.fit:
            config = replace(config, mesh=mesh, core_kb=max(kb, config.core_kb))
        if image.chip:
            has_edges = min(image.chip) < MAX_RTL_MESH
            config = replace(config, mesh=(image.chip[0], image.chip[1]), edges=has_edges)
        is_wide_enough = config.edges or (mesh[0] <= config.mesh[0] and mesh[1] <= config.mesh[1])
        if not is_wide_enough or kb > config.core_kb:
            raise SyncompError(f"the image needs a {mesh[0]}x{mesh[1]} mesh of {kb} kB cores")
        check_features(image, config.features)
        # The harnesses drive `rst`, and have no foundry's models.
        config = replace(config, async_reset=False, sram=None, macro_words=None)
        return Hardware(config, chips_for(mesh, config.mesh))

    def __call__(
        self, image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
    ) -> Trace:
        def script() -> Iterator[str]:
            count = 0
            for frame in frames:
                if image.clears_before(count, period):
                    yield _stream(clear_stream(image))
                yield _stream(frame_stream(image, frame))
                count += 1
            yield _read_counters_after(count)

        results, counters, overflow = [], {}, False
        for reply in self._replies(image, script()):
            if isinstance(reply, _Ending):
                results.append(frame_results(image, reply.words)[0])
                overflow = reply.overflow
                progress(len(results))
            else:
                counters = reply
        return Trace(np.array(results), counters, overflow)

    def step_counters(
        self, image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
    ) -> list[dict[str, int]]:
        """What each step of each frame adds to the counters."""

        def script() -> Iterator[str]:
            ends = itertools.count(1)
            for number, frame in enumerate(frames):
                if image.clears_before(number, period):
                    yield _stream(clear_stream(image))
                for words in step_streams(image, frame):
                    yield _stream(words) + _read_counters_after(next(ends))

        steps: list[dict[str, int]] = []
        before = dict.fromkeys(COUNTERS, 0)
        for reply in self._replies(image, script()):
            if not isinstance(reply, _Ending):
                steps.append({name: reply[name] - before[name] for name in COUNTERS})
                before = reply
                # A frame's first command is not counted, and here each step is sent as a frame.
                steps[-1]["cycles"] += len(steps) % len(image.steps) != 0
                progress(len(steps) // len(image.steps))
        return steps

    def _replies(self, image: Image, script: Iterable[str]) -> Iterator[_Ending | dict[str, int]]:
        """Loads the image and runs the script, which ends by reading the counters."""
        command = simulator_command(self.simulator, self.hardware_for(image))
        command += [f"+storm={self.storm}"] * bool(self.storm)
        words, halves = [], []
        ends = ends_read = awaited = 0
        with tempfile.TemporaryDirectory() as folder:
            with (Path(folder) / "script.txt").open("w") as file:
                file.write(f"C {self.stalls:x} {_PATIENCE:x}\n" + _stream(load_stream(image)))
                for lines in script:
                    file.write(lines)
                    awaited += lines.endswith(_READ_COUNTERS)
            for kind, value in _printed(command, folder):
                (halves if kind == "R" else words).append(value)
                if kind == "O" and Packet.unpack(value).kind == Kind.END:
                    yield _ending(words)
                    words = []
                    ends += 1
                elif len(halves) == 2 * len(COUNTERS):
                    values = np.array(halves, "<u4").view("<u8").tolist()
                    yield dict(zip(COUNTERS, values, strict=True))
                    halves = []
                    ends_read += 1
        if ends_read < awaited:
            raise SyncompError(f"the simulator stopped early, after {ends} frames")


def _ending(words: list[int]) -> _Ending:
    flags = EndBody.unpack(Packet.unpack(words[-1]).body).flags
    if faults := Fault(flags % (1 << len(Fault))):
        raise SyncompError(describe_faults(faults))
    return _Ending(np.array(words, np.uint64), bool(Flags.unpack(flags).overflow))


def _printed(command: list[str], folder: str) -> Iterator[tuple[str, int]]:
    with subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            for line in process.stdout or ():
                kind, _, value = line.strip().partition(" ")
                if kind in ("O", "R"):
                    if "x" in value.lower():
                        raise SyncompError("the chip sent unknown bits: it read unwritten memory")
                    yield kind, int(value, 16)
        finally:
            process.kill()
