"""Floorplans: their forecast, their search, and the images that they give."""

import numpy as np
import pytest

import sw_model
from hw.flow.simulate import Rtl
from sw_model.compiler.backend.choosing.candidates import PlanSearch
from sw_model.compiler.backend.cutting.arena import lifetimes
from sw_model.compiler.backend.floorplans import plans
from sw_model.compiler.backend.floorplans.floor import ABSENT, bare_floor, update
from sw_model.compiler.backend.floorplans.forecast import blank_slate, forecast
from sw_model.compiler.backend.floorplans.search import anneal
from sw_model.compiler.backend.floorplans.tables import Tabulator
from sw_model.compiler.backend.goals import LatencyGoal
from sw_model.compiler.backend.pieces import Encoder
from sw_model.compiler.backend.place import squarest_mesh
from sw_model.compiler.backend.target import Target
from sw_model.compiler.backend.tiles.plans import TilePlanner
from sw_model.compiler.backend.workload import Workload
from sw_model.compiler.driver import import_model
from tb.networks.random_graphs import RandomGraph
from tb.networks.small_models import chain, conv, error_of, narrow_resnet, noise
from tb.networks.spiking import float_run, random_network
from tb.support.chip import equals_golden
from tb.support.timing import TOLERANCE, model_error, profile_of

FULL = pytest.mark.full
ROOMY = 32_000
CROWDED_CHIP = dict(goal="latency", mesh=(8, 8), core_kb=16)
ODD_CHIP = dict(goal="latency", mesh=(9, 12))


def chain_on(columns, rows, strips=1):
    """A bare floor for an input and four convolutions. Its cells are numbered row by row."""
    graph = import_model(chain([1, 32, 48, 8], *[conv(32, 32, 3, 3, pads=[1] * 4)] * 4))
    target, counts = Target(), dict.fromkeys(graph.layers, strips)
    tabulator = Tabulator(graph, Workload(graph, target), Encoder(target), lifetimes(graph, True))
    places = np.array([(x, y) for y in range(rows) for x in range(columns)])
    return bare_floor(tabulator.layers(counts, len(places), ROOMY), tabulator.links(counts), places)


def outlook_of(cells, words=ROOMY):
    """With one cell for each layer, in a row of five."""
    floor = chain_on(5, 1)
    for layer, cell in enumerate(cells):
        floor.strip_at[layer, cell] = 0
        update(floor, layer)
    return forecast(floor, blank_slate(floor, words, step_length=1000))


def test_layers_work_at_once_only_on_cells_of_their_own():
    apart, together = outlook_of([0, 1, 2, 3, 4]), outlook_of([0] * 5)
    assert together.cycles >= together.serial_cycles
    assert apart.cycles < 0.4 * together.cycles


def test_a_layer_waits_for_states_that_it_shares():
    tables, cells = chain_on(5, 1).layers, [0, 1, 2, 1, 2]
    loaded, states = tables.loaded[1, 1], tables.states[1, 1]
    assert not outlook_of(cells, 2 * loaded + states + 1).lacking_words
    assert outlook_of(cells, 2 * loaded + states - 10).lacking_words >= 2 * 10
    # The third convolution's lanes are free, but it needs the words that the input has.
    cells = [0, 1, 2, 0, 3]
    tight = outlook_of(cells, tables.loaded[0, 1] + loaded + states + 1)
    assert not tight.lacking_words
    assert tight.cycles > 1.5 * outlook_of(cells).cycles


def test_cells_reach_three_cells_far():
    assert not outlook_of([0, 3, 0, 3, 4]).excess
    assert outlook_of([0, 4, 3, 3, 3]).excess


def test_the_search_lets_layers_work_at_once():
    floor = chain_on(6, 6, strips=2)
    outlook = anneal(floor, blank_slate(floor, ROOMY, 1000), seed=0)
    assert outlook.cycles < 0.4 * outlook.serial_cycles
    assert not outlook.excess


