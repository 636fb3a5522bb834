"""Random graphs with enough work to be timed. The benchmark uses seeds that no test does."""

from hw.flow.simulate import Rtl
from sw_model.formats.config import Config
from tb.networks.random_graphs import WEIGHTS, RandomGraph, on_tiny_cores

MESH = (3, 3)


class TimedGraph(RandomGraph):
    largest = 20_000

    def draw_input(self, samples):
        shape = (samples, self.between(1, 24), self.between(4, 24), self.between(4, 24))
        values = self.numbers(shape, 3)
        self.start_with(values * (self.rng.random(shape) < self.pick([0.1, 0.5, 1, 1])))


def timed_case(seed, lanes):
    """An image, its inputs and the hardware for it. The options go round with the seed."""
    graph = TimedGraph(seed, whole=False)
    is_plain = seed % 7 == 6
    image = on_tiny_cores(
        graph.model,
        MESH,
        smallest=[8, 256, 32][seed % 3],
        goal=["memory", "latency"][seed % 2],
        weights="int8" if is_plain else WEIGHTS[seed // 2 % len(WEIGHTS)],
        lanes=[lanes, lanes, lanes, 4][seed % 4],
        without=["int4", "sparse", "dilation", "windows"] * is_plain,
        sigma_delta=0 if seed % 5 == 4 else None,
    )
    return image, graph.inputs["x"], Rtl(config=Config(mesh=MESH, lanes=lanes), fit=False)
