"""Faults in an SoC, with the real C driver on the real RTL: a wrong result is never called OK."""

from dataclasses import replace

import numpy as np
import pytest

from sw_model import compile_model
from sw_model.formats.commands import Command, LoadCommand, Op, guarded_end
from sw_model.formats.registers import Control, EndBody, Flags, Notes, Status
from sw_model.formats.words import Kind, Packet, Population
from sw_model.image.streams import frame_stream
from syncomp.example import MODEL
from tb.networks.layers import convolution
from tb.soc.campaign import FAULTS, Campaign, networks
from tb.soc.direct import HARDWARE, TLAST, Firmware, Outcome, Soc

OK, CHIP_ERROR, TIME_OUT = Outcome.OK, Outcome.CHIP_ERROR, Outcome.TIME_OUT
ERRORS = Flags(overflow=1).pack() - 1
SOFT_RESET = Control(soft_reset=1).pack()
DEPTHS = pytest.mark.parametrize("depth", [1, 16, 64])


@pytest.fixture
def network():
    return networks()[0]


@pytest.fixture
def damaged(network):
    """A sound stream of an image whose first population is missing."""
    first, *others = network.image.cores
    words = first.words.copy()
    words[0] = replace(Population.unpack(words[0]), w=0).pack()
    return Firmware(replace(network.image, cores=(replace(first, words=words), *others)))


def ends(soc):
    return [EndBody.unpack(word) for word in soc.sent if Packet.unpack(word).kind == Kind.END]


def is_golden(soc, network, number=0):
    return soc.gives(network, network.frames[number], network.answers[number])


def loaded(network, **settings):
    soc = Soc(**settings)
    assert soc.load(network) == OK
    return soc


def cycles_of_a_frame(soc, network):
    start = soc.counts.cycles
    assert is_golden(soc, network)
    return soc.counts.cycles - start


@pytest.mark.parametrize("seed", range(4))
def test_a_thousand_faults(seed):
    campaign = Campaign(seed)
    for _ in range(250):
        campaign.one_fault()
    campaign.finish()
    for fault in FAULTS:
        failures = sum(
            n for (own, end), n in campaign.outcomes.items() if own == fault and end != OK
        )
        assert failures >= 15, campaign.outcomes


def test_an_error_outlasts_its_acknowledgement(network, damaged):
    soc = Soc()
    soc.install_eager_handler()
    assert soc.load(damaged) == CHIP_ERROR
    assert soc.run(damaged, network.frames[0])[0] == CHIP_ERROR
    soc.stream(frame_stream(network.image, network.frames[0]), settle=2000)
    assert soc.read("flags") == 0
    assert not soc.counts.irq
    soc.stream([Op.END], settle=50)
    missing = Flags(no_population=1).pack()
    assert [end.flags & missing for end in ends(soc)[-3:]] == [missing] * 3
    assert soc.read("errors") & missing
    assert soc.read("events_low") > 0 == soc.read("synapses_low")  # no event reached a core
    assert soc.load(network) == OK
    assert soc.read("errors") == 0
    assert is_golden(soc, network)


def test_an_overflow_outlasts_its_acknowledgement():
    image = compile_model(convolution(4, 4, 3, side=4)[0], core_kb=HARDWARE.core_kb)
    soc = loaded(firmware := Firmware(image))
    soc.install_eager_handler()
    largest = np.full(64, 0x7BFF, np.uint16)
    outcomes = [soc.run(firmware, frame)[0] for frame in (largest, largest * 0)]
    assert outcomes == [Outcome.OVERFLOW, OK]


@DEPTHS
def test_no_call_takes_the_words_of_one_that_timed_out(depth, network):
    soc = loaded(network, in_depth=depth, out_depth=depth)
    soc.set(patience=3)
    assert soc.run(network, network.frames[0])[0] == TIME_OUT
    soc.set(patience=4000)
    assert [soc.run(network, frame)[0] for frame in network.frames] == [CHIP_ERROR] * 3
    assert soc.clear(network) == CHIP_ERROR
    assert soc.reset() == OK
    assert is_golden(soc, network, 1)


