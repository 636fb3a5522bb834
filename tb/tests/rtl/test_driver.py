"""The C driver, and the images that `compile` writes for C and Verilog."""

import ctypes
import re

import numpy as np
import pytest
from onnx import helper

import sw_model
from hw.flow.tools import run_tool, write_sources
from hw.package import package_files
from sw_model.formats.commands import END_MARK, SyncCommand
from sw_model.formats.config import ALL_FEATURES, Config
from sw_model.formats.numbers import from_bits, to_bits
from sw_model.formats.registers import IDENTITY, REGISTERS, EndBody, Flags, Geometry, Status
from sw_model.formats.words import EventBody, Kind, Packet
from sw_model.golden.chip import Chip
from sw_model.image.exports import c_identifier, c_source, readmemh_text
from sw_model.image.streams import clear_stream, frame_stream, load_stream
from sw_model.inputs import Changes, input_frames
from syncomp.example import MODEL
from tb import soc
from tb.networks.random_graphs import make_model
from tb.support.reference import require_file, require_simulator

NAME = 'y */ "??/\n\\ %s é'
OK, OVERFLOW, NOT_FOUND, TOO_SMALL, BAD_INPUT, CHIP_ERROR, TIME_OUT, PENDING = range(8)
PUT = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_uint64)
GET = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.POINTER(ctypes.c_uint64))
END = Packet(kind=Kind.END).pack()


class Device(ctypes.Structure):
    _fields_ = (
        *(("registers", ctypes.c_void_p), ("put", PUT), ("get", GET)),
        *(("context", ctypes.c_void_p), ("patience", ctypes.c_uint32)),
    )


class Mock:
    """A chip with no `notes`. It takes no word while a reply waits, as if its queues were full."""

    def __init__(self, replies=(), **values):
        self.sent, self.replies, self.registers = [], list(replies), np.zeros(64, np.uint32)
        usual = dict(identity=IDENTITY, status=Status(idle=1).pack(), features=ALL_FEATURES)
        for name, value in (usual | {"geometry": Geometry(2, 2, 4, 256).pack()} | values).items():
            self.registers[REGISTERS[name].offset // 4] = value
        self.device = ctypes.pointer(
            Device(self.registers.ctypes.data, PUT(self.put), GET(self.get), None, 100)
        )

    def put(self, _, word):
        if not self.replies:
            self.sent.append(word)
            self.replies += [END] * (word == 5 or SyncCommand.unpack(word).mark == END_MARK)
            return 1
        return 0

    def get(self, _, word):
        if self.replies:
            word[0] = self.replies.pop(0)
            return 1
        return 0


class Dma:
    """Engines that only note what they are asked, and a frame with buffers for them."""

    _U32, _POINTER = ctypes.c_uint32, ctypes.c_void_p
    _TYPES = (
        ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _U32, _POINTER, _U32),
        ctypes.CFUNCTYPE(_U32, _POINTER),
        ctypes.CFUNCTYPE(None, _POINTER),
    )

    def __init__(self, driver, mock):
        self.started, self.received, self.stops = [], 0, 0
        self.words, self.replies = np.zeros((2, 64), np.uint64)
        functions = (self._start, lambda _: self.received, self._stop)
        self._functions = [kind(own) for kind, own in zip(self._TYPES, functions, strict=True)]
        self._dma = (self._POINTER * 4)(*(ctypes.cast(f, self._POINTER) for f in self._functions))
        self._driver, self._mock, self._frame = driver, mock, np.full(32, 0x55, np.uint64)

    def _start(self, _, words, count, replies, room):
        assert (words, replies) == (self.words.ctypes.data, self.replies.ctypes.data)
        self.started.append((self.words[:count].tolist(), room))
        self.received = 0

    def _stop(self, _):
        self.stops += 1

    def prepare(self, word_room=64, reply_room=64):
        buffers = self.words.ctypes, word_room, self.replies.ctypes, reply_room
        return self.call("prepare", self._mock.device, self._dma, self._driver.image, *buffers)

    def call(self, name, *arguments):
        return getattr(self._driver, f"syncomp_{name}")(self._frame.ctypes, *arguments)

    def reply(self, *words):
        self.replies[: len(words)], self.received = words, len(words)


@pytest.fixture(scope="module")
def image():
    nodes = [helper.make_node("Relu", ["x"], ["r"]), helper.make_node("Softmax", ["r"], [NAME])]
    return sw_model.compile_model(make_model(nodes, {"x": [1, 3, 1, 3]}, [NAME]))


@pytest.fixture(scope="module")
def driver(image, tmp_path_factory):
    return built_with(image, tmp_path_factory.mktemp("driver"))


def built_with(image, folder):
    first_output = "const syncomp_output *output(void) { return net_image.outputs; }\n"
    files = package_files("top", Config()) | {"net.c": c_source(image, "net_image") + first_output}
    write_sources(files, folder)
    run_tool(["gcc", *soc.C_FLAGS, "-shared", "-fPIC", "-o", "d.so", "syncomp.c", "net.c"], folder)
    library = ctypes.CDLL(str(folder / "d.so"))
    library.image = ctypes.byref(ctypes.c_char.in_dll(library, "net_image"))
    library.output.restype = ctypes.POINTER(ctypes.c_char_p)
    library.syncomp_from_fixed.restype = library.syncomp_value.restype = ctypes.c_uint16
    library.syncomp_to_fixed.restype = ctypes.c_int64
    return library


