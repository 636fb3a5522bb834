"""Every word layout, defined once. Packers, RTL layouts and doc tables derive from these."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import TypeVar

import numpy as np

from sw_model.formats.layout import Word, bits

Count = TypeVar("Count", int, np.ndarray)

ADDRESS_BITS = 15
MEMORY_WORDS = 1 << ADDRESS_BITS
QUAD = 4  # states in a word; weights are stored in the same groups of four channels
HIT_UNIT = 8  # an axon gives its destination's size in units of this
MAX_KERNEL = 16
TABLE_WORDS = 64  # population i has its two descriptor words at addresses 2i and 2i + 1
HOST_ID = 31  # an axon to this population leads to the host, and its AD_c names a window
HOST_AXON_WORDS = 256  # the host port's SRAM, for the axons of one input
WINDOW_SHAPE = (4096, 255, 255)  # the part of an output that one window covers
ABREAST = 16  # channels whose weights lie side by side, in a kernel that says so
GROUP_EVENTS = 4  # that a core can apply to a state word between one read and one write
GROUP_BEATS = 4  # that each event of a group makes in its turn. A shallower kernel makes no group
AXONS_AT_HAND = 4  # a core reads the axons of a window only once, if they are so few
BUNDLE_WAIT = 15  # cycles for which an event waits for another to join it
WINDOWS_A_STEP = 2  # that one core can be told to fire
TOUCH_WORDS = 256  # a core notes, for each block of so many words, whether it was written


class WeightFormat(IntEnum):
    INT8 = 0
    AF8 = 1
    FP16 = 2
    INT4 = 3


class Update(IntEnum):
    ADD = 0
    MAX = 1
    MULTIPLY = 2
    NONE = 3  # this source channel has no synapse in the population


class Activation(IntEnum):
    CLIP = 0
    LEAKY = 1  # negative values are multiplied by the slope, before the clip
    TANH = 2
    SIGMOID = 3


class Reset(IntEnum):
    """What firing leaves in a state."""

    ZERO = 0
    LOWEST = 1
    ONE = 2
    KEEP = 3  # a clear gives zero


class Model(IntEnum):
    """What a neuron does with its activation."""

    PLAIN = 0  # sends it
    DELTA = 1  # sends its change, once that is above the threshold
    INTEGRATOR = 2  # sends it, and keeps it as its state
    SPIKING = 3  # keeps it, and sends 1 and resets if it is above the threshold
    MULTI_SPIKING = 4  # the same, but sends the number of whole thresholds


class Order(IntEnum):
    """How many pixels of a window take turns. They fire one channel, and then the next."""

    BY_CHANNEL = 0  # all of them
    BY_PIXEL = 1
    FOUR_PIXELS = 2
    EIGHT_PIXELS = 3


# For each Order, its number of pixels. No window has as many as the first.
PIXELS_IN_TURN = (1 << 16, 1, 4, 8)


class Feature(IntFlag):
    """What can be left out of the hardware."""

    INT4 = 1
    SPARSE = 2
    DILATION = 4
    TABLE = 8  # tanh and sigmoid
    WINDOWS = 16  # firing by windows and by pixels, and the ESU that keeps up with it


class Fault(IntFlag):
    """What the hardware can detect."""

    NO_POPULATION = 1
    BAD_CHANNEL = 2
    BAD_DESCRIPTOR = 4
    BAD_ADDRESS = 8
    NO_CORE = 16
    BAD_COMMAND = 32


class Kind(IntEnum):
    """What a packet carries. The last two travel to the host, whatever their address."""

    EVENT = 0
    WRITE = 1
    READ = 2
    FIRE = 3
    RESULT = 4
    REPLY = 5
    END = 6  # never on the mesh: the host port closes a frame's results with it


@dataclass(frozen=True)
class Axon(Word):
    """Connects a population to one destination population."""

    x_off: int = bits(9, "added to the upsampled x", signed=True)
    y_off: int = bits(9, "added to the upsampled y", signed=True)
    kw: int = bits(4, "kernel width", minus_one=True)
    kh: int = bits(4, "kernel height", minus_one=True)
    us: int = bits(3, "log2 of the upsampling factor")
    ad_x: int = bits(4, "destination core, columns to the east", signed=True)
    ad_y: int = bits(4, "destination core, rows to the south", signed=True)
    c_off: int = bits(12, "added to the channel, modulo 4096")
    id_p: int = bits(5, "destination population")
    w: int = bits(5, "destination width << sl, in units of 8, rounded up", minus_one=True)
    h: int = bits(5, "destination height << sl, in units of 8, rounded up", minus_one=True)


@dataclass(frozen=True)
class Population(Word):
    """A population's shape and behaviour: the first word of its descriptor."""

    w: int = bits(8, "width; 0 marks an unused entry")
    h: int = bits(8, "height")
    d: int = bits(10, "depth", minus_one=True)
    start: int = bits(15, "address of the states")
    axon_count: int = bits(8, "number of axons")
    activation: int = bits(2, "activation function", choices=Activation)
    reset: int = bits(2, "what firing leaves in a state", choices=Reset)
    send_zeros: int = bits(1, "fire zeros too, for a max or multiply layer")
    model: int = bits(3, "neuron model", choices=Model)
    subtracts: int = bits(1, "a spike subtracts the threshold, where it would give `rest`")
    decays: int = bits(1, "after firing, a state grows by `slope` times itself")
    settles: int = bits(
        1, "a neuron that no event has reached neither sends nor changes", is_added=True
    )

    @property
    def channels(self) -> int:
        """Half of a delta population's quads hold the values that were last sent."""
        if self.model != Model.DELTA:
            return self.d
        return (self.d - 1) // (2 * QUAD) * QUAD + (self.d - 1) % QUAD + 1

    @property
    def channel_words(self) -> int:
        """Each channel has a Channel word, and some also a ChannelExtra."""
        return 2 if self.activation == Activation.LEAKY or self.model else 1


