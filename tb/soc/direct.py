"""The C driver on this machine's CPU, wired straight to the RTL, in an SoC that can misbehave."""

import ctypes
from enum import IntEnum
from functools import cache
from pathlib import Path

import numpy as np

from hw.flow.build import Hardware, Recipe, built, sources_around_tiles, tile_library
from hw.flow.tools import (
    plain_folder,
    run_tool,
    verilator_environment,
    verilator_version,
    write_sources,
)
from hw.flow.verilog import template
from hw.package import package_files
from sw_model.formats.config import Config
from sw_model.formats.registers import REGISTERS, Flags, Peek, Status
from sw_model.image.exports import c_source

HARDWARE = Config(core_kb=4, mesh=(2, 1))
ONE_CHIP = Hardware(HARDWARE)
BOARD = Hardware(Config(mesh=(1, 1), edges=True), chips=(2, 2))
TLAST = 1 << 63  # in the words of `Soc.sent`
_U64 = ctypes.c_uint64


class Outcome(IntEnum):
    ABORTED = -1  # the call never returned
    OK = 0
    OVERFLOW = 1
    NOT_FOUND = 2
    TOO_SMALL = 3
    BAD_INPUT = 4
    CHIP_ERROR = 5
    TIME_OUT = 6
    PENDING = 7


class Settings(ctypes.Structure):
    """direct.cpp explains the fields."""

    _fields_ = (
        *((name, _U64) for name in ("in_depth", "out_depth", "pause_percent", "patience")),
        ("long_links", _U64),
        *((name, _U64) for name in ("by_dma", "has_eager_handler", "abort_at", "soft_reset_at")),
        *((name, _U64) for name in ("far_reset_at", "far_resets", "in_stalls_at", "out_stalls_at")),
        *((name, _U64 * 3) for name in ("flipped_words", "flipped_bits")),
    )


class Counts(ctypes.Structure):
    _fields_ = tuple((name, _U64) for name in ("cycles", "words_put", "bus_errors", "irq"))


@cache
def _package():
    return package_files("top", HARDWARE)


@cache
def _library(hardware):
    """One chip is the Verilog that ships. A board's tiles come from a library, to build quickly."""
    files = _package() | {name: template(name) for name in ("clocking.h", "tiles.h")}
    files["direct.cpp"] = Path(__file__).with_suffix(".cpp").read_text()
    design = files["files.f"].split()
    if hardware != ONE_CHIP:
        around = sources_around_tiles(hardware)
        files, design = files | around, [name for name in around if not name.endswith(".h")]
    command = [
        *("verilator", "--cc", "--exe", "--build", "-j", "2", "-o", "direct.so", "-Wno-fatal"),
        *("-Wno-lint", "-Wno-style", "--x-assign", "unique", "--x-initial", "unique"),
        *("-CFLAGS", "-fPIC", "-LDFLAGS", "-shared", "-MAKEFLAGS", "OPT_FAST=-O1"),
        *(*hardware.verilator_options, *design, "direct.cpp"),
    ]
    recipe = Recipe(files, command, "obj_dir/direct.so")
    path = built("soc", recipe, verilator_version(), verilator_environment())
    library = ctypes.CDLL(str(path))
    if hardware != ONE_CHIP:
        library.open_tiles.restype = ctypes.c_char_p
        failure = library.open_tiles(tile_library(hardware.config).encode())
        assert failure is None, failure
    library.soc_read.restype = ctypes.c_uint32
    library.soc_sent.restype = ctypes.POINTER(_U64)
    return library


class Firmware:
    """An image as `--c-array` writes it, compiled, with the room that its calls need."""

    def __init__(self, image):
        folder = plain_folder()
        files = {"syncomp.h": _package()["syncomp.h"], "net.c": c_source(image, "net")}
        write_sources(files, folder)
        run_tool(["gcc", "-shared", "-fPIC", "-o", "net.so", "net.c"], folder)
        self._library = ctypes.CDLL(str(folder / "net.so"))
        self.image = image
        self.pointer = ctypes.byref(ctypes.c_char.in_dll(self._library, "net"))
        self._kept = np.zeros((2, sum(np.prod(own.shape) for own in image.inputs)), np.uint16)
        self.video = np.array([self._kept[0].ctypes.data, self._kept[1].ctypes.data, 0], np.uintp)


