"""The energy method, by hand and against OpenSTA; the fitted costs; and the targets."""

import pytest

import sw_model
from hw.flow import asic
from sw_model.formats.config import Config
from sw_model.profiling import energy
from sw_model.profiling.profiler import Profiler
from tb.benchmarks.energy import core_picojoules, frame_on, measure_frame, measure_release
from tb.energy.chip import netlist_for
from tb.energy.library import read_cells
from tb.energy.netlist import flatten
from tb.energy.opensta import compare_on_the_scu
from tb.energy.prices import PriceList
from tb.energy.simulator import READS, WRITES, GateSimulator
from tb.networks import layers, models
from tb.support.reference import ihp, require_file
from tb.support.timing import profile_of

FULL = pytest.mark.full
HALF_V_SQUARED = 1.2**2 / 2


def mapped(files, top, folder):
    libraries = ihp().liberty_files(None)
    modules = asic.map_to_cells(files, top, libraries, ihp(), folder)
    return flatten(modules, top, read_cells(*libraries))


def on_line(x, xs, ys):
    return ys[0] + (ys[1] - ys[0]) * (x - xs[0]) / (xs[1] - xs[0])


def test_a_flip_flop_by_hand(tmp_path):
    """The numbers are from IHP's Liberty file. A port has no load, and its edges take no time."""
    source = """module one (input clk, input d, output q);
      sg13g2_dfrbpq_1 flip_flop (.CLK(clk), .D(d), .Q(q), .RESET_B(1'b1));
    endmodule"""
    netlist = mapped({"one.v": source}, "one", tmp_path)
    simulator = GateSimulator(netlist, ihp().process.pins)
    for d in (1, 1, 0, 0, 0, 1, 0, 0, 0, 0):
        simulator.drive(d=d)
        simulator.run()

    slews, loads = (0.0186, 0.0966), (0.001, 0.0234)
    clock = on_line(0, slews, (0.0110356, 0.0106749)) + on_line(0, slews, (0.0206859, 0.020313))
    clock += 2 * 0.00276976 * HALF_V_SQUARED
    pulse = on_line(0, slews, (0.00152046, 0.00142316)) + on_line(
        0, slews, (0.00114937, 0.00106175)
    )
    pulse += 2 * 0.00141954 * HALF_V_SQUARED
    for table in (
        ((0.0251131, 0.0254725), (0.0246342, 0.0251174)),
        ((0.0259578, 0.0263787), (0.0256334, 0.0261136)),
    ):
        pulse += on_line(0, slews, [on_line(0, loads, row) for row in table])
    leakage = sum(own.cell.leakage_nw for own in netlist.cells) * 100 * 1e-6  # in 100 ns
    found = PriceList(netlist, ihp().process.pins).picojoules(simulator.take_counts())
    assert found["top"] == pytest.approx(10 * clock + 2 * pulse + leakage, rel=1e-6)


def test_a_closed_gate_stops_the_toggles(tmp_path):
    source = """module counter (input clk, input counts, output reg [2:0] count);
      wire gated;
      sg13g2_slgcp_1 gate (.CLK(clk), .GATE(counts), .SCE(1'b0), .GCLK(gated));
      always @(posedge gated) count <= count + 1;
    endmodule"""
    netlist = mapped({"counter.v": source}, "counter", tmp_path)
    simulator = GateSimulator(netlist, ihp().process.pins)
    for counts, cycles in ((1, 5), (0, 7), (1, 6)):
        simulator.drive(counts=counts)
        simulator.run(cycles)
    assert simulator.read("count") == 11 % 8
    toggles = simulator.take_counts().toggles
    (gate,) = (own for own in netlist.cells if own.cell.kind == "clock gate")
    assert toggles[netlist.ports["count"]].tolist() == [11, 5, 2]
    assert toggles[[gate.nets["CLK"], gate.nets["GCLK"]]].tolist() == [2 * 18, 2 * 11]


def test_an_access_costs_what_the_macro_says(tmp_path):
    sram = asic.process_sources("host", Config(), ihp())["syncomp_sram.v"]
    files = {"sram.v": sram.replace("4096", "512").replace("BITS = 12", "BITS = 9")}
    netlist = mapped(files, "syncomp_sram", tmp_path)
    simulator = GateSimulator(netlist, ihp().process.pins)
    for address, we, word in ((300, 15, 0x1111_2222_3333_4444), (300, 2, 0), (44, 15, 7)):
        simulator.drive(en=1, addr=address, we=we, wdata=word)
        simulator.run()
    simulator.drive(addr=300, we=0)
    simulator.run(4)
    assert simulator.read("rdata") == 0x1111_2222_0000_4444

    counts = simulator.take_counts()
    assert counts.edges.sum(axis=0)[[READS, WRITES]].tolist() == [4, 3]
    only_edges = counts._replace(toggles=0 * counts.toggles, cycles=0)
    found = PriceList(netlist, ihp().process.pins).picojoules(only_edges)
    assert found[asic.SRAM_MACROS] == pytest.approx(4 * 49.634 + 3 * 63.4365)


def test_against_opensta_at_equal_activity(tmp_path):
    """docs/energy.md explains the difference in internal energy."""
    require_file("sta", "opensta")
    ours, theirs, clock_pins_by_their_rules = compare_on_the_scu(ihp(), tmp_path)
    assert ours.switching == pytest.approx(theirs.switching, rel=0.02)
    assert clock_pins_by_their_rules == pytest.approx(theirs.clock_pins, rel=1e-3)
    assert 2 < theirs.other_pins / ours.other_pins < 4


def test_every_block_has_a_cost_for_each_of_its_activities():
    assert {block: tuple(own) for block, own in energy.costs().items()} == energy.BLOCKS
    assert {name for own in energy.BLOCKS.values() for name in own} == set(energy.ACTIVITIES)


def test_the_cost_model_counts_few_accesses_for_a_resnet():
    """The long test below counts them at the SRAMs' pins."""
    image = sw_model.compile_model(models.model_file("resnet8"))
    sw_model.run(image, models.samples("resnet8")[:1], on=(profiler := Profiler(image, 4)))
    counts = dict(zip(energy.ACTIVITIES, profiler.activity().sum(axis=0), strict=True))
    assert 0.25 < (counts["reads"] + counts["writes"]) / counts["synapses"] <= 0.35


def test_zeros_save_energy():
    model, inputs = layers.convolution(16, 16, 3)
    image = sw_model.compile_model(model)
    dense, sparse = (profile_of(image, own).picojoules for own in (inputs, inputs * (inputs > 0.8)))
    assert 3 < dense["lanes"] / sparse["lanes"] < 6
    # The gate netlist gives 3.77. Every neuron fires either way, so the SCU saves nothing.
    assert sum(dense.values()) / sum(sparse.values()) == pytest.approx(3.77, rel=0.15)
    assert dense["SCU"] == pytest.approx(sparse["SCU"], rel=0.1)


@FULL
def test_the_costs_fit_a_small_network_that_they_have_not_seen():
    model, inputs = layers.two_convolutions(depth=20, side=10)
    image = sw_model.compile_model(model)
    assert abs(frame_on(netlist_for(image, ihp()), image, inputs).error) <= 0.15


@FULL
def test_the_targets_of_a_resnet_frame():
    gated, release = measure_frame("resnet8"), measure_release()
    assert gated.spent.accesses <= 0.35 * gated.synapses
    assert gated.spent.total <= release.spent.total / 2
    assert core_picojoules(gated.idle) < 0.03 * core_picojoules(gated.spent)
    assert abs(gated.error) <= 0.15
