PYTHON ?= python3
VENV ?= .venv
SIM ?= verilator
SEED ?= 1
export SEED
export SYNCOMP_CACHE ?= $(CURDIR)/build/cache

BIN := $(VENV)/bin
READY := $(VENV)/.installed
BENCHES_READY := $(VENV)/.benches-installed
# Icarus is unpacked into the environment if the machine has none.
export PATH := $(PATH):$(abspath $(BIN))
PYTEST := $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: help icarus sim synth verilog soc litex bitstream formal mutate paper test test-full bench docs lint clean
.DEFAULT_GOAL := help

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-10s %s\n", $$1, $$2}' Makefile

$(BENCHES_READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("syncomp needs Python 3.11 or later: set PYTHON")'
	@echo "Installing into $(VENV). This takes a minute or two, once."
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[benches]'
	@touch $@

$(READY): $(BENCHES_READY)
	@echo "Installing the other tools into $(VENV), once."
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

icarus: $(BENCHES_READY)
	@$(BIN)/python -m tb.support.icarus

sim: $(BENCHES_READY) $(filter icarus,$(SIM)) ## run the benches and the example on RTL [SIM=icarus WAVES=1 SEED=n BENCH=scu]
	@$(BIN)/python -m tb.sim --sim $(SIM) $(if $(filter-out 0,$(WAVES)),--waves) $(addprefix --bench ,$(BENCH))

synth: $(READY) ## count gates, and place and route on an ECP5 [PDK=folder CLOCK_GATE=1 LIBERTY=file ECP5=0]
	@$(BIN)/syncomp synth $(if $(filter 0,$(ECP5)),,--ecp5) $(if $(LIBERTY),--liberty "$(LIBERTY)") \
		$(if $(PDK),--pdk "$(PDK)") $(if $(filter-out 0,$(CLOCK_GATE)),--clock-gate)

verilog: $(READY) ## write every block to build/verilog
	@for block in scu esu core top; do $(BIN)/syncomp verilog $$block -o build/verilog/$$block || exit; done

soc: $(READY) ## classify a digit with the C driver, on a simulated RISC-V SoC
	@$(BIN)/python -m tb.soc

litex: $(READY) ## classify digits by DMA, on a simulated LiteX SoC with a VexRiscv
	@$(BIN)/python -m tb.litex simulate

bitstream: $(READY) ## build that SoC for the ULX3S 85F board, in build/ulx3s
	@$(BIN)/python -m tb.litex bitstream

formal: $(READY) ## run the proofs and their covers [ONLY=scu]
	@$(BIN)/python -m tb.formal $(ONLY)

mutate: $(READY) ## plant faults in each block's netlist, and count those that are caught [ONLY=scu]
	@$(BIN)/python -m tb.mutation $(ONLY)

paper: $(READY) ## print the paper's table beside our figures, and redraw its PilotNet figure
	@$(BIN)/python -m tb.docgen.paper

test: $(READY) icarus ## run the tests
	$(PYTEST) -m 'not full'

test-full: $(READY) icarus ## run the long tests too
	$(PYTEST)

bench: $(READY) ## measure every figure in the docs, and record it [ONLY=name]
	$(BIN)/python -m tb.benchmarks $(ONLY)

docs: $(READY) ## regenerate the tables in the docs
	$(BIN)/python -m tb.docgen.tables

lint: $(READY) ## run ruff and the type checker
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright --pythonpath $(BIN)/python

clean: ## remove what the targets built, but not the environment
	rm -rf build dist