class Soc:
    """Hardware that has just been powered up. There is one of a kind at a time.

    On a board, any `seed` but 0 also brings a storm: see hw/flow/templates/board.v.
    """

    def __init__(self, seed=0, hardware=ONE_CHIP, **settings):
        self._library = _library(hardware)
        self.settings = Settings.in_dll(self._library, "settings")
        self.counts = Counts.in_dll(self._library, "counts")
        ctypes.memset(ctypes.byref(self.settings), 0, ctypes.sizeof(Settings))
        self.set(**{"in_depth": 1, "out_depth": 1, "patience": 4000} | settings)
        self._library.soc_power_up(seed)

    def set(self, **settings):
        for name, value in settings.items():
            getattr(self.settings, name)  # a mistyped name must not pass
            setattr(self.settings, name, value)

    def install_eager_handler(self):
        self.write("irq_enable", (1 << Flags.width()) - 1)
        self.set(has_eager_handler=True)

    def schedule(self, fault, cycles):
        """`fault` is the name of a time in Settings."""
        self.set(**{fault: self.counts.cycles + cycles})

    def flip(self, places):
        """Each place is a word, counted from the next that is put, and a bit of it."""
        for n, (word, bit) in enumerate(places):
            self.settings.flipped_words[n] = self.counts.words_put + word
            self.settings.flipped_bits[n] = 1 << bit

    def mend(self):
        """No fault is to come, and both streams move."""
        self.set(abort_at=0, soft_reset_at=0, far_reset_at=0, in_stalls_at=0, out_stalls_at=0)
        self.settings.flipped_bits[:] = [0, 0, 0]

    def hard_reset(self):
        self._library.soc_hard_reset()

    def reset(self):
        return Outcome(self._library.soc_reset())

    def load(self, firmware):
        return Outcome(self._library.soc_load(firmware.pointer))

    def clear(self, firmware):
        return Outcome(self._library.soc_clear(firmware.pointer))

    def run(self, firmware, frame):
        """The outcome and the results."""
        results = np.full(firmware.image.results, 0xDEAD, np.uint16)
        arrays = (own.ctypes for own in (firmware.video, np.ascontiguousarray(frame), results))
        return Outcome(self._library.soc_run(firmware.pointer, *arrays)), results

    def gives(self, firmware, frame, answer):
        outcome, results = self.run(firmware, frame)
        return (outcome, results.tolist()) == (Outcome.OK, answer.tolist())

    def run_past_damaged_replies(self, firmware, frame):
        """Two frames by DMA. The first is collected, damaged, while the second runs."""
        outcomes = np.zeros(2, np.int32)
        arrays = (own.ctypes for own in (np.ascontiguousarray(frame), outcomes))
        self._library.soc_run_past_damaged_replies(firmware.pointer, *arrays)
        return [Outcome(own) for own in outcomes]

    def read(self, register):
        return self._library.soc_read(REGISTERS[register].offset)

    def write(self, register, value):
        self._library.soc_write(REGISTERS[register].offset, value)

    def wait(self, cycles):
        self._library.soc_run_cycles(_U64(cycles))

    def peek(self, x, y, address, patience=50):
        word = 0
        for upper in (0, 1):
            self.write("peek", Peek(upper, address, x, y).pack())
            self.wait(patience)
            assert not Status.unpack(self.read("status")).peeking
            word |= self.read("peek_data") << 32 * upper
        return word

    def take(self):
        """A word from m_axis's FIFO, or None."""
        word = _U64()
        return word.value if self._library.soc_get(None, ctypes.byref(word)) else None

    def stream(self, words, settle=0):
        """Sends words without the driver, and takes all that comes for `settle` cycles more."""
        for word in words:
            while not self._library.soc_put(None, _U64(int(word))):
                self.take()
        for _ in range(settle):
            self.take()

    @property
    def sent(self):
        """Every word that has left m_axis."""
        return self._library.soc_sent()[: self._library.soc_sent_count()]
