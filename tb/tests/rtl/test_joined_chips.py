"""Boards of joined chips, on unrelated clocks: the golden model's bits, errors, and recovery."""

from dataclasses import replace

import numpy as np
import pytest

import sw_model
from hw.flow.build import Hardware, sources_around_tiles
from hw.flow.simulate import Rtl
from hw.flow.tools import run_tool, write_sources
from hw.package import package_files
from sw_model.formats.commands import LoadCommand, Op
from sw_model.formats.config import Config
from sw_model.formats.registers import Control, Flags, Geometry, Notes, Status
from sw_model.golden.chip import Chip
from sw_model.inputs import input_frames
from tb.networks import models
from tb.networks.random_graphs import RandomGraph, on_tiny_cores
from tb.soc.campaign import Campaign, networks
from tb.soc.direct import BOARD, Firmware, Outcome, Soc
from tb.support.chip import equals_golden
from tb.support.reference import require_simulator

FULL = pytest.mark.full
OK, CHIP_ERROR = Outcome.OK, Outcome.CHIP_ERROR
PATIENCE = 20_000
LOST_LINK = Flags(no_core=1, lost_link=1).pack()


def image_that_fills(mesh, seed):
    """The first random graph from this seed on that needs every row and column of the mesh."""
    for own in range(100 * seed, 100 * seed + 100):
        graph = RandomGraph(own, whole=False)
        image = on_tiny_cores(graph.model, mesh, goal="latency")
        if image.mesh == mesh:
            return image, graph.inputs["x"]
    raise AssertionError(f"no graph fills {mesh}")


@FULL
@pytest.mark.parametrize("seed", range(1, 30))
def test_random_graphs_in_a_storm(seed):
    image, inputs = image_that_fills((2, 2), seed)
    # Some inputs overflow, which a far chip must report.
    inputs = np.clip(inputs * (1 if seed % 3 else 30000), -65504, 65504)
    equals_golden(replace(image, chip=(1, 1)), inputs, Rtl(stalls=seed % 2 * 40, storm=seed))


@FULL
@pytest.mark.parametrize(
    ("chip", "options"),
    [
        ((2, 2), dict(edge_bits=4)),
        ((1, 3), dict(edge_bits=32)),
        ((2, 1), dict(edge_bits=16, clock_gate=True)),
        ((1, 1), {}),
        ((4, 4), {}),
    ],
    ids=str,
)
def test_other_chips_and_bridges(chip, options):
    for seed in range(3):
        image, inputs = image_that_fills((3, 3), seed)
        equals_golden(replace(image, chip=chip), inputs, Rtl(config=Config(**options), storm=seed))


def on_a_board(network, seed, hardware=BOARD, **settings):
    soc = Soc(seed, hardware, **{"patience": PATIENCE} | settings)
    assert soc.load(network) == OK
    return soc


def runs(soc, network):
    return soc.gives(network, network.frames[0], network.answers[0])


def remove_a_population(soc, core):
    soc.stream([LoadCommand(Op.LOAD, core.x, core.y, address=0, count=1).pack(), 0], settle=10)


def test_the_host_sees_one_mesh():
    soc = on_a_board(network := networks()[0], seed=1)
    assert soc.read("geometry") == Geometry(2, 2, lanes=4, core_kb=256).pack()
    assert runs(soc, network)
    counters = Chip(network.image).run(network.frames[:1]).counters
    assert {name: soc.read(f"{name}_low") for name in counters} == counters
    far = network.image.cores[1]
    assert soc.peek(far.x, far.y, 1, patience=2000) == far.words[1] != 0
    soc.peek(2, 0, 0)
    assert Status.unpack(soc.read("status")).peek_failed
    soc.wait(3000)
    assert Status.unpack(soc.read("status")).idle


@pytest.mark.parametrize("by_dma", [False, True])
def test_an_error_on_a_far_chip_ends_the_frame(by_dma):
    soc = on_a_board(network := networks()[0], seed=2, by_dma=by_dma)
    remove_a_population(soc, network.image.cores[1])
    assert soc.run(network, network.frames[0])[0] == CHIP_ERROR
    assert soc.read("errors") == Flags(no_population=1).pack()
    assert soc.load(network) == OK
    assert runs(soc, network)


def runs_on_long_links(hardware):
    """Several rounds then pass while a packet is on its wires."""
    soc, network = Soc(0, hardware, patience=10 * PATIENCE, long_links=400), networks()[0]
    return soc.load(network) == OK and runs(soc, network)


def test_no_step_ends_while_a_packet_is_on_a_bridge():
    assert runs_on_long_links(BOARD)


@FULL
def test_a_chip_that_ignores_its_bridges_fails_on_long_links(monkeypatch):
    def faulty(hardware):
        files = sources_around_tiles(hardware)
        assert " & were_idle[2];" in files["top.v"]
        return files | {"top.v": files["top.v"].replace(" & were_idle[2];", ";")}

    monkeypatch.setattr("tb.soc.direct.sources_around_tiles", faulty)
    assert not runs_on_long_links(BOARD._replace(chips=(2, 1)))  # No other test has this board.


