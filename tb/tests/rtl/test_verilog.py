"""The generated Verilog: it equals Amaranth's own netlist, and a team can review it."""

import gc
import inspect
import operator
import random
import re
from collections import Counter
from dataclasses import replace

import pytest
from amaranth import Array, Cat, ClockSignal, Const, Module, Mux, Shape, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from hw.flow.blocks import BLOCKS, block_sources
from hw.flow.tools import run_tool, verilator_environment, write_sources
from hw.flow.verilog import to_verilog
from hw.flow.verilog.modules import ModuleWriter
from hw.package import package_files
from hw.rtl.edges.bridge import Bridge
from hw.rtl.fire.scan import FireScan
from hw.rtl.host.sequencer import Sequencer
from hw.rtl.lib.ports import flat_ports
from hw.rtl.noc.mesh import Mesh
from hw.rtl.noc.tile import Tile
from sw_model.formats.config import Config
from sw_model.formats.edges import Message
from sw_model.formats.version import RELEASE
from sw_model.formats.words import Feature
from tb.benches.kit.rigs import core_memory
from tb.support.command import succeeds
from tb.support.equivalence import are_equal

FULL = pytest.mark.full
ONE_CORE = Config(mesh=(1, 1))
PLAIN = Config(3, hit_detection=False, async_reset=True, features=Feature(0))
DESIGNS = BLOCKS | {"tile": Tile, "mesh": Mesh, "scan": FireScan, "memory": core_memory}


@pytest.mark.parametrize(
    ("block", "config"),
    [
        ("scu", PLAIN),
        ("scu", Config(reset_data=True)),
        *((block, Config()) for block in ("router", "lanes")),
        *(
            pytest.param(block, config, marks=FULL)
            for block in ("host", "esu", "scan", "memory")
            for config in (Config(reset_data=True), PLAIN)
        ),
        *(pytest.param(own, Config(37, 16), marks=FULL) for own in ("esu", "lanes", "memory")),
        pytest.param("tile", Config(reset_data=True), marks=FULL),
        pytest.param("mesh", replace(PLAIN, mesh=(3, 2)), marks=FULL),
    ],
    ids=lambda own: own.as_options() if isinstance(own, Config) else own,
)
def test_it_equals_amaranths_netlist(block, config, tmp_path):
    assert are_equal(lambda: DESIGNS[block](config), config, tmp_path)


class OnOneClock(wiring.Component):
    """A bridge whose far clock is its own, as the proof of equality knows only one."""

    def __init__(self):
        self._bridge = Bridge(Message, 8, 4, leads=True)
        super().__init__(dict(self._bridge.signature.members))

    def elaborate(self, platform):
        m = Module()
        m.submodules.bridge = self._bridge
        for outer, own in zip(flat_ports(self), flat_ports(self._bridge), strict=True):
            if own.name != "outward_clk":
                m.d.comb += own.inner.eq(outer.inner) if own.is_input else outer.inner.eq(own.inner)
        m.d.comb += self._bridge.inward.clk.eq(ClockSignal())
        return m


def test_amaranths_clock_crossings_equal_its_netlist(tmp_path):
    assert are_equal(OnOneClock, Config(), tmp_path)


def test_a_difference_is_found(tmp_path):
    def subtracts(text):
        return text.replace(" + ", " - ", 1)

    assert not are_equal(lambda: BLOCKS["scu"](Config()), Config(), tmp_path, subtracts)