def run(driver, mock, frame):
    results = np.full(9, 77, np.uint16)
    return driver.syncomp_run(mock.device, driver.image, frame.ctypes, results.ctypes), results


def test_on_picorv32():
    require_file(f"{soc.CROSS}gcc", "gcc-riscv64-unknown-elf")
    (printed,), expected = soc.classify()
    assert printed == expected


def test_it_streams_the_same_words_as_python(driver, image):
    mock, frame = Mock(), to_bits(np.arange(9) * 5 % 9 - 3.0)
    assert driver.syncomp_load(mock.device, driver.image) == OK
    assert mock.sent == [*load_stream(image).tolist(), 5]
    golden = Chip(image).run(frame[None]).results[0]
    sent = [EventBody(int(v), n // 3, n % 3).pack() for n, v in enumerate(golden) if v]
    mock = Mock(Packet(body, kind=Kind.RESULT).pack() for body in sent)
    outcome, results = run(driver, mock, frame)
    assert (outcome, results.tolist()) == (OK, golden.tolist())
    assert mock.sent == frame_stream(image, frame).tolist()
    output = driver.output()
    assert (output[0].decode(), output[1]) == (NAME, b"Softmax")
    assert driver.syncomp_argmax(output, results.ctypes) == from_bits(frame).argmax()


def test_a_frame_by_dma(driver, image):
    dma, frame, results = Dma(driver, Mock()), to_bits(np.arange(9.0)), np.full(9, 77, np.uint16)
    words = frame_stream(image, frame).tolist()
    assert (dma.prepare(len(words) - 1), dma.prepare(reply_room=9)) == (TOO_SMALL, TOO_SMALL)
    assert dma.call("fill", frame.ctypes) == BAD_INPUT
    assert dma.prepare(len(words), 10) == OK
    assert [dma.call(name) for name in ("start", "finish", "cancel")] == [BAD_INPUT] * 3
    assert (dma.call("fill", frame.ctypes), dma.call("start")) == (OK, OK)
    assert dma.started == [(words, 10)]

    too_early = [("start",), ("finish",), ("fill", results.ctypes), ("collect", results.ctypes)]
    assert [dma.call(*call) for call in too_early] == [PENDING] * 4
    assert (len(dma.started), dma.words[: len(words)].tolist()) == (1, words)
    dma.reply(Packet(EventBody(5, c_src=1, x_min=2).pack(), kind=Kind.RESULT).pack(), END)
    assert [dma.call(name) for name in ("finish", "finish", "cancel")] == [OK] * 3
    assert dma.call("collect", results.ctypes) == OK
    assert (results.tolist(), dma.stops) == ([0, 0, 0, 0, 0, 5, 0, 0, 0], 0)


@pytest.mark.parametrize("place", range(9))
def test_dma_starts_no_frame_with_an_input_that_is_not_finite(place, driver):
    dma, frame = Dma(driver, Mock()), np.full(9, 0xFBFF, np.uint16)
    assert (dma.prepare(), dma.call("fill", frame.ctypes)) == (OK, OK)
    assert dma.call("start") == OK
    dma.reply(END)
    assert dma.call("finish") == OK
    frame[place] = [0x7C00, 0xFC01][place % 2]
    calls = [("fill", frame.ctypes), ("collect", frame.ctypes), ("start",)]
    assert [dma.call(*call) for call in calls] == [BAD_INPUT] * 3
    assert len(dma.started) == 1


def test_a_frame_of_zeros_was_never_prepared(driver):
    frame, values = np.zeros(32, np.uint64), np.zeros(9, np.uint16)
    for name in ("fill", "start", "finish", "cancel", "collect"):
        assert getattr(driver, f"syncomp_{name}")(frame.ctypes, values.ctypes) == BAD_INPUT


def test_dma_gives_no_results_after_a_failure(driver):
    stray = Packet(EventBody(c_src=3).pack(), kind=Kind.RESULT).pack()
    result = Packet(kind=Kind.RESULT).pack()
    for replies, code, stops in (
        ([], TIME_OUT, 1),
        ([stray, END], CHIP_ERROR, 0),
        ([result] * 10, CHIP_ERROR, 1),
        ([result] * 11 + [END], CHIP_ERROR, 1),
        ([END | EndBody(tag=1).pack()], CHIP_ERROR, 1),
        ([END | EndBody(Flags(bad_address=1).pack()).pack()], CHIP_ERROR, 0),
    ):
        dma, values = Dma(driver, Mock()), np.zeros(9, np.uint16)
        assert (dma.prepare(), dma.call("fill", values.ctypes), dma.call("start")) == (OK, OK, OK)
        dma.reply(*replies)
        dma.call("cancel")
        assert (dma.call("collect", values.ctypes), dma.stops) == (code, stops), replies


def test_it_sends_a_videos_changes(tmp_path):
    frames = np.random.default_rng(0).normal(size=(7, 1, 8, 8))
    image = sw_model.compile_model(MODEL, sigma_delta=0.5, calibrate=frames, resync=3)
    driver, inputs = built_with(image, tmp_path), input_frames(image.inputs, frames)
    kept, results = np.ones((2, 64), np.uint16), np.zeros(10, np.uint16)
    video = np.array([kept[0].ctypes.data, kept[1].ctypes.data, 0], np.uintp)
    for n, change in enumerate(Changes(image.inputs, inputs, 3)):
        mock, pointers = Mock(), (a.ctypes for a in (video, inputs[n], results))
        assert driver.syncomp_run_video(mock.device, driver.image, *pointers) == OK
        clear = [*clear_stream(image).tolist(), 5] * (n % 3 == 0)
        assert mock.sent == clear + frame_stream(image, change).tolist()
    assert run(driver, Mock(), inputs[0])[0] == BAD_INPUT


def test_a_missing_feature_is_refused(tmp_path):
    driver = built_with(sw_model.compile_model(MODEL, weights="int4"), tmp_path)
    for features, code in ((30, TOO_SMALL), (15, TOO_SMALL), (17, OK)):
        mock = Mock(features=features)
        assert driver.syncomp_load(mock.device, driver.image) == code


def test_each_failure_has_its_code(driver):
    frame = np.zeros(9, np.uint16)
    small = Geometry(1, 1, 4, 0).pack()
    for code, mock in {NOT_FOUND: Mock(identity=0), TOO_SMALL: Mock(geometry=small)}.items():
        assert (driver.syncomp_load(mock.device, driver.image), mock.sent) == (code, [])
    busy = Mock(status=0)
    assert driver.syncomp_reset(busy.device) == TIME_OUT
    assert run(driver, Mock(), frame + 0x7C00)[0] == BAD_INPUT
    assert run(driver, Mock(flags=Flags(overflow=1).pack()), frame)[0] == OVERFLOW
    assert run(driver, Mock(flags=Flags(no_core=1).pack()), frame)[0] == CHIP_ERROR
    stray = Packet(EventBody(c_src=3).pack(), kind=Kind.RESULT).pack()
    assert run(driver, Mock([stray]), frame)[0] == CHIP_ERROR


def test_binary16_conversions(driver):
    for bits in range(0, 0x7C00, 3):
        assert driver.syncomp_to_fixed(bits | 0x8000) == -from_bits(bits) * 2**24
    generator = np.random.default_rng(0)
    for fixed in (
        generator.integers(-5000, 5000, 20000) << generator.integers(0, 30, 20000)
    ).tolist():
        assert driver.syncomp_from_fixed(ctypes.c_int64(fixed)) == to_bits(fixed / 2**24)


def test_readmemh(image, tmp_path):
    require_simulator("icarus")
    words = [*load_stream(image).tolist(), *frame_stream(image, np.zeros(9, np.uint16)).tolist()]
    text = readmemh_text(image)
    bench = f"""module t; reg [63:0] m[0:{len(words) - 1}]; integer n; initial begin
        $readmemh("a.hex", m);
        for (n = 0; n < {len(words)}; n = n + 1) $display(m[n]); end endmodule"""
    write_sources({"a.hex": text, "t.v": bench}, tmp_path)
    run_tool(["iverilog", "-o", "t", "t.v"], tmp_path)
    assert list(map(int, run_tool(["vvp", "t"], tmp_path).split())) == words
    assert re.findall("// inputs (.*)", text) == ["1 6 3 0", "5 2 7 4", "- - - 8"]


def test_file_names_become_identifiers():
    stems = ["digits", "8 bit-net", "é", "syncomp"]
    expected = ["digits_image", "model_8_bit_net_image", "model__image", "model_syncomp_image"]
    assert list(map(c_identifier, stems)) == expected


@pytest.mark.parametrize("level", "0123s")
def test_it_needs_no_library_and_reaches_registers_by_whole_words(level, tmp_path):
    require_file(f"{soc.CROSS}gcc", "gcc-riscv64-unknown-elf")
    user = """#include "syncomp_regs.h"
        uint32_t peek(volatile syncomp_t *regs, uint32_t v) {
          regs->peek = v;
          return regs->peek_data;
        }"""
    write_sources(package_files("top", Config()) | {"user.c": user}, tmp_path)
    target = ["-march=rv32i", "-mabi=ilp32", "-mstrict-align", "-ffreestanding", f"-O{level}"]
    run_tool([f"{soc.CROSS}gcc", *soc.C_FLAGS, *target, "-c", "syncomp.c", "user.c"], tmp_path)
    assert run_tool([f"{soc.CROSS}nm", "--undefined-only", "syncomp.o"], tmp_path) == ""
    code = run_tool([f"{soc.CROSS}objdump", "-d", "syncomp.o", "user.o"], tmp_path)
    assert not re.search(r"\s(sb|lbu?)\s", code)
