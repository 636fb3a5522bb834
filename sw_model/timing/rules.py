"""The hardware's rates and latencies in cycles, with all its features.

The timer applies them to single events. The mapper applies them to expected numbers of events,
to find the few plans that are worth timing.
"""

from sw_model.formats.words import Activation, Model

# The memory.
BANKS = 8  # for every four lanes
READ_LATENCY = 3

# The lanes.
SAME_WORD = 4  # from one beat to the next on the same states. One that multiplies takes 1 more
WRITE_DELAY = 10  # from a beat's start to its write. Until then, its results are forwarded

# The ESU.
PLANNING = 4  # for each event or bundle. Every four lanes have a planner
LIST_WORDS_AHEAD = 4
# A list meets more bank conflicts than a dense kernel, and its border entries take cycles too.
CYCLES_AN_ENTRY = 1.25

# The fire scan and the SCU.
SCAN_START = 22  # from a trigger's arrival to the first read of a state
PASS = 6  # the latency of each pass of a neuron
SCU_NEURONS = 2  # that wait in its queue
SCU_LATENCY = 2
HOST_SCU_LATENCY = 3
HOST_SCU_JOBS = 3  # axons that it has begun

# The host port.
HOLD = 2  # from a step's last trigger until events may enter the mesh
BARRIER = 11  # from when the last block is done to the next step's first command

# Joined chips.
BRIDGE = 6  # a word's latency, besides a cycle for each flit
SURVEY = 12  # a chip's own part in a round
ROUNDS = 1.5  # from the end of a step's work to the end of the first quiet round, on average
TALLIES = 3  # that a chip sends in those rounds

# What a step takes besides its work and its triggers: the barrier, and the latency of each block.
STEP = 70


def passes(activation: int, model: int, decays: bool) -> int:
    """How often a firing neuron goes through the scan's multiply-add."""
    count = 1 + int(activation != Activation.CLIP) + int(decays)
    if model == Model.MULTI_SPIKING:
        return count + 2
    return count + int(model == Model.DELTA or model == Model.SPIKING)


def loading(words: int, full_words: int) -> int:
    """A word takes one packet, or two if it is full: if the last of its four values is not zero."""
    return words + full_words
