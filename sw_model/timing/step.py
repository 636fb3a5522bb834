"""Times one step. It follows all senders and all packets, the earliest first."""

from sw_model.formats.words import AXONS_AT_HAND, HOST_ID, Event, Firing
from sw_model.golden.scu import scu
from sw_model.jit import jitable
from sw_model.timing.agenda import plan, take_earliest
from sw_model.timing.banks import read_word
from sw_model.timing.esu import NEVER, close_bundle
from sw_model.timing.mesh import ask_to_go_on, let_into_core, offer
from sw_model.timing.rules import (
    HOST_SCU_JOBS,
    HOST_SCU_LATENCY,
    READ_LATENCY,
    SCAN_START,
    SCU_LATENCY,
    SCU_NEURONS,
)
from sw_model.timing.scan import find_firing, scan_latency
from sw_model.timing.state import HOST, Machine, Record, Station, StepWork

NO_JOB = -1
_NO_AXON = -1


@jitable
def time_step(machine: Machine, work: StepWork) -> int:
    """Returns the cycle in which the last block is done."""
    for number in range(len(work.senders)):
        sender = work.senders[number]
        _begin_job(work.jobs[sender.job], sender)
        sender.axon = _NO_AXON
        machine.queues[sender.queue].owner = number
        plan(machine.agenda, sender.scanned, sender.queue)

    while machine.agenda[0]:
        cycle, number = take_earliest(machine.agenda)
        queue = machine.queues[number]
        if queue.station == Station.CORE:
            let_into_core(machine, number)
        elif queue.held:
            ask_to_go_on(machine, number, cycle)
        else:
            _make_event(machine, work, work.senders[queue.owner])
    return _end_of(machine, work)


@jitable
def _make_event(machine: Machine, work: StepWork, sender: Record) -> None:
    """The sender's last event has left. It goes on until it has another, or is done."""
    queue = machine.queues[sender.queue]
    if sender.axon != _NO_AXON:
        sender.time = queue.left
    while not queue.held and (_next_axon(work, sender) or _next_firing(machine, work, sender)):
        _run_axon(machine, work, sender)


@jitable
def _next_axon(work: StepWork, sender: Record) -> bool:
    """Returns whether the neuron that the SCU is at has another."""
    if sender.axon == _NO_AXON:
        return False
    sender.axon += 1
    if sender.axon < work.jobs[sender.job].axon_count:
        sender.time += 1
        return True
    sender.done[sender.firings % len(sender.done)] = sender.time
    sender.firings += 1
    return False


@jitable
def _begin_job(job: Record, sender: Record) -> None:
    """The host sends its SCU a command and the axons first."""
    job.begun = max(job.due, sender.scanned)
    sender.scanned = job.begun + (2 + job.axon_count if job.core == HOST else SCAN_START)
    sender.neuron = sender.word_has_sent = sender.is_skipping = 0


@jitable
def _next_firing(machine: Machine, work: StepWork, sender: Record) -> bool:
    """Brings the sender's next firing neuron to its SCU. Returns whether there is one yet."""
    while True:
        job = work.jobs[sender.job]
        if not find_firing(machine, work, sender):
            if sender.neuron < job.channels * job.rows * job.columns:
                sender.axon = _NO_AXON
                plan(machine.agenda, sender.scanned, sender.queue)
                return False
            sender.scanned = max(sender.scanned, sender.ring_free - job.passes) + scan_latency(job)
            job.ended = max(sender.scanned, sender.time)
            if job.next_job == NO_JOB:
                return False
            if job.core == HOST:
                sender.scanned = job.ended + 1
            sender.job = job.next_job
            _begin_job(work.jobs[sender.job], sender)
        elif job.axon_count:
            # The scan stands still while the queues before and within the SCU are full.
            is_host = job.core == HOST
            room = SCU_NEURONS + (HOST_SCU_JOBS if is_host else 1) // job.axon_count
            fired = sender.scanned + scan_latency(job)
            taken = max(fired, sender.done[(sender.firings - room) % len(sender.done)])
            sender.scanned += taken - fired
            sender.ring_free += taken - fired
            sender.time = max(
                sender.time + 1, taken + (HOST_SCU_LATENCY if is_host else SCU_LATENCY)
            )
            sender.axon = 0
            return True


@jitable
def _run_axon(machine: Machine, work: StepWork, sender: Record) -> None:
    job = work.jobs[sender.job]
    address = job.axons + sender.axon
    if job.core != HOST and (job.axon_count > AXONS_AT_HAND or job.axons_run < job.axon_count):
        # An axon is read once the one that had its slot has been run.
        slot = job.axons_run % AXONS_AT_HAND
        asked = sender.ran[slot] + 1 if job.axons_run >= AXONS_AT_HAND else sender.time - 1
        sender.fetched = read_word(machine, job.core, max(sender.fetched + 1, asked), address)
        sender.time = max(sender.time, sender.fetched + READ_LATENCY + 2)
        sender.ran[slot] = sender.time - 1
        job.reads += 1
    job.axons_run += 1
    firing = Firing(sender.x, sender.y, sender.c, 0, address, 1)
    scu(firing, machine.memories[job.core], True, _send, (machine, work, sender))


@jitable
def _send(source: tuple[Machine, StepWork, Record], event: Event) -> None:
    machine, work, sender = source
    work.jobs[sender.job].hops += offer(machine, sender.queue, sender.time, work.held_until, event)


@jitable
def _end_of(machine: Machine, work: StepWork) -> int:
    end = machine.queues[Station.HOST.value].left
    for number in range(len(work.jobs)):
        end = max(end, work.jobs[number].ended)
    for core in range(len(machine.cores)):
        if machine.cores[core].members:
            close_bundle(machine, core, NEVER)
        for id_p in range(HOST_ID):
            end = max(end, machine.tallies[core, id_p].last)
    return end
