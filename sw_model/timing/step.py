"""Times one step. Of all its senders, the one that is furthest behind runs its next axon."""

from sw_model.formats.words import HOST_ID, Event, Firing
from sw_model.golden.jit import jitable, jitable_apart
from sw_model.golden.scu import scu
from sw_model.timing.banks import read_word
from sw_model.timing.esu import close_bundle
from sw_model.timing.mesh import HOST, deliver
from sw_model.timing.rules import PATIENCE, SCAN_START, SCU_LATENCY
from sw_model.timing.scan import find_firing, scan_latency
from sw_model.timing.state import Machine, Record, StepWork

NO_JOB = -1


@jitable
def time_step(machine: Machine, work: StepWork) -> int:
    """Returns the cycle in which the last block is done."""
    count = 0
    for number in range(len(work.senders)):
        sender = work.senders[number]
        _begin_job(work.jobs[sender.job], sender)
        if _next_firing(machine, work, sender):
            work.heap[count] = number
            count += 1
    for place in range(count // 2, -1, -1):
        _sink(work, place, count)

    while count:
        sender = work.senders[work.heap[0]]
        _run_axon(machine, work, sender)
        if sender.axon == work.jobs[sender.job].axon_count:
            sender.done[sender.firings % len(sender.done)] = sender.time
            sender.firings += 1
            if not _next_firing(machine, work, sender):
                count -= 1
                work.heap[0] = work.heap[count]
        _sink(work, 0, count)
    return _end_of(machine, work)


@jitable
def _sink(work: StepWork, place: int, count: int) -> None:
    """Restores the heap, in which no sender is later than its two children."""
    heap, senders = work.heap, work.senders
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and senders[heap[child + 1]].time < senders[heap[child]].time:
            child += 1
        if senders[heap[place]].time < senders[heap[child]].time:
            return
        heap[place], heap[child] = heap[child], heap[place]
        place = child


@jitable
def _begin_job(job: Record, sender: Record) -> None:
    """The host sends its SCU a command and the axons first."""
    job.begun = max(job.due, sender.scanned)
    sender.scanned = job.begun + (2 + job.axon_count if job.core == HOST else SCAN_START)
    sender.neuron = sender.is_busy = 0


@jitable_apart
def _next_firing(machine: Machine, work: StepWork, sender: Record) -> bool:
    """Brings the sender's next firing neuron to its SCU. Returns whether there is one."""
    while True:
        job = work.jobs[sender.job]
        if not find_firing(machine, work, sender):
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
            room = 2 + 3 // job.axon_count + (job.core != HOST)
            fired = sender.scanned + scan_latency(job)
            taken = max(fired, sender.done[(sender.firings - room) % len(sender.done)])
            sender.scanned += taken - fired
            sender.ring_free += taken - fired
            sender.time = max(sender.time + 1, taken + SCU_LATENCY)
            sender.axon = 0
            return True


@jitable
def _run_axon(machine: Machine, work: StepWork, sender: Record) -> None:
    job = work.jobs[sender.job]
    address = job.axons + sender.axon
    if job.core != HOST and job.axon_count > 1:  # the SCU keeps a single axon
        # It reads two axons ahead, which hides a busy bank while events are held up.
        asked = max(sender.fetched + 1, sender.time - SCU_LATENCY - (2 if sender.axon else 0))
        sender.fetched = read_word(machine, job.core, asked, address)
        sender.time = max(sender.time, sender.fetched + 2)
    firing = Firing(sender.x, sender.y, sender.c, 0, address, 1)
    scu(firing, machine.memories[job.core], True, _send, (machine, work, sender))
    sender.axon += 1
    sender.time += sender.axon < job.axon_count


@jitable
def _send(source: tuple[Machine, StepWork, Record], event: Event) -> None:
    machine, work, sender = source
    job = work.jobs[sender.job]
    sent = deliver(machine, job.core, sender.time, work.held_until, event)
    job.held_up += sent - sender.time
    sender.time = sent


@jitable
def _end_of(machine: Machine, work: StepWork) -> int:
    end = machine.to_host[0].left
    for number in range(len(work.jobs)):
        end = max(end, work.jobs[number].ended)
    for core in range(len(machine.cores)):
        if machine.cores[core].mask:
            close_bundle(machine, core, machine.cores[core].joined + PATIENCE + 1)
        for id_p in range(HOST_ID):
            end = max(end, machine.tallies[core, id_p].last)
    return end