@dataclass(frozen=True)
class Directory(Word):
    """Where a population's parts lie: the second word of its descriptor."""

    kernels: int = bits(15, "address of the kernel descriptors, indexed by c_src")
    kernel_count: int = bits(13, "number of kernel descriptors")
    pitch: int = bits(15, "words in a row of states: w * ceil(d / 4)")
    block: int = bits(15, "address of the axons; the per-channel values follow them")


@dataclass(frozen=True)
class Kernel(Word):
    """The synapses of one source channel in one population."""

    kd: int = bits(10, "number of destination channels; of words, if sparse", minus_one=True)
    kw: int = bits(4, "kernel width", minus_one=True)
    kh: int = bits(4, "kernel height", minus_one=True)
    sl: int = bits(1, "log2 of the stride")
    weights: int = bits(15, "address of the weights")
    first: int = bits(10, "first destination channel")
    format: int = bits(2, "weight format", choices=WeightFormat)
    exponent: int = bits(6, "exponent bias: every weight is scaled by 2^exponent", signed=True)
    update: int = bits(2, "what a synapse does to its neuron", choices=Update)
    sparse: int = bits(1, "the weights are a list of entries; `first` must be 0")
    dilation_x: int = bits(3, "columns between taps; only if dense, with stride 1", minus_one=True)
    dilation_y: int = bits(3, "rows between taps; the span is at most 16", minus_one=True)
    abreast: int = bits(
        1, "each position holds the weights of 16 channels; only if `kd` is 1", is_added=True
    )

    @property
    def is_impossible(self) -> bool:
        """Whether the fields contradict each other. A population's depth sets a further limit."""
        widest_span = max((self.kw - 1) * self.dilation_x, (self.kh - 1) * self.dilation_y) + 1
        is_dilated = self.dilation_x > 1 or self.dilation_y > 1
        return (
            widest_span > MAX_KERNEL
            or (is_dilated and (self.sl == 1 or self.sparse == 1))
            or (self.sparse == 1 and self.first > 0)
            or (self.abreast == 1 and (self.kd > 1 or self.sparse == 1))
        )


@dataclass(frozen=True)
class Entry(Word):
    """One synapse of a sparse kernel. A word holds two."""

    weight: int = bits(16, "its code, in the kernel's format; 0 is no synapse")
    c: int = bits(8, "destination channel; one beyond the population's depth is skipped")
    dx: int = bits(4, "column in the flipped kernel")
    dy: int = bits(4, "row in the flipped kernel")


@dataclass(frozen=True)
class Part(Word):
    """A sparse kernel of stride 2 starts with four of these, indexed by 2 * (dy % 2) + dx % 2."""

    start: int = bits(8, "its first word, counted from the one after the index")
    words: int = bits(8, "number of words", minus_one=True)


@dataclass(frozen=True)
class Channel(Word):
    """A channel's values, all binary16."""

    scale: int = bits(16, "multiplies the state")
    bias: int = bits(16, "is added to that")
    low: int = bits(16, "lower end of the clip")
    high: int = bits(16, "upper end of the clip")


@dataclass(frozen=True)
class ChannelExtra(Word):
    """A channel's second word, all binary16."""

    slope: int = bits(16, "multiplies negative values; with `decays`, the decay")
    threshold: int = bits(16, "of a spike or a change")
    rest: int = bits(16, "the state after a spike")
    inverse: int = bits(16, "1 / threshold, rounded up")


