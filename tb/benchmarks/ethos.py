"""Our RTL beside Arm's Ethos-U55, as its compiler Vela estimates it, on the same TFLite files."""

import csv
import sys
import tempfile
from pathlib import Path

import sw_model
from hw.flow.tools import run_tool
from sw_model.memory.study import size_text
from tb.benchmarks.throughput import measure
from tb.networks import models
from tb.support.reference import data_file

# Each of our chips is set beside an Ethos-U55 with twice as many multipliers.
PAIRS = (
    (dict(mesh=(1, 1), lanes=16), 32),
    (dict(mesh=(4, 4), lanes=4, goal="latency"), 128),
)
_VELA_OPTIONS = (
    *("--config", "Arm/vela.ini", "--system-config", "Ethos_U55_High_End_Embedded"),
    *("--memory-mode", "Sram_Only", "--optimise", "Performance"),
)


def vela(path, multipliers):
    """Its estimate of the cycles, and the bytes of its feature maps and weights."""
    command = [sys.executable, "-m", "ethosu.vela", str(path), *_VELA_OPTIONS]
    with tempfile.TemporaryDirectory() as folder:
        run_tool([*command, "--accelerator-config", f"ethos-u55-{multipliers}"], Path(folder))
        (summary,) = Path(folder).glob("output/*_summary_*.csv")
        (row,) = csv.DictReader(summary.read_text().splitlines())
    kilobytes = float(row["sram_memory_used"]) + float(row["on_chip_flash_memory_used"])
    return int(row["cycles_total"]), 1024 * kilobytes


def bench_ethos():
    yield ["model", "our lanes", "cycles", "memory", "its multipliers", "its cycles", "its memory"]
    for name in ("resnet8", "vww"):
        path = data_file(f"tflite/{name}.tflite")
        for options, multipliers in PAIRS:
            image = sw_model.compile_model(path, **options)
            ours = measure(image, models.samples(name)[:1], options["lanes"])
            size = size_text(8 * sum(core.used for core in image.cores))
            cycles, its_size = vela(path, multipliers)
            lanes = f"{ours.cores} x {ours.lanes}"
            yield [name, lanes, ours.cycles, size, multipliers, cycles, size_text(its_size)]