@pytest.mark.parametrize("seed", range(5))
def test_the_search_keeps_teams_whole_and_its_figures_true(seed, monkeypatch):
    monkeypatch.setattr("sw_model.compiler.backend.floorplans.search._ROUNDS", 2)
    monkeypatch.setattr("sw_model.compiler.backend.floorplans.search._LAST_HEAT", 100)
    floor = chain_on(6, 6, strips=2)
    outlook = anneal(floor, blank_slate(floor, ROOMY, 1000), seed)

    fresh = bare_floor(floor.layers, floor.links, floor.places)
    fresh.strip_at[:] = floor.strip_at
    for layer, own in enumerate(floor.strip_at):
        assert np.bincount(own[own != ABSENT]).tolist() == [floor.sizes[layer]] * 2
        update(fresh, layer)
    assert forecast(fresh, blank_slate(fresh, ROOMY, 1000)) == outlook


@FULL
def test_a_crowded_chip_is_faster_with_one(monkeypatch):
    model, x = narrow_resnet(side=12), noise(1, 64, 12, 12)
    error, image = error_of(model, x, **CROWDED_CHIP)
    assert error < 0.03
    monkeypatch.setattr(plans.Floorplanner, "plans", lambda *_: ())
    tiled = sw_model.compile_model(model, **CROWDED_CHIP)
    assert profile_of(image, x).cycles < 0.7 * profile_of(tiled, x).cycles


def test_other_plans_still_compete(monkeypatch):
    monkeypatch.setattr(TilePlanner, "plans", lambda *_: ())
    monkeypatch.setattr(plans, "_CROWDED", 0)
    search = PlanSearch(import_model(narrow_resnet(side=4, blocks=1)), Target((8, 8)), None)
    goal = LatencyGoal()
    floorplans, in_all = len(search._floorplanned(goal, None)), len(search.candidates(goal))
    assert 0 < floorplans < in_all


@pytest.mark.parametrize("cores", [64, 72, 75, 99])
def test_cells_need_no_larger_mesh_than_as_many_packed_cores(cores):
    places = plans.Floorplanner(None, Target((9, 11)), None, None)._cell_places(cores)
    assert 16 <= len(places) <= cores / 4
    assert (2 * (places.max(axis=0) + 1) <= squarest_mesh(cores, (9, 11))).all()


def test_a_roomy_chip_gets_no_search(monkeypatch):
    monkeypatch.setattr(plans, "Tabulator", None)
    image = sw_model.compile_model(narrow_resnet(side=2, blocks=1), goal="latency", mesh=(8, 8))
    assert image.steps


@pytest.fixture
def only_floorplans(monkeypatch):
    """Any network gets a search, however small it is. The list gains each plan that fits."""
    usual, found = PlanSearch.candidates, []

    def candidates(search, goal):
        found[:] = search._floorplanned(goal, cores_needed=None)
        return found or usual(search, goal)

    monkeypatch.setattr(PlanSearch, "candidates", candidates)
    monkeypatch.setattr(plans, "_CROWDED", 0)
    monkeypatch.setattr(plans, "_SEARCHES", 1)
    return found


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(n, marks=FULL) for n in range(6, 100))])
def test_random_graphs_are_exact(seed, only_floorplans):
    graph = RandomGraph(seed)
    image = sw_model.compile_model(graph.model, share_states=seed % 3 > 0, **ODD_CHIP)
    assert only_floorplans
    outputs = sw_model.run(image, graph.inputs).outputs
    for name, expected in graph.expected.items():
        np.testing.assert_array_equal(outputs[name], expected, strict=True)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(n, marks=FULL) for n in range(3, 30))])
def test_spiking_networks_are_exact(seed, only_floorplans):
    graph, order, options, inputs = random_network(seed, exact=True)
    image = sw_model.compile_model(graph, **options, **ODD_CHIP)  # One with a loop gets none.
    expected = [float_run(graph, order, x, **options) for x in inputs]
    np.testing.assert_array_equal(sw_model.run(image, inputs).outputs["output"], expected)


@FULL
def test_the_rtl_confirms_the_bits_and_the_cycles(only_floorplans, monkeypatch):
    monkeypatch.setattr(plans, "_SEARCHES", 4)
    image, x = sw_model.compile_model(narrow_resnet(side=12), **CROWDED_CHIP), noise(1, 64, 12, 12)
    assert only_floorplans
    counters = equals_golden(image, x, Rtl()).counters
    assert abs(model_error(profile_of(image, x), counters)) <= TOLERANCE