@dataclass(frozen=True)
class Firing(Word):
    """A firing neuron: the SCU's input."""

    x: int = bits(8, "column in the population")
    y: int = bits(8, "row in the population")
    c: int = bits(10, "channel in the population")
    v: int = bits(16, "value, binary16")
    axons: int = bits(15, "address of the population's first axon")
    axon_count: int = bits(8, "number of axons")


@dataclass(frozen=True)
class EventBody(Word):
    """An event that has reached its core: the ESU's input."""

    v: int = bits(16, "value, binary16")
    c_src: int = bits(12, "index of the kernel descriptor")
    x_min: int = bits(9, "column of the kernel's top left corner", signed=True)
    y_min: int = bits(9, "row of the kernel's top left corner", signed=True)
    id_p: int = bits(5, "destination population")


@dataclass(frozen=True)
class Event(EventBody):
    """An event with its address: the SCU's output."""

    ad_x: int = bits(4, "destination core, columns to the east", signed=True)
    ad_y: int = bits(4, "destination core, rows to the south", signed=True)


@dataclass(frozen=True)
class Packet(Word):
    """What travels on the mesh, and what the host port sends out."""

    body: int = bits(EventBody.width(), "an EventBody, an Access or a Trigger")
    ad_x: int = bits(4, "columns still to go east; in a result, the tag's low half", signed=True)
    ad_y: int = bits(4, "rows still to go south; in a result, the tag's high half", signed=True)
    kind: int = bits(3, "what the body is", choices=Kind)
    from_host: int = bits(1, "the address is unsigned")


def host_address(x: int, y: int) -> dict[str, int]:
    """`ad_x` and `ad_y` of a core. The host's addresses are unsigned, in fields that are signed."""
    fields = Packet.fields()
    return {"ad_x": fields["ad_x"].decode(x), "ad_y": fields["ad_y"].decode(y)}


@dataclass(frozen=True)
class Access(Word):
    """The body of a WRITE, READ or REPLY packet."""

    data: int = bits(32, "half of a word")
    upper: int = bits(1, "which half")
    address: int = bits(15, "of the word")


@dataclass(frozen=True)
class NextWord(Word):
    """A WRITE packet's body may be this instead. It suits a pixel of up to three channels."""

    data: int = bits(48, "the low bits of the word after the last that was written; the rest is 0")
    is_next: int = bits(1, "1, where an Access has 0")


@dataclass(frozen=True)
class Window(Word):
    """Which part of a population fires, and how. All zeros is the whole, channel by channel."""

    x0: int = bits(8, "first column")
    y0: int = bits(8, "first row")
    w: int = bits(7, "number of columns; 0 is all that are left")
    h: int = bits(7, "number of rows; 0 is all that are left")
    order: int = bits(2, "how many pixels take turns", choices=Order)
    axons_before: int = bits(6, "so many of the first axons are left out, as they cannot hit")
    axons_after: int = bits(6, "so many of the last axons are left out")

    def rows(self, population: Population) -> range:
        return range(self.y0, self.y0 + self.h if self.h else population.h)

    def columns(self, population: Population) -> range:
        return range(self.x0, self.x0 + self.w if self.w else population.w)

    def axons(self, population: Population) -> range:
        return range(self.axons_before, population.axon_count - self.axons_after)

    def fits(self, population: Population) -> bool:
        rows, columns, axons = (
            self.rows(population),
            self.columns(population),
            self.axons(population),
        )
        return (
            rows.start < rows.stop <= population.h
            and columns.start < columns.stop <= population.w
            and axons.start <= axons.stop
        )


@dataclass(frozen=True)
class Trigger(Word):
    """The body of a FIRE packet."""

    id_p: int = bits(5, "the population")
    clear: int = bits(1, "reset its states, and send nothing")
    window: int = bits(Window.width(), "a Window", is_added=True)


WORDS = (
    *(Axon, Population, Directory, Kernel, Entry, Part, Channel, ChannelExtra),
    *(Firing, EventBody, Event, Packet, Access, NextWord, Window, Trigger),
)
COORDINATE_LIMIT = Event.fields()["x_min"].highest + 1
CHANNEL_LIMIT = Event.fields()["c_src"].highest + 1


def quads(channels: Count) -> Count:
    """Words that one pixel of so many channels takes."""
    return -(-channels // QUAD)


def quads_spanned(first: Count, kd: Count) -> Count:
    """State words of a pixel that channels first..first + kd - 1 touch."""
    return quads(first % QUAD + kd)
