"""Simulates a netlist cycle by cycle, and counts how often each net toggles.

Gates have no delay, so a net toggles at most once in a cycle: glitches are left out. Only the gates
whose inputs have changed are looked at, which lets a whole frame run in minutes. Every flip-flop
and every SRAM word starts at zero.
"""

from itertools import accumulate
from typing import NamedTuple

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tb.energy.library import truth_table

READS, WRITES = 1, 2  # a macro's clock edges are counted under these, or under 0 if it rests


class _Circuit(NamedTuple):
    """A list that has some entries for each of several owners comes with their `_starts`."""

    values: np.ndarray  # by net
    toggles: np.ndarray
    # The logic cells that read each net, each as its number * 64 + the bit of that input.
    readers: np.ndarray
    reader_starts: np.ndarray
    # By logic cell.
    tables: np.ndarray
    outputs: np.ndarray
    input_bits: np.ndarray
    is_stale: np.ndarray  # a bit for each cell
    # By clock, each after the one that it is gated from. The first is the port's.
    clocks: np.ndarray  # its net, the clock before it, and two nets of which one must be high
    is_running: np.ndarray
    flip_flops: np.ndarray  # the nets D and Q
    flip_flop_starts: np.ndarray
    changing: np.ndarray  # room for the nets that change at an edge
    # By macro.
    controls: np.ndarray  # its clock, and the nets selected, writes and reads
    buses: np.ndarray  # the nets row, data_in, bit_mask and data_out, each filled up to 64
    words: np.ndarray
    edges: np.ndarray


@numba.njit(cache=True, _nrt=False, forceinline=True)
def _flip(circuit, net):
    circuit.values[net] ^= 1
    circuit.toggles[net] += 1
    for place in range(circuit.reader_starts[net], circuit.reader_starts[net + 1]):
        reader = circuit.readers[place]
        cell = reader >> 6
        circuit.input_bits[cell] ^= reader & 63
        circuit.is_stale[cell >> 6] |= np.uint64(1) << np.uint64(cell & 63)


@numba.njit(cache=True, _nrt=False)
def _settle(circuit):
    for group in range(len(circuit.is_stale)):
        while circuit.is_stale[group]:
            stale = circuit.is_stale[group]
            circuit.is_stale[group] = stale & (stale - np.uint64(1))
            cell = 64 * group + np.int64(trailing_zeros(stale))
            value = circuit.tables[cell] >> np.uint64(circuit.input_bits[cell]) & np.uint64(1)
            if value != circuit.values[circuit.outputs[cell]]:
                _flip(circuit, circuit.outputs[cell])


@numba.njit(cache=True, _nrt=False)
def _read(circuit, nets):
    word = np.uint64(0)
    for bit, net in enumerate(nets):
        word |= np.uint64(circuit.values[net]) << np.uint64(bit)
    return word


@numba.njit(cache=True, _nrt=False)
def _drive(circuit, nets, word):
    for bit, net in enumerate(nets):
        if circuit.values[net] != np.uint64(word) >> np.uint64(bit) & np.uint64(1):
            _flip(circuit, net)


@numba.njit(cache=True, _nrt=False)
def _clock_macros(circuit, changes):
    values = circuit.values
    for macro, (clock, selected, writes, reads) in enumerate(circuit.controls):
        if not circuit.is_running[clock]:
            continue
        access = values[selected] * (WRITES * values[writes] + READS * values[reads])
        circuit.edges[macro, access] += 1
        if not access:
            continue
        buses, words = circuit.buses[macro], circuit.words[macro]
        row = _read(circuit, buses[0])
        if access & WRITES:
            mask = _read(circuit, buses[2])
            words[row] = words[row] & ~mask | _read(circuit, buses[1]) & mask
        if access & READS:
            for bit, net in enumerate(buses[3]):
                circuit.changing[changes] = net
                changes += values[net] != words[row] >> np.uint64(bit) & np.uint64(1)
    return changes


@numba.njit(cache=True, _nrt=False)
def _cycle(circuit):
    """Lets the inputs take effect, and then makes a rising edge. That is not yet settled."""
    _settle(circuit)
    values, changes = circuit.values, 0
    for clock, (net, source, enable, other_enable) in enumerate(circuit.clocks):
        is_running = clock == 0 or (
            circuit.is_running[source] and values[enable] | values[other_enable]
        )
        circuit.is_running[clock] = is_running
        if is_running:
            circuit.toggles[net] += 2
            for n in range(circuit.flip_flop_starts[clock], circuit.flip_flop_starts[clock + 1]):
                d, q = circuit.flip_flops[n, 0], circuit.flip_flops[n, 1]
                circuit.changing[changes] = q
                changes += values[d] != values[q]
    for net in circuit.changing[: _clock_macros(circuit, changes)]:
        _flip(circuit, net)


@numba.njit(cache=True, nogil=True)
def _stream(circuit, words, data_in, data_out, valid, ready, has_output, is_last, patience):
    results, sent = [np.uint64(0)][:0], 0
    for cycle in range(1, patience):
        _drive(circuit, valid, sent < len(words))
        if sent < len(words):
            _drive(circuit, data_in, words[sent])
        _settle(circuit)
        sent += sent < len(words) and circuit.values[ready] == 1
        ends = circuit.values[has_output] and circuit.values[is_last]
        if circuit.values[has_output]:
            results.append(_read(circuit, data_out))
        _cycle(circuit)
        if ends:
            return np.array(results), cycle
    raise RuntimeError("the netlist has not ended its frame")


