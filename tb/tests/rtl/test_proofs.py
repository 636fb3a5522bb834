"""The proofs, the mutation run, and faults that they must catch."""

import pytest

from sw_model.errors import SyncompError
from tb.formal.prove import PROOFS, prove
from tb.mutation import mutate
from tb.support.faults import Swap

FULL = pytest.mark.full
LONG_PROOFS = ("scu", "scu_no_hit_detection", "esu", "router", "memory_16", "lanes")
LONG_PROOFS += ("bridge", "bridge_32", "control_bridge")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[FULL] * (name in LONG_PROOFS)) for name in PROOFS]
)
def test_proof(name):
    assertions, covers, _ = prove(name)
    assert assertions > 0
    assert covers > 0


@pytest.mark.parametrize(
    ("name", "swap"),
    [
        ("scu", Swap("event_valid", "$lt", "$le")),
        pytest.param("esu", Swap("beat_address", "$lt", "$le", through_registers=True), marks=FULL),
        pytest.param("router", Swap("east_out_ad_x", "$sub", "$add"), marks=FULL),
        ("memory", Swap("read_ready", "$or", "$and")),
        ("lanes", Swap("hazard", "$eq", "$ne", through_registers=True)),
        pytest.param(
            "control_bridge", Swap("idle", "$sub", "$add", through_registers=True), marks=FULL
        ),
    ],
    ids=["scu", "esu", "router", "memory", "lanes", "bridge"],
)
def test_a_proof_fails_on_a_planted_fault(name, swap):
    with pytest.raises(SyncompError, match="Assert failed"):
        prove(name, swap)


def test_a_fault_that_finds_no_operator_is_an_error():
    with pytest.raises(SyncompError, match="selection is empty"):
        prove("scu", Swap("event_valid", "$div", "$mul"))


@FULL
def test_mutants_are_caught(tmp_path):
    (planted, caught, _), _ = mutate("scu", 10, tmp_path)
    assert planted == 10
    assert caught >= 8
