"""What a profile holds."""

from dataclasses import dataclass
from typing import NamedTuple

from sw_model.formats.numbers import Floats, Ints

# All that a lane can spend a cycle on, besides a synapse.
WAITS = {
    "narrow beats": "the beat had no weight for this lane",
    "hazards": "a beat needed the result of one just before it",
    "banks": "a beat's weights or states lay in a busy bank",
    "set-up": "the ESU was preparing an event",
    "input": "the host was writing an input into a core",
    "senders": "a fire scan, an SCU or the mesh had yet to bring an event, or to finish",
    "barrier": "this core had done its share, and waited for others and for the host's next step",
    "idle cores": "this core got no event in the step",
}


@dataclass(frozen=True)
class LayerProfile:
    events: int  # that it received
    sparsity: float  # the share of its own neurons that sent nothing
    synapses: int
    cycles: int  # its share of the steps
    lane_use: float  # of all cores' lanes, in those cycles
    waits: dict[str, float]  # the rest of the lanes' time, by the names in WAITS
    picojoules: dict[str, float]  # an estimate, by block


class Stint(NamedTuple):
    """In one step, a core fires a window of a layer, or receives events for it."""

    core: int  # or HOST
    layer: str
    begun: int
    ended: int
    events: int = 0
    synapses: int = 0


class Timeline(NamedTuple):
    """One frame. Its times are counted from its own start."""

    step_ends: list[int]
    firing: list[Stint]
    receiving: list[Stint]


@dataclass(frozen=True)
class Profile:
    """All is totalled over the frames, but for the `timeline`, which is the last frame's."""

    lanes: int
    places: list[tuple[int, int]]  # of the cores
    frames: int
    cycles: int
    estimated_cycles: int  # the cost model's. They differ from `cycles` if those were measured
    layers: dict[str, LayerProfile]
    timeline: Timeline
    packets: Ints  # [columns, rows, Station]: how many have passed each queue
    chip: tuple[int, ...]  # the columns and rows of one, if the mesh is made of several
    crossings: int  # how often an event has passed from one chip to another
    core_use: Floats  # for each core, the share of its lanes' time that went on synapses

    @property
    def synapses(self) -> int:
        return sum(layer.synapses for layer in self.layers.values())

    @property
    def picojoules(self) -> dict[str, float]:
        """An estimate, by block."""
        by_layer = [layer.picojoules for layer in self.layers.values()]
        return {block: sum(own[block] for own in by_layer) for block in by_layer[0]}

    @property
    def lane_use(self) -> float:
        return self.synapses / (self.cycles * self.lanes * len(self.places))

    @property
    def waits(self) -> dict[str, float]:
        layers = self.layers.values()
        return {
            wait: sum(layer.waits[wait] * layer.cycles for layer in layers) / self.cycles
            for wait in WAITS
        }