class RandomLogic(wiring.Component):
    """Random operators on values of random shapes, under random conditions."""

    BINARY = "add sub mul and_ or_ xor eq ne lt le gt ge"

    def __init__(self, seed):
        self._random = random.Random(seed)
        inputs = {f"in{n}": In(self._shape()) for n in range(6)}
        outputs = {
            f"out{n}": Out(data.StructLayout({"a": self._shape(), "b": self._shape()}))
            for n in range(24)
        }
        super().__init__(inputs | outputs)

    def _shape(self):
        return Shape(self._random.randint(1, 5), self._random.random() < 0.4)

    def _value(self, depth=3):
        pick = self._random
        if depth == 0:
            leaf = getattr(self, f"in{pick.randrange(6)}")
            return leaf if pick.random() < 0.8 else Const(pick.randint(-9, 9))
        a, b, c = (self._value(pick.randrange(depth)) for _ in range(3))
        # Yosys maps the reference wrongly where a shift by a value turns out to be constant.
        low, places = pick.randrange(len(a)), (b + self.in5)[:2]
        binary = getattr(operator, pick.choice(self.BINARY.split()))
        forms = [
            *[lambda: binary(a, b)] * 8,
            *(lambda: -a, lambda: ~a, a.any, a.all, a.xor, a.as_signed, a.as_unsigned),
            *(lambda: a << places, lambda: a >> places, lambda: a << low, lambda: a >> low),
            *(lambda: a[low:], lambda: Cat(a, b), lambda: a.replicate(2), lambda: Mux(a, b, c)),
            lambda: a.as_unsigned().bit_select(b[:4], 3),
            lambda: a.as_unsigned().word_select(places, 2),
            lambda: Array([a, b, c])[c[:2]].as_value(),
            lambda: self.in0.as_unsigned() % self.in1[:2],
            lambda: Const(0x9A3C, 16).bit_select(b[:5], 1),
        ]
        return pick.choice(forms)()

    def _statements(self, m, domain, target, depth=2):
        pick = self._random
        for _ in range(pick.randint(1, 2)):
            kind = pick.randrange(3) if depth else 0
            if kind == 0:
                low = pick.choice([0, pick.randrange(len(target))])
                m.d[domain] += target[low:].eq(self._value())
                continue
            if kind == 1:
                arms = [
                    lambda: m.If(self._value(1).any()),
                    lambda: m.Elif(self._value(1)[-1]),
                    m.Else,
                ]
                self._arms(m, domain, target, depth, arms)
                continue
            with m.Switch(Cat(self._value(1), Const(0, 2))[:2]):
                patterns = pick.sample([(0,), (1, 2), ("1-",), (3,)], 2)
                arms = [*(lambda own=own: m.Case(*own) for own in patterns), m.Default]
                self._arms(m, domain, target, depth, arms)

    def _arms(self, m, domain, target, depth, arms):
        for arm in arms[: self._random.randint(1, 3)]:
            with arm():
                if self._random.random() < 0.8:
                    self._statements(m, domain, target, depth - 1)

    def elaborate(self, platform):
        m = Module()
        for n in range(24):
            out = getattr(self, f"out{n}").as_value()
            if n % 2:
                self._statements(m, "comb", out)
                continue
            held = Signal(len(out), reset_less=n % 4 == 0, name=f"held{n}")
            m.d.sync += held.eq(held + 1)
            self._statements(m, "sync", held)
            m.d.comb += out.eq(held)
        return m


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(n, marks=FULL) for n in range(3, 30))])
def test_random_logic_equals_amaranths_netlist(seed, tmp_path):
    assert are_equal(lambda: RandomLogic(seed), Config(), tmp_path)


def test_a_design_is_not_changed_by_those_written_before_it():
    """Their signals are freed, and new ones take their places in memory."""
    writer, config = ModuleWriter("stem", Config()), Config()
    for _ in range(3):
        writer.write(Tile(config), "tile")
        gc.collect()
    after_others = writer.write(BLOCKS["host"](config), "host")
    alone = ModuleWriter("stem", config).write(BLOCKS["host"](config), "host")

    def bodies(text):
        return {re.sub(r"stem_\w+", "", body) for _, _, body in modules(text)}

    assert bodies(after_others) <= bodies(alone)