def _starts(lists):
    return np.array([0, *accumulate(map(len, lists))], np.int32)


def _flat(lists, *shape):
    return np.array([entry for own in lists for entry in own], np.int32).reshape(-1, *shape)


def _circuit(netlist, macro_pins):
    def of_kind(kind):
        return [own for own in netlist.cells if own.cell.kind == kind]

    def in_role(placed, role):
        return [placed.nets[pin] for pin in placed.cell.roles[role]]

    logic, readers = of_kind("logic"), [[] for _ in range(netlist.net_count)]
    for number, own in enumerate(logic):
        for bit, pin in enumerate(own.cell.inputs):
            readers[own.nets[pin]].append(number << 6 | 1 << bit)

    clock_of = {netlist.ports["clk"][0]: 0}
    clocks = [(netlist.ports["clk"][0], 0, 0, 0)]
    for own in of_kind("clock gate"):
        (source,), net = in_role(own, "clock"), own.nets[own.cell.outputs[0]]
        clock_of[net] = len(clocks)
        clocks.append((net, clock_of[source], *[*in_role(own, "enable"), 0][:2]))
    flip_flops = [[] for _ in clocks]
    for own in of_kind("flip-flop"):
        (output,) = own.cell.outputs
        flip_flops[clock_of[in_role(own, "clock")[0]]].append(
            (*in_role(own, "data"), own.nets[output])
        )

    macros, pin_of = of_kind("macro"), {wire: pin for pin, wire in macro_pins.items()}
    controls = [
        [clock_of[own.nets[pin_of["clk"]]]]
        + [own.nets[pin_of[wire]] for wire in ("selected", "writes", "reads")]
        for own in macros
    ]
    buses = [
        [own.nets.get(f"{pin_of[wire]}[{bit}]", 0) for bit in range(64)]
        for own in macros
        for wire in ("row", "data_in", "bit_mask", "data_out")
    ]
    row_bits = max((np.count_nonzero(row) for row in buses[::4]), default=0)
    is_stale = np.packbits(np.arange(-(-len(logic) // 64) * 64) < len(logic), bitorder="little")
    return _Circuit(
        values=np.zeros(netlist.net_count, np.uint8),
        toggles=np.zeros(netlist.net_count, np.uint32),
        readers=_flat(readers),
        reader_starts=_starts(readers),
        tables=np.array([truth_table(own.cell) for own in logic], np.uint64),
        outputs=np.array([own.nets[own.cell.outputs[0]] for own in logic], np.int32),
        input_bits=np.zeros(len(logic), np.uint8),
        is_stale=is_stale.view(np.uint64),
        clocks=np.array(clocks, np.int32),
        is_running=np.zeros(len(clocks), np.bool_),
        flip_flops=_flat(flip_flops, 2),
        flip_flop_starts=_starts(flip_flops),
        changing=np.zeros(netlist.net_count + 1, np.int32),
        controls=_flat(controls, 4),
        buses=_flat(buses, 4, 64),
        words=np.zeros((len(macros), 1 << row_bits), np.uint64),
        edges=np.zeros((len(macros), 4), np.int64),
    )


class Counts(NamedTuple):
    toggles: np.ndarray  # by net
    edges: np.ndarray  # by macro, in the netlist's order, and by what it did
    cycles: int


class GateSimulator:
    """`macro_pins` is a process's `pins`."""

    def __init__(self, netlist, macro_pins):
        self._ports = {name: np.array(nets, np.int32) for name, nets in netlist.ports.items()}
        self._circuit = _circuit(netlist, macro_pins)
        self._cycles = 0
        _drive(self._circuit, np.ones(1, np.int32), 1)  # the constant
        self.take_counts()

    def drive(self, **ports):
        for name, value in ports.items():
            _drive(self._circuit, self._ports[name], value)

    def read(self, port):
        _settle(self._circuit)
        return int(_read(self._circuit, self._ports[port]))

    def run(self, cycles=1):
        for _ in range(cycles):
            _cycle(self._circuit)
        self._cycles += cycles

    def stream(self, words, patience=1 << 26):
        """Sends words to a `top`, and returns what it sends up to the end of a frame."""
        ports = self._ports
        flags = (ports[name][0] for name in ("s_axis_tready", "m_axis_tvalid", "m_axis_tlast"))
        buses = (ports[name] for name in ("s_axis_tdata", "m_axis_tdata", "s_axis_tvalid"))
        self.drive(m_axis_tready=1)
        results, cycles = _stream(self._circuit, words, *buses, *flags, patience)
        self._cycles += cycles
        return results

    def take_counts(self):
        """Those since the last call."""
        circuit = self._circuit
        _settle(circuit)
        counts = Counts(circuit.toggles.astype(np.int64), circuit.edges.copy(), self._cycles)
        circuit.toggles[:] = circuit.edges[:] = self._cycles = 0
        return counts
