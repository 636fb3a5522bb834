"""The proofs, the mutation run, and faults that they must catch."""

import re

import pytest

from hw.flow.blocks import block_sources
from sw_model.errors import SyncompError
from sw_model.formats.config import Config
from tb.formal import PROOFS, prove
from tb.mutation import mutate

FULL = pytest.mark.full


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[FULL] * (name in ("esu", "router"))) for name in PROOFS]
)
def test_proof(name):
    assertions, covers, _ = prove(name)
    assert assertions > 0
    assert covers > 0


@pytest.mark.parametrize(
    ("block", "sound", "faulty"),
    [
        ("scu", r"(= y_min\[7:3\]) <= ", r"\1 < "),
        pytest.param("esu", r"(x_first) >= ", r"\1 > ", marks=FULL),
        pytest.param("router", r"(east_chosen\[54:51\]) - ", r"\1 + ", marks=FULL),
    ],
)
def test_a_proof_fails_on_a_planted_fault(block, sound, faulty):
    files = block_sources(block, Config())
    text, count = re.subn(sound, faulty, files[f"syncomp_{block}.v"])
    assert count
    with pytest.raises(SyncompError, match="Assert failed"):
        prove(block, files | {f"syncomp_{block}.v": text})


@FULL
def test_mutants_are_caught(tmp_path):
    (planted, caught, _), _ = mutate("scu", 10, tmp_path)
    assert planted == 10
    assert caught >= 8
