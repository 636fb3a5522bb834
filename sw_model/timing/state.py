"""What the timer keeps, as NumPy records that compiled code can change. Times are in cycles."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sw_model.formats.numbers import Bools, Ints, Words
from sw_model.formats.words import AXONS_AT_HAND, GROUP_EVENTS

Record = Any  # one entry of a record array, whose fields are attributes

RECENT_CYCLES = 1024  # for which a core's use of its banks is kept
RECENT_WORDS = 4096  # a state word's last beat is kept under its address modulo this
QUEUE_DEPTH = 2
HISTORY = 16  # of the last events and words, for those that wait until one has left
HOST = -1  # as a sender's core
NOBODY = -1  # as a queue's number


class Station(IntEnum):
    """The queues of a tile: its router's inputs, the one before its ESU, and its SCU's output.

    The last two are the host port's, and are in use only on the first tile.
    """

    FROM_WEST = 0
    FROM_EAST = 1
    FROM_NORTH = 2
    FROM_SOUTH = 3
    FROM_CORE = 4
    CORE = 5
    SCU = 6
    FEEDER = 7
    HOST = 8


def _record(*names: str, **arrays: int) -> np.dtype:
    """Each name is a whole number, and each keyword an array of so many."""
    fields = [(name, np.int64, ()) for name in names]
    return np.dtype(
        fields + [(name, np.int64, (size,)) for name, size in arrays.items()], align=True
    )


QUEUE = _record(
    # The owner is the core that it leads to, or the sender that fills it.
    *("x", "y", "station", "owner"),
    # The cycles between two packets that enter it, and until one is offered. A bridge adds to both.
    *("pace", "latency"),
    # How many packets have entered it, and for how many it is not yet known when they leave.
    *("packets", "held"),
    # When the last one entered, and when the last two left.
    *("entered", "left", "left_before"),
    # When its head asked to go on, and the queue that is next in the same line.
    *("asked", "behind"),
    # The line of queues whose heads wait to enter this one.
    *("first_in_line", "last_in_line"),
    "router_free",  # of a core's queue: when the last packet from its router entered
)

# An event, with the place of the core that it is for.
PACKET = _record("x", "y", "id_p", "c_src", "x_min", "y_min")

# A name that ends in `_free` is the cycle from which that block can take more.
CORE = _record(
    # The descriptor cache: its two populations, when the last bundle of each left the merger, and
    # when it last read a kernel.
    *("newer_id", "older_id", "newer_free", "older_free", "looked_up"),
    # The merger's open bundle, if it has `members`. Those that share their beats have a `mask`.
    # `arrived` is when the first reached the ESU, and `joined` when the last was taken.
    *("merger_free", "members", "mask", "id_p", "x_min", "y_min", "lane_0", "joined", "arrived"),
    "row",  # of the open bundle's terms
    *("events", "list_words"),  # so far
    # Which planner is next, and when the last walk was taken from one.
    *("turn", "walk_taken", "walker_free"),
    # The list reader holds two walks, so a third waits until the `list_before` the last has ended.
    *("fetcher_free", "lists_free", "list_before"),
    # When the last two beats went on to read their states, and when the last one started. If the
    # next has its weights at `next_quad`, they may be the spare half of a read, or be read ahead.
    *("taken", "taken_before", "started", "has_spare", "has_read_ahead", "next_quad"),
    "write_free",  # the fire scan's write port
    kernels=GROUP_EVENTS,  # the addresses of the open bundle's descriptors
    merged=HISTORY,  # when the merger took each event
    row_free=HISTORY,  # when each row of terms was last used
    picked=HISTORY,  # when each word of a list was used up
    copy_free=4,  # for each planner: when it can be dealt an event
    plan_free=4,  # and when its last walk was taken
)

# The last beat on a state word: when and where it started, and its words if it added to all their
# lanes.
LAST_BEAT = _record("started", "address", "whole_words")

# What one population has received in a step. The stalls are those of the chip's counters.
TALLY = _record(
    *("events", "synapses", "beats", "hazard_stalls", "bank_stalls", "setup_stalls"),
    *("fp16_beats", "bundles", "list_words", "reads", "writes"),  # the last two are of SRAM words
    *("first", "last"),  # when its first event came, and when its last was written
)

# A window or an input that fires. `sends` is its place among the step's, and `core` is -1 for
# the host. `due` is when its command has arrived; the timer fills in the rest.
JOB = _record(
    *("core", "id_p", "y0", "x0", "channels", "rows", "columns", "order", "axons", "axon_count"),
    *("passes", "sends", "due", "next_job", "begun", "ended"),
    # What it has done. `hops` counts the routers that its events pass.
    *("scanned_neurons", "skipped_words", "axons_run", "hops", "reads", "writes"),
)

# A fire scan or the host's feeder, with its SCU.
SENDER = _record(
    # Its SCU's queue, its job, and how many of that job's neurons it has `scanned`, by what cycle.
    *("queue", "job", "neuron", "scanned"),
    "ring_free",  # the scan's multiply-add
    "word_has_sent",  # the feeder has sent a value of this word, in this run of its inner loop
    # The block of memory that the scan is in, and whether it has been there from its first word.
    *("block", "covers_block", "is_skipping"),
    # The SCU's neuron and axon, when it `fetched` that, the `time` it is at, and its count so far.
    *("x", "y", "c", "axon", "fetched", "time", "firings"),
    done=8,  # when the SCU finished each of the last firings
    ran=AXONS_AT_HAND,  # and when it took each of the last axons
)


class Machine(NamedTuple):
    """The whole chip. Most arrays have a row for each core."""

    lanes: int
    rows: int  # of the mesh
    memories: Words  # one more row holds the axons of the host's feeds
    cores: Record
    queues: Record  # by column, row and Station
    packets: Record  # [queues, QUEUE_DEPTH]
    agenda: Ints
    lanes_banks: Ints  # [cores, RECENT_CYCLES]: the banks that the lanes use in a cycle
    other_banks: Ints  # and those that the ESU, the SCU and the scan use
    last_beats: Record  # [cores, RECENT_WORDS]
    is_settled: Bools  # [cores, blocks of TOUCH_WORDS]
    tallies: Record  # [cores, populations]


class StepWork(NamedTuple):
    jobs: Record
    sends: Bools  # of all jobs, each by channel, row and column
    senders: Record
    held_until: int  # no event enters the mesh before the step's triggers have gone out
