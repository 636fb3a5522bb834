"""When the lanes take and start each beat."""

from typing import NamedTuple

from sw_model.formats.words import MEMORY_WORDS, QUAD, TOUCH_WORDS, Update, WeightFormat
from sw_model.jit import jitable
from sw_model.timing.banks import banks_of, buses_of, in_use, release, use
from sw_model.timing.rules import SAME_WORD, WRITE_DELAY
from sw_model.timing.state import RECENT_WORDS, Machine, Record

NO_WEIGHTS = -1  # as a beat's `weight_quad`: a list's beats carry their own
NO_QUAD = -2  # unlike any beat's `weight_quad`
_EVERY_LANE = (1 << QUAD) - 1


class Beat(NamedTuple):
    address: int
    mask: int  # a bit for each lane
    weight_quad: int
    format: int
    update: int
    ends_run: bool  # the next beat does not follow it


@jitable
def run_beat(machine: Machine, core: int, id_p: int, offered: int, beat: Beat) -> int:
    """Returns the cycle in which the beat enters the lanes, whose entrance holds two."""
    own, tally = machine.cores[core], machine.tallies[core, id_p]
    entered = max(offered, own.taken_before + 1)
    taken = _read_weights(machine, core, tally, max(entered + 1, own.started), beat)
    own.taken_before, own.taken = own.taken, taken

    words, word_count, is_whole = 0, 0, beat.update == Update.ADD
    for word in range(machine.lanes // QUAD):
        lanes = beat.mask >> QUAD * word & _EVERY_LANE
        words |= (lanes != 0) << word
        word_count += lanes != 0
        is_whole &= lanes == 0 or lanes == _EVERY_LANE
    banks = banks_of(machine, beat.address, words)
    banks_and_buses = banks | buses_of(machine, beat.address, words)

    started = max(taken + 1, _results_are_ready(machine, core, beat, words))
    last = machine.last_beats[core, beat.address & RECENT_WORDS - 1]
    last_write = last.started + WRITE_DELAY
    if started == last_write and last.address == beat.address:
        started += 1  # That word is being written.
    hazard_stalls = started - taken - 1
    is_same = (words, beat.address) == (last.whole_words, last.address)
    if is_whole and is_same and started < last_write:
        # It replaces the last beat, so it needs no read, and that one no write.
        release(machine.lanes_banks, core, last_write, banks_and_buses)
    else:
        while in_use(machine.lanes_banks, core, started) & banks:
            started += 1
        use(machine.lanes_banks, core, started, banks)
        tally.reads += word_count
        tally.writes += word_count
    use(machine.lanes_banks, core, started + WRITE_DELAY, banks_and_buses)
    for word in range(machine.lanes // QUAD):
        if words >> word & 1:
            last = machine.last_beats[core, beat.address + word & RECENT_WORDS - 1]
            last.started, last.address, last.whole_words = started, beat.address, words * is_whole
    machine.is_settled[core, beat.address % MEMORY_WORDS // TOUCH_WORDS] = False
    tally.beats += 1
    tally.fp16_beats += beat.format == WeightFormat.FP16
    tally.hazard_stalls += hazard_stalls
    tally.bank_stalls += started - max(entered + 1, own.started + 1) - hazard_stalls
    tally.last = started + WRITE_DELAY
    own.started = started
    return entered


@jitable
def _results_are_ready(machine: Machine, core: int, beat: Beat, words: int) -> int:
    """Results are forwarded only to a beat that starts at the same word, so that lanes match."""
    cycle, address = 0, beat.address
    for word in range(machine.lanes // QUAD):
        if words >> word & 1:
            last = machine.last_beats[core, address + word & RECENT_WORDS - 1]
            if last.address == address:
                cycle = max(cycle, last.started + SAME_WORD + (beat.update == Update.MULTIPLY))
            elif abs(last.address - address) < machine.lanes // QUAD:  # or else it is another word
                cycle = max(cycle, last.started + WRITE_DELAY + 1)
    return cycle


@jitable
def _read_weights(machine: Machine, core: int, tally: Record, cycle: int, beat: Beat) -> int:
    """One read brings the narrow weights of two beats, and the second reads ahead for a third."""
    own, words, quad = machine.cores[core], machine.lanes // QUAD, beat.weight_quad
    follows = quad == own.next_quad
    own.next_quad = NO_QUAD if beat.ends_run else quad + words
    if quad == NO_WEIGHTS:
        own.has_spare = own.has_read_ahead = 0
        return cycle

    shift = 0 if beat.format == WeightFormat.FP16 else 2 if beat.format == WeightFormat.INT4 else 1
    every_word = (1 << words) - 1
    if follows and own.has_spare:
        banks = banks_of(machine, (quad + words) >> shift, every_word)
        own.has_spare = 0
        own.has_read_ahead = not (beat.ends_run or in_use(machine.lanes_banks, core, cycle) & banks)
        if own.has_read_ahead:
            tally.reads += words
            use(machine.lanes_banks, core, cycle, banks)
        return cycle

    is_short = words > 1 and beat.mask <= _EVERY_LANE and not follows
    if not (follows and own.has_read_ahead):
        banks = banks_of(machine, quad >> shift, 1 if is_short else every_word)
        while in_use(machine.lanes_banks, core, cycle) & banks:
            cycle += 1
        use(machine.lanes_banks, core, cycle, banks)
        tally.reads += 1 if is_short else words
    # Weights that start late in their word leave less than a beat's worth of the read.
    starts_late = quad % 2 == 1 if shift == 1 else words == 1 and quad % 4 == 3
    own.has_spare = shift > 0 and not starts_late and not is_short
    own.has_read_ahead = 0
    return cycle
