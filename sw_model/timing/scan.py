"""When a fire scan, or the host's feeder, comes to the next neuron that sends."""

from sw_model.formats.words import (
    MEMORY_WORDS,
    PIXELS_IN_TURN,
    QUAD,
    TOUCH_WORDS,
    Directory,
    Model,
    Order,
    Population,
    Reset,
    quads,
)
from sw_model.golden.words import read
from sw_model.jit import jitable
from sw_model.timing.banks import banks_of, buses_of, read_word, wait_for
from sw_model.timing.rules import PASS, READ_LATENCY
from sw_model.timing.state import HOST, Machine, Record, StepWork

_CYCLES_AHEAD = 16  # Beyond these, it is not yet known which banks the lanes will want.
_NEW_BLOCK = 2  # cycles until it is known whether a block was touched
_WRITES_AHEAD = 3  # that can wait before the scan must


@jitable
def scan_latency(job: Record) -> int:
    """From a neuron's reads to its firing."""
    return 0 if job.core == HOST else READ_LATENCY + 1 + PASS * job.passes


@jitable
def find_firing(machine: Machine, work: StepWork, sender: Record) -> bool:
    """Moves on to the job's next neuron that sends, if one comes soon. `scanned` says how far."""
    job = work.jobs[sender.job]
    pixels, in_turn = job.rows * job.columns, PIXELS_IN_TURN[job.order]
    horizon = sender.scanned + _CYCLES_AHEAD
    while sender.neuron < pixels * job.channels and sender.scanned < horizon:
        stretch, rest = divmod(sender.neuron, in_turn * job.channels)
        c, turn = divmod(rest, min(in_turn, pixels - stretch * in_turn))
        pixel = stretch * in_turn + turn
        sender.y, sender.x = job.y0 + pixel // job.columns, job.x0 + pixel % job.columns
        sender.c = c
        sends = bool(work.sends[job.sends + c * pixels + pixel])
        if job.core == HOST:
            _feed_value(job, sender, sends)
        else:
            _scan_neuron(machine, job, sender, turn, sends)
        if sends:
            return True
    return False


@jitable
def _feed_value(job: Record, sender: Record, sends: bool) -> None:
    """Zeros are free, unless they are all that a word has of one run of the inner loop."""
    sender.neuron += 1
    inner_loop = job.channels if job.order == Order.BY_PIXEL else job.columns
    ends_run = sender.neuron % QUAD == 0 or sender.neuron % inner_loop == 0
    if sends or (ends_run and not sender.word_has_sent):
        sender.scanned += 1
    sender.word_has_sent = (sender.word_has_sent or sends) and not ends_run


@jitable
def _scan_neuron(machine: Machine, job: Record, sender: Record, turn: int, sends: bool) -> None:
    core, memory, c = job.core, machine.memories[job.core], sender.c
    population, directory = (
        read(Population, memory, 2 * job.id_p),
        read(Directory, memory, 2 * job.id_p + 1),
    )
    address = (
        population.start + sender.y * directory.pitch + sender.x * quads(population.d) + c // QUAD
    )
    by_pixel, begun = job.order == Order.BY_PIXEL, sender.scanned
    if by_pixel and population.settles and c % QUAD == 0:
        is_settled = _follow_blocks(machine, job, sender, population, address)
        if is_settled and not sends:
            if not sender.is_skipping and job.scanned_neurons:  # those must first be done
                sender.scanned = max(sender.scanned, sender.ring_free) + scan_latency(job)
            sender.is_skipping = 1
            sender.neuron += min(QUAD, job.channels - c)
            sender.scanned += 1
            job.skipped_words += 1
            return
    sender.is_skipping = 0
    job.scanned_neurons += 1

    is_delta, to_sent = population.model == Model.DELTA, quads(job.channels)
    states = tables = begun
    if not by_pixel or c % QUAD == 0:
        for n in range(1 + is_delta):
            states = read_word(machine, core, states + 1, address + n * to_sent)
            job.reads += 1
    if turn == 0:
        values = directory.block + population.axon_count + c * population.channel_words
        for n in range(population.channel_words):
            tables = read_word(machine, core, tables + 1, values + n)
            job.reads += 1
    # The ring of multiply-adds takes a few neurons at once, which makes up for a late read.
    sender.ring_free = max(sender.ring_free, begun) + job.passes
    sender.scanned = max(states, tables, begun + 1, sender.ring_free - PASS * (job.passes - 1))
    sender.neuron += 1

    ends_word = c % QUAD == QUAD - 1 or c == job.channels - 1
    if population.model >= Model.INTEGRATOR or (ends_word and population.reset != Reset.KEEP):
        _write(machine, job, sender, address)
    if is_delta and sends:
        _write(machine, job, sender, address + to_sent)


@jitable
def _write(machine: Machine, job: Record, sender: Record, address: int) -> None:
    job.writes += 1
    own, latency = machine.cores[job.core], scan_latency(job)
    banks = banks_of(machine, address, 1) | buses_of(machine, address, 1)
    own.write_free = wait_for(
        machine, job.core, max(own.write_free, sender.scanned + latency) + 1, banks
    )
    sender.scanned = max(sender.scanned, own.write_free - latency - _WRITES_AHEAD)


@jitable
def _follow_blocks(
    machine: Machine, job: Record, sender: Record, population: Population, address: int
) -> bool:
    """Settles each block that the sweep has gone through. Returns whether that of `address` is."""
    block = address % MEMORY_WORDS // TOUCH_WORDS
    jumps = job.columns != population.w and sender.x == job.x0 and sender.c == 0
    if sender.neuron == 0 or jumps:
        sender.covers_block = 0
    elif block != sender.block:
        machine.is_settled[job.core, sender.block] |= sender.covers_block == 1
        sender.covers_block = 1
        sender.scanned += _NEW_BLOCK
    sender.block = block
    return machine.is_settled[job.core, block]