def test_no_call_takes_the_words_of_a_frame_that_was_sent_without_it(network):
    soc = loaded(network, in_depth=4096, out_depth=4096)
    soc.stream(frame_stream(network.image, network.frames[0]))
    assert soc.run(network, network.frames[1])[0] == CHIP_ERROR


def test_a_frame_that_is_under_way_does_not_erase_a_failure_of_the_last(network):
    soc = loaded(network)
    assert soc.run_past_damaged_replies(network, network.frames[0]) == [CHIP_ERROR] * 2
    assert soc.run(network, network.frames[0])[0] == CHIP_ERROR
    assert soc.reset() == OK
    assert is_golden(soc, network)


@pytest.mark.parametrize("which", [2, 3], ids=["spiking", "video"])
def test_lasting_states_never_run_on_after_a_failure(which):
    soc = loaded(network := networks()[which])
    assert is_golden(soc, network)
    soc.schedule("abort_at", 100)
    assert soc.run(network, network.frames[1])[0] == Outcome.ABORTED
    assert soc.run(network, network.frames[1])[0] == CHIP_ERROR
    assert soc.reset() == OK
    assert all(is_golden(soc, network, number) for number in range(3))


def test_nothing_runs_on_after_a_reset_from_elsewhere():
    soc = loaded(network := networks()[2])
    soc.schedule("soft_reset_at", 100)
    assert soc.run(network, network.frames[0])[0] != OK
    assert soc.run(network, network.frames[0])[0] == CHIP_ERROR
    soc.hard_reset()
    assert soc.run(network, network.frames[0])[0] == CHIP_ERROR
    soc.stream(network.load_words, settle=500)  # as a DMA engine would load it
    assert is_golden(soc, network)


def test_a_flipped_bit_in_any_command_raises_a_flag_and_the_frame_ends(network):
    """Without the driver. Bit 63 is left out: it only turns the command's checks off."""
    frame = frame_stream(network.image, network.frames[0]).tolist()
    words, soc = [*network.load_words, *frame], Soc(in_depth=64, out_depth=64)
    first_fire = sum(1 + len(core.words) for core in network.image.cores) + 1
    commands = (0, first_fire - 1, first_fire, len(network.load_words), len(words) - 1)
    for place, bit in ((place, bit) for place in commands for bit in range(63)):
        assert soc.reset() == OK
        before = len(ends(soc))
        soc.stream([*words[:place], words[place] ^ 1 << bit, *words[place + 1 :]], settle=4000)
        reported = [end.flags & ERRORS for end in ends(soc)[before:]]
        assert reported and all(reported), (place, bit)
        assert soc.read("flags") & ERRORS


def test_a_flipped_bit_in_any_loaded_word_fails_the_load(network):
    soc = Soc(in_depth=4)
    for place in range(1, len(network.load_words)):
        soc.flip([(place, place * 7 % 63)])
        assert soc.load(network) == CHIP_ERROR, place
    soc.flip([(5, 0)])
    assert soc.load(network) == CHIP_ERROR
    assert soc.read("errors") == Flags(bad_command=1, bad_crc=1).pack()


def test_a_flipped_bit_in_a_frames_axon_fails_the_frame(network):
    soc, (feed, *_) = loaded(network), network.image.feeds
    place = frame_stream(network.image, network.frames[0]).tolist().index(int(feed.axons[0]))
    soc.flip([(place, 0)])
    assert soc.run(network, network.frames[0])[0] == CHIP_ERROR


