"""The gate netlist of `top`, and what a simulator can know of it during a reset."""

import json
from collections import defaultdict

from hw.flow.synth import read_script
from hw.flow.tools import yosys
from hw.flow.verilog import template
from hw.package import package_files

# As for a cell library, each enable and synchronous reset becomes gates, in which X can linger.
RESET_FOLDED = """
dfflegalize -cell $_DFF_P_ 01 -cell $_DFF_PN?_ 01
abc -g cmos2
"""
# ABC maps the logic first and the resets apart, so it cannot mix the two.
RESET_APART = """
dfflegalize -cell $_SDFF_PP?_ 01
abc -g cmos2
dfflegalize -cell $_DFF_P_ 01
abc -g cmos2 t:$_MUX_
"""
_SCRIPT = """
synth -flatten -top syncomp_top
{mapping}
splitnets
opt_clean -purge
write_verilog -noattr gates.v
write_json gates.json
"""
_DECIDING_INPUT = {"$_NAND_": 0, "$_NOR_": 1, "$_NOT_": 0}


def synthesise(config, folder, mapping=RESET_FOLDED):
    """Writes gates.v and gates.json."""
    files = package_files("top", config)
    design = {name: files[name] for name in files["files.f"].split()}
    yosys(read_script(design, folder) + _SCRIPT.format(mapping=mapping), folder)


def _known_in_reset(module):
    """The nets that `rst` decides, gate by gate, while every other input and state is X."""
    readers = defaultdict(list)
    for cell in module["cells"].values():
        if cell["type"] in _DECIDING_INPUT:
            pins = cell["connections"]
            inputs = pins["A"] + pins.get("B", [])
            for net in inputs:
                readers[net].append((_DECIDING_INPUT[cell["type"]], inputs, pins["Y"][0]))
    known = {"0": 0, "1": 1, module["ports"]["rst"]["bits"][0]: 1}
    waiting = list(known)
    while waiting:
        for deciding, inputs, output in readers[waiting.pop()]:
            values = [known.get(net) for net in inputs]
            if output not in known and (deciding in values or None not in values):
                known[output] = 1 - deciding if deciding in values else deciding
                waiting.append(output)
    return known


def known_after_reset(folder):
    """For each flip-flop by name, whether one clock edge with `rst` leaves it free of X."""
    module = json.loads((folder / "gates.json").read_text())["modules"]["syncomp_top"]
    known = _known_in_reset(module)
    names = {net: name for name, wire in module["netnames"].items() for net in wire["bits"]}
    flip_flops = (c["connections"] for c in module["cells"].values() if c["type"] == "$_DFF_P_")
    return {names[pins["Q"][0]]: pins["D"][0] in known for pins in flip_flops}


def macro_models(pdk, config):
    """IHP's own, by file name."""
    define = f"`define {pdk.process.model_define}\n"
    names = pdk.process.model_files(config.macro_words)
    return {name: define + pdk.file(name).read_text() for name in names}


def cell_models(library, folder):
    """IHP's own Verilog gives X on Icarus, so Yosys writes them from the Liberty file in `folder`.

    It cannot for the clock gate, which becomes the shipped latch.
    """
    yosys(f"read_liberty -ignore_miss_func {library}\nwrite_verilog -noattr models.v", folder)
    gate = """module sg13g2_slgcp_1 (input CLK, GATE, SCE, output GCLK);
  syncomp_clock_gate latch (CLK, GATE, SCE, GCLK);
endmodule
"""
    gate = (gate + template("syncomp_clock_gate.v")).replace("syncomp_clock_gate", "shipped_gate")
    return {"models.v": (folder / "models.v").read_text() + gate}