def test_a_packet_that_leaves_the_board_is_an_error():
    soc = on_a_board(networks()[0], seed=3)
    soc.stream([LoadCommand(Op.LOAD, x=1, y=2, count=1).pack(), 0, Op.END], settle=PATIENCE)
    assert soc.read("errors") == Flags(no_core=1).pack()


@pytest.mark.parametrize("chip", [1, 2, 3])
def test_the_reset_of_a_far_chip_is_never_missed(chip):
    """That chip may have lost its power, so not even a soft reset makes the image count again."""
    soc = on_a_board(network := networks()[0], seed=chip, far_resets=1 << chip)
    soc.schedule("far_reset_at", 1)
    soc.wait(PATIENCE)
    assert soc.read("errors") == LOST_LINK
    assert soc.run(network, network.frames[0])[0] == CHIP_ERROR
    assert soc.load(network) == OK

    soc.schedule("far_reset_at", 1)
    assert soc.reset() in (OK, CHIP_ERROR)
    soc.wait(PATIENCE)
    assert Notes.unpack(soc.read("notes")).empty


@pytest.mark.parametrize("by_dma", [False, True])
def test_a_soft_reset_does_not_hide_that_of_a_far_chip(by_dma):
    soc = on_a_board(network := networks()[0], seed=5, far_resets=2, by_dma=by_dma)
    for gap in (2, 20, 60):
        assert soc.load(network) == OK
        soc.schedule("far_reset_at", 1)
        soc.wait(gap)
        soc.write("control", Control(soft_reset=1).pack())
        assert soc.run(network, network.frames[0])[0] != OK, gap
        soc.wait(PATIENCE)


def test_the_reset_of_the_hosts_chip_reaches_all():
    soc = on_a_board(network := networks()[0], seed=4)
    for cycles in (150, 400, 900):
        soc.schedule("abort_at", cycles)
        assert soc.run(network, network.frames[1])[0] == Outcome.ABORTED
        for pause in (cycles // 10, 0):  # The second reset comes while the bridges greet.
            soc.hard_reset()
            soc.wait(pause)
        assert soc.load(network) == OK
        assert runs(soc, network)


@pytest.mark.parametrize(
    ("seed", "count"), [(1, 12), *(pytest.param(n, 60, marks=FULL) for n in range(2, 7))]
)
def test_faults_on_a_board(seed, count):
    campaign = Campaign(seed, BOARD, patience=PATIENCE)
    for _ in range(count):
        campaign.one_fault()
    campaign.finish()
    assert sum(n for (_, end), n in campaign.outcomes.items() if end != OK) > count / 2


@FULL
def test_resnet8_on_four_chips_with_an_error_on_the_farthest():
    path = models.model_file("resnet8")
    image = sw_model.compile_model(path, goal="latency", mesh=(4, 4))
    assert len(image.cores) == 16
    frames = list(input_frames(image.inputs, models.samples("resnet8")[:2]))
    answers, firmware = Chip(image).run(frames).results, Firmware(image)
    four_chips = Hardware(Config(mesh=(2, 2), edges=True), chips=(2, 2))
    soc = on_a_board(firmware, 1, four_chips, patience=2_000_000, pause_percent=20)
    assert soc.gives(firmware, frames[0], answers[0])

    remove_a_population(soc, next(core for core in image.cores if (core.x, core.y) == (3, 3)))
    assert soc.run(firmware, frames[1])[0] == CHIP_ERROR
    assert soc.read("errors") == Flags(no_population=1).pack()
    assert soc.load(firmware) == OK
    assert soc.gives(firmware, frames[1], answers[1])


def board_bench(config, folder, edit=lambda text: text):
    """The shipped one, on Icarus."""
    require_simulator("icarus")
    files = package_files("top", config, "acme")
    write_sources(files | {"acme_top.v": edit(files["acme_top.v"])}, folder)
    (command,) = (line for line in files["README.txt"].splitlines() if "acme_board_tb.v &&" in line)
    return run_tool(["sh", "-c", f"{command} || true"], folder)


@FULL
@pytest.mark.parametrize(
    "options",
    [dict(mesh=(1, 1)), dict(mesh=(2, 1), edge_bits=16, async_reset=True, clock_gate=True)],
    ids=str,
)
def test_the_shipped_board_bench(options, tmp_path):
    assert "PASS" in board_bench(Config(core_kb=1, edges=True, **options), tmp_path)


@FULL
def test_the_shipped_board_bench_finds_a_stuck_wire(tmp_path):
    def edit(text):
        return text.replace("north_in_data[7:0]", "{1'b0, north_in_data[6:0]}")

    assert "FAIL" in board_bench(Config(core_kb=1, mesh=(1, 1), edges=True), tmp_path, edit)
