"""Each goal offers its plans, and the back end takes the first that fits."""

import pytest

import sw_model
from sw_model.compiler.backend.cutting.packing import TIGHT_PACKINGS, Packing
from sw_model.compiler.backend.cutting.spread import Spread
from sw_model.compiler.backend.goals import Goal, LatencyGoal, MemoryGoal, Misfit
from sw_model.compiler.backend.target import Target
from sw_model.compiler.driver import compile_graph, import_model
from sw_model.compiler.options import CompileOptions
from sw_model.errors import DoesNotFit
from sw_model.formats.words import Feature
from syncomp.example import MODEL


class Offering(Goal):
    def __init__(self, *plans):
        self._plans = plans

    def plans(self, graph, target):
        yield from self._plans


def test_tight_packings_need_shared_states():
    graph = import_model(MODEL)
    assert list(MemoryGoal().plans(graph, Target())) == [Packing(True), *TIGHT_PACKINGS]
    assert list(MemoryGoal(share_states=False).plans(graph, Target())) == [Packing(False)]


def test_the_memory_goal_goes_on_only_after_a_near_miss():
    def gives_up(*cores):
        return MemoryGoal().gives_up([Misfit("", count) for count in cores], Target((10, 10)))

    assert not gives_up(200, 200)
    assert gives_up(200, 200, 200)
    assert not gives_up(200, 105, 200)
    assert MemoryGoal().gives_up([Misfit("it could not be cut")], Target())


def test_the_latency_goal_tries_the_mesh_then_a_corner_then_the_memory_goal():
    goal = LatencyGoal(share_states=False)
    plans = goal.plans(import_model(MODEL), Target((12, 12)))
    assert [plan.cores for plan in plans if not plan.striped] == [144, 64]
    assert goal.fallback() == MemoryGoal(share_states=False)


def test_a_new_goal_needs_only_its_plans():
    def compiled(mesh, *plans):
        options = CompileOptions(Target(mesh, core_kb=2, features=Feature(0)), Offering(*plans))
        return compile_graph(import_model(MODEL), options)

    image = compiled((12, 12), Spread(cores=1), Packing(True), Spread(cores=64))
    assert image.to_bytes() == sw_model.compile_model(MODEL, core_kb=2, without=["all"]).to_bytes()
    with pytest.raises(DoesNotFit, match=f"needs {len(image.cores)} cores"):
        compiled((1, 1), Spread(cores=1), Packing(True))
