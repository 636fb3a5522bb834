"""Every cocotb bench, on both simulators, and the faults that they must catch."""

from dataclasses import replace

import pytest

from hw.flow.build import SIMULATORS
from hw.flow.verilog import sources
from sw_model.formats.config import ALL_FEATURES, Config
from sw_model.formats.words import Feature
from tb.benches.kit.runner import DESIGNS, run_bench
from tb.sim import BY_NAME, EFFORT
from tb.support.faults import Swap, faulty_sources
from tb.support.netlists import netlist
from tb.support.reference import data_file, require_simulator


def passes(name, simulator, *arguments, **options):
    require_simulator(simulator)
    outcome = run_bench(name, simulator, *arguments, **options)
    assert not outcome.failures, outcome.explain()
    return outcome


def cases(names, quick):
    """Each on both simulators. `make test` has time only for those in `quick`."""
    return [
        pytest.param(name, simulator, marks=[pytest.mark.full] * (name not in quick[simulator]))
        for name in names
        for simulator in SIMULATORS
    ]


@pytest.mark.parametrize(
    ("name", "simulator"),
    cases(
        BY_NAME,
        {
            "verilator": ("scu", "esu", "arithmetic", "top"),
            "icarus": (
                "scu",
                "core_scu",
                "merger",
                "lanes",
                "network",
                "scan",
                "memory",
                "router",
                "host",
                "bridge",
            ),
        },
    ),
)
def test_block(name, simulator):
    passes(name, simulator, BY_NAME[name], **EFFORT[simulator])


GATED_BENCHES = ("scu", "core_scu", "esu", "merger", "lanes", "scan", "memory", "router", "chain")
OPTIONS = {
    "scu-no-hit-detection": Config(hit_detection=False),
    **{f"{name}-plain": Config(features=Feature(0)) for name in ("esu", "lanes", "scan")},
    **{f"bridge-{n}": Config(edge_bits=n) for n in (4, 32)},
    "chain-no-windows": Config(features=ALL_FEATURES & ~Feature.WINDOWS),
    "core_scu-no-hit-detection": Config(hit_detection=False),
    **{f"{name}-gated": Config(clock_gate=True) for name in GATED_BENCHES},
    **{
        f"{name}-{n}": Config(lanes=n)
        for name in ("esu", "merger", "lanes", "memory")
        for n in (8, 16)
    },
}


@pytest.mark.parametrize(
    ("name", "simulator"),
    cases(
        OPTIONS,
        {
            "verilator": (),
            "icarus": ("scu-no-hit-detection", "memory-16", "scu-gated", "core_scu-gated"),
        },
    ),
)
def test_block_options(name, simulator):
    passes(name.partition("-")[0], simulator, OPTIONS[name], **EFFORT[simulator])


@pytest.mark.parametrize(
    ("name", "simulator"), cases(["scu", "esu"], {"verilator": (), "icarus": ["scu"]})
)
def test_synthesised_netlist(name, simulator, tmp_path):
    passes(name, simulator, files=netlist(name, Config()), folder=tmp_path, **EFFORT[simulator])


@pytest.mark.full
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("top", dict(async_reset=True)),
        ("top", dict(clock_gate=True)),
        ("top", dict(clock_gate=True, async_reset=True)),
        ("host", dict(clock_gate=True)),
    ],
    ids=str,
)
def test_other_clocks_and_resets(name, options):
    passes(name, "verilator", replace(BY_NAME[name], **options), **EFFORT["verilator"])


def test_open_gates_change_nothing(tmp_path):
    options = dict(folder=tmp_path, test_enable=1, **EFFORT["icarus"])
    passes("core_scu", "icarus", Config(clock_gate=True), **options)


@pytest.mark.full
def test_chain_with_mnist(tmp_path):
    data_file("mnist")
    rows = passes("chain", "verilator", mnist=True, folder=tmp_path, **EFFORT["verilator"]).rows
    assert sum("MNIST" in row["what"] for row in rows) == 2


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_planted_fault_is_caught(simulator, tmp_path):
    require_simulator(simulator)
    files = faulty_sources("scu", Config(), Swap("event_c_src", "$add", "$or"))
    outcome = run_bench("scu", simulator, files=files, folder=tmp_path)
    assert "random_axons" in outcome.failures


@pytest.mark.parametrize(
    ("name", "sound", "faulty", "failing"),
    [
        ("host", "flags & irq_enable", "flags", "flags_errors_and_the_interrupt"),
        ("router", " & ~west_queue_get_from_host", "", "random_traffic"),
    ],
    ids=["irq ignores irq_enable", "the router ignores from_host"],
)
def test_a_fault_in_the_source_is_caught(name, sound, faulty, failing, tmp_path, monkeypatch):
    require_simulator("icarus")
    monkeypatch.setenv("COCOTB_TEST_FILTER", failing)
    files = sources(DESIGNS[name](BY_NAME[name]), f"syncomp_{name}", BY_NAME[name])
    files = {file: text.replace(sound, faulty) for file, text in files.items()}
    options = dict(files=files, folder=tmp_path, **EFFORT["icarus"])
    assert run_bench(name, "icarus", BY_NAME[name], **options).failures == [failing]


def test_a_bench_that_cannot_be_built_fails(tmp_path):
    require_simulator("icarus")
    outcome = run_bench("scu", "icarus", files={"syncomp_scu.v": "module"}, folder=tmp_path)
    assert outcome.failures == ["the simulation"]
