"""Running an image on the RTL, through the top's real ports.

A harness reads a script whose lines are a letter and two hexadecimal numbers. The first line
gives the percentage of stalls on both streams, and the cycles to wait before giving up. Then:
`S word` streams a word, `W offset value` and `R offset` access a register, and `E n` waits for
n frames in all. It prints `O word` for each result, `R value` for each read, `T` on giving up.
"""

import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from hw.flow.build import SIMULATORS, simulator_command
from sw_model.errors import SyncompError
from sw_model.formats.config import Config
from sw_model.formats.numbers import Halves, Words
from sw_model.formats.registers import COUNTERS, REGISTERS, EndBody, Flags, describe_faults
from sw_model.formats.words import Fault, Kind, Packet
from sw_model.image import Image
from sw_model.image.descriptors import check_features
from sw_model.image.streams import clear_stream, frame_results, frame_stream, load_stream
from sw_model.image.trace import Trace

_PATIENCE = 1 << 32  # cycles; more than the fullest core can spend on one step


def _stream(words: Words) -> str:
    return "".join(f"S {word:x} 0\n" for word in words.tolist())


@dataclass(frozen=True)
class Rtl:
    """Runs an image on the generated Verilog: a value for `on` in `syncomp.run`.

    `config` gives the lanes and features. Its mesh and memory are made to fit the image, unless
    `fit` is false. `stalls` is the percentage of cycles in which each stream pauses.
    """

    simulator: str = "verilator"
    config: Config = Config()  # noqa: RUF009 (it is frozen)
    fit: bool = True
    stalls: int = 0

    def __post_init__(self) -> None:
        if self.simulator not in SIMULATORS:
            raise SyncompError(f"the simulator is verilator or icarus, not {self.simulator!r}")
        if not 0 <= self.stalls < 100:
            raise SyncompError(f"stalls are 0 to 99 percent, not {self.stalls!r}")

    def hardware_for(self, image: Image) -> Config:
        image.check_fits_hardware()
        config, mesh, kb = self.config, (image.mesh[0], image.mesh[1]), image.needed_kb
        if self.fit:
            config = replace(config, mesh=mesh, core_kb=max(kb, config.core_kb))
        if mesh[0] > config.mesh[0] or mesh[1] > config.mesh[1] or kb > config.core_kb:
            raise SyncompError(f"the image needs a {mesh[0]}x{mesh[1]} mesh of {kb} kB cores")
        check_features(image, config.features)
        return replace(config, async_reset=False)  # the harnesses drive `rst`

    def _write_script(self, path: Path, image: Image, frames: Iterable[Halves], period: int) -> int:
        """Returns the number of frames."""
        count = 0
        with path.open("w") as script:
            script.write(f"C {self.stalls:x} {_PATIENCE:x}\n")
            script.write(_stream(load_stream(image)))
            for frame in frames:
                if image.clears_before(count, period):
                    script.write(_stream(clear_stream(image)))
                script.write(_stream(frame_stream(image, frame)))
                count += 1
            script.write(f"E {count:x} 0\n")
            for name, half in product(COUNTERS, ("low", "high")):
                script.write(f"R {REGISTERS[f'{name}_{half}'].offset:x} 0\n")
        return count

    def __call__(
        self, image: Image, frames: Iterable[Halves], progress: Callable[[int], None], period: int
    ) -> Trace:
        command = simulator_command(self.simulator, self.hardware_for(image))
        results, words, reads, flags = [], [], [], 0
        with tempfile.TemporaryDirectory() as folder:
            count = self._write_script(Path(folder) / "script.txt", image, frames, period)
            for kind, value in _printed(command, folder):
                if kind == "R":
                    reads.append(value)
                    continue
                words.append(value)
                if (packet := Packet.unpack(value)).kind == Kind.END:
                    flags = EndBody.unpack(packet.body).flags
                    if faults := Fault(flags % (1 << len(Fault))):
                        raise SyncompError(describe_faults(faults))
                    results.append(frame_results(image, np.array(words, np.uint64))[0])
                    words = []
                    progress(len(results))
        if len(reads) != 2 * len(COUNTERS):
            raise SyncompError(f"the simulator stopped after {len(results)} of {count} frames")
        counters = {name: reads[2 * n] | reads[2 * n + 1] << 32 for n, name in enumerate(COUNTERS)}
        return Trace(np.array(results), counters, bool(Flags.unpack(flags).overflow))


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