def test_what_cannot_be_written_is_refused():
    class Divider(wiring.Component):
        a: In(4)
        quotient: Out(4)

        def elaborate(self, platform):
            m = Module()
            m.d.comb += self.quotient.eq(-7 // self.a)
            return m

    with pytest.raises(NotImplementedError, match="no Verilog is written"):
        to_verilog(Divider(), "divider", Config())


@pytest.fixture(scope="module")
def design():
    return "".join(block_sources("top", ONE_CORE).values())


def modules(text):
    return re.findall(r"(?ms)((?:^//[^\n]*\n)*)^module (\w+)(.*?)^endmodule", text)


def test_it_is_short_and_every_name_is_plain(design):
    assert design.count("\n") <= 18_000
    assert not re.search(r"\\\w|\b_\d+_\b|unnamed", re.sub("//.*", "", design))


def test_each_module_is_written_once(design):
    assert max(Counter(body for _, _, body in modules(design)).values()) == 1
    for name, instances in (("neuron_update", 4), ("cursor", 2), ("fma", 1)):
        assert design.count(f"module syncomp_top_{name} ") == 1
        assert design.count(f"  syncomp_top_{name} u_") == instances


def test_states_registers_and_enables_are_as_in_the_source(design):
    assert re.search(r"localparam \[\d:0\] DECODE = ", design)
    assert "fsm_state <= READ_DIRECTORY;" in design
    assert "reg  [14:0] last_loaded;" in design
    assert re.search(r"if \(taken\) begin\s+read_source_is_fp16 <= waiting_source_is_fp16;", design)
    # No register is fed its own value through a multiplexer.
    assert not re.search(r"\b(\w+) <=\s[^;]*(\? \1 :|:\s+\1;)", design)


def test_each_module_starts_with_its_docstring(design):
    comments = {name: comment for comment, name, _ in modules(design)}
    assert all(comments.values())
    assert "// start: ignored while `busy`\n    input  wire start," in design
    written = re.sub(r"(?m)^// ?", "", comments["syncomp_top_sequencer"])
    assert written == inspect.cleandoc(Sequencer.__doc__) + "\n"


def test_each_file_gives_the_version_the_options_and_a_timescale(tmp_path):
    assert succeeds("--version") == f"syncomp {RELEASE}\n"
    config = replace(PLAIN, lanes=8, mesh=(1, 2))
    files = {
        n: text for n, text in package_files("top", config, "acme").items() if n.endswith(".v")
    }
    (heading,) = {"\n".join(text.splitlines()[:3]) for text in files.values()}
    version, options, timescale = heading.splitlines()
    assert f"syncomp {RELEASE}" in version
    assert timescale == "`timescale 1ns / 1ps"
    succeeds("verilog", "top", "-o", tmp_path, *options.removeprefix("// Options: ").split())
    assert {name: (tmp_path / name).read_text() for name in files} == files


@pytest.mark.parametrize(
    ("sound", "faulty", "warning"),
    [
        ("", "", None),
        ("wire [14:0] own_word;", "wire [13:0] own_word;", "WIDTHTRUNC"),
        ("wire [14:0] own_word;", "wire [15:0] own_word;", "WIDTHEXPAND"),
        ("assign word_ahead =", "wire stray =", "UNDRIVEN"),
        ("assign word_ahead =", "wire stray =", "UNUSEDSIGNAL"),
    ],
)
def test_the_waivers_hide_no_fault(sound, faulty, warning, tmp_path):
    files = package_files("core", ONE_CORE)
    assert sound in files["syncomp_core.v"]
    files["syncomp_core.v"] = files["syncomp_core.v"].replace(sound, faulty)
    write_sources(files | {"other.v": "`timescale 1ns / 1ns\nmodule other;\nendmodule\n"}, tmp_path)
    lint = ["verilator", "--lint-only", "-Wall", "-Wno-fatal", "--top-module", "syncomp_core"]
    lint += ["syncomp_core.vlt", "-f", "files.f", "other.v"]
    found = set(re.findall(r"%Warning-(\w+)", run_tool(lint, tmp_path, verilator_environment())))
    assert warning in found if warning else not found