@DEPTHS
def test_recovery_from_any_cycle_of_a_frame(depth, network):
    soc = loaded(network, in_depth=depth, out_depth=depth)
    cycles = cycles_of_a_frame(soc, network)
    for cycle in range(1, cycles - 20, cycles // 36):
        soc.schedule("abort_at", cycle)
        assert soc.run(network, network.frames[1])[0] == Outcome.ABORTED
        assert soc.load(network) == OK, cycle
        assert is_golden(soc, network), cycle


def test_recovery_without_the_driver(network):
    """As docs/integration.md tells it."""
    soc = loaded(network, in_depth=4096, out_depth=4096)
    soc.set(in_stalls_at=1)
    soc.stream(
        [*frame_stream(network.image, network.frames[0]), LoadCommand(Op.LOAD, count=99).pack()]
    )
    soc.write("notes", Notes(tag=77).pack())
    soc.write("control", Control(soft_reset=1, discard=1).pack())
    soc.mend()
    before = len(soc.sent)
    soc.stream([guarded_end(tag=77)], settle=500)
    assert [EndBody.unpack(word) for word in soc.sent[before:]] == [EndBody(0, 77, after_reset=1)]
    assert (soc.read("flags"), soc.read("status")) == (0, Status(idle=1).pack())


def test_results_that_are_cut_short_get_tlast(network):
    soc = loaded(network, in_depth=4096, out_depth=1)
    before = len(soc.sent)
    soc.stream(frame_stream(network.image, network.frames[0]))
    soc.wait(3000)
    soc.write("control", SOFT_RESET)
    soc.stream([], settle=100)
    first, *others = soc.sent[before:]
    assert Packet.unpack(first).kind == Kind.RESULT
    last = next(word for word in others if word & TLAST)
    assert EndBody.unpack(last) == EndBody(Flags(bad_command=1).pack(), after_reset=1)


def test_memory_can_be_read_after_an_error(network):
    soc = loaded(network)
    soc.stream([Command().pack() | 15, Op.END], settle=50)
    assert soc.read("flags") & ERRORS
    for core in network.image.cores:
        places = [0, len(core.words) - 1]
        assert [soc.peek(core.x, core.y, at) for at in places] == core.words[places].tolist()


@pytest.mark.parametrize("place", [(2, 0, 0), (0, 1, 0), (15, 15, 0), (1, 0, HARDWARE.words)])
def test_a_peek_at_what_is_not_there_halts_nothing(place, network):
    soc = loaded(network)
    assert soc.peek(0, 0, 0) != 0 == soc.peek(*place)
    assert soc.read("flags") == 0
    assert Status.unpack(soc.read("status")).peek_failed
    assert is_golden(soc, network)
    soc.peek(1, 0, HARDWARE.words - 1)
    assert not Status.unpack(soc.read("status")).peek_failed


def test_a_peek_during_a_frame(network):
    soc, core = loaded(network, in_depth=4096, out_depth=4096), network.image.cores[1]
    soc.stream(frame_stream(network.image, network.frames[0]), settle=3000)
    undisturbed = soc.sent[-int((network.answers[0] & 0x7FFF != 0).sum()) - 1 :]
    soc.write("flags", soc.read("flags"))
    soc.stream(frame_stream(network.image, network.frames[0]))
    peeks = 0
    while Status.unpack(soc.read("status")).in_frame:
        assert soc.peek(core.x, core.y, peeks) == core.words[peeks]
        peeks += 1
    soc.wait(50)
    assert peeks > 1
    assert sorted(soc.sent[-len(undisturbed) :]) == sorted(undisturbed)


def test_frame_done_waits_for_the_last_word():
    soc = Soc(out_stalls_at=1)
    soc.write("irq_enable", Flags(frame_done=1).pack())
    soc.stream([Op.END])
    soc.wait(100)
    assert (soc.counts.irq, soc.read("flags"), soc.sent) == (0, 0, [])
    soc.mend()
    soc.wait(5)
    assert (soc.counts.irq, len(soc.sent)) == (1, 1)


def test_an_image_loads_on_the_least_memory_that_holds_it():
    """It was compiled for the default 256 kB."""
    small = compile_model(convolution(4, 16, 3, side=9)[0])
    assert small.core_kb == HARDWARE.core_kb
    assert Soc().load(Firmware(small)) == OK
    assert Soc().load(Firmware(replace(small, core_kb=256))) == OK  # as an older file has it
    assert Soc().load(Firmware(compile_model(MODEL))) == Outcome.TOO_SMALL
