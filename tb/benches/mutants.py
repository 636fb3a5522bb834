"""Runs another bench's tests against each fault that the port `mutant` can select."""

import importlib
import json
import random

import cocotb
from cocotb.simtime import get_sim_time

from tb.benches.kit.harness import settings


async def first_failure(dut, tests, durations):
    """The shortest tests go first, once a run has noted their `durations`."""
    for name, test in sorted(tests, key=lambda own: durations.get(own[0], 0)):
        random.seed(f"{cocotb.RANDOM_SEED} {name}")
        start = get_sim_time()
        try:
            await test.func(dut)
        except (AssertionError, LookupError, ValueError):  # a wrong value may trip the bench too
            return name
        durations.setdefault(name, get_sim_time() - start)
    return None


@cocotb.test()
async def mutants(dut):
    bench = importlib.import_module(f"tb.benches.{settings()['bench']}")
    tests = [(name, test) for name, test in vars(bench).items() if type(test) is type(mutants)]
    durations = {}
    for number in settings()["mutants"]:
        dut.mutant.value = number
        caught_by = await first_failure(dut, tests, durations)
        with open(settings()["report"], "a") as file:
            print(json.dumps({"mutant": number, "caught_by": caught_by}), file=file)
