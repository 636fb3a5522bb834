"""The files of event cameras and CSV files: public samples, other ways to save them, and damage."""

import sys

import faery
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sw_model.errors import SyncompError
from sw_model.readers.input_files import InputReader
from sw_model.readers.recordings.survey import survey
from tb.networks.events import binned, counts_of, drawn, passing_on, structured
from tb.support.command import printed, refuses
from tb.support.damage import count_refusals, damaged
from tb.support.reference import data_file

EVENTS = drawn()
COUNTS = counts_of(EVENTS)[None]


def read(path, time_unit=None, **options):
    return binned(InputReader(**options).read(path), time_unit=time_unit)


def read_two_steps(path):
    return binned(InputReader().read(path), steps=2, downsample="fit")


@pytest.mark.parametrize(
    ("name", "events", "on", "sensor"),
    [
        ("sample.aedat4", 111_954, 55_023, (320, 240)),
        ("sample_nmnist.bin", 4_325, 2_145, None),
        ("sample_evt3.raw", 219_596, 115_532, None),
        ("sample_ncars.dat", 2_009, 1_350, None),
    ],
)
def test_public_samples(name, events, on, sensor):
    (recording,) = InputReader().read(data_file(f"events/{name}"))
    assert recording.sensor == sensor
    got = binned([recording], downsample="fit", bin_us=500)
    assert (got.sum(), got[:, :, 1].sum()) == pytest.approx((events, on), rel=1e-3)
    found = survey(recording)
    assert (found.events, found.on_events) == (events, on)


def test_a_digit_goes_through_the_cnn_in_one_command():
    files = data_file("nir/cnn_sinabs.nir"), data_file("events/sample_nmnist.bin")
    text = printed("run", *files, "--framework", "sinabs")
    assert "4,325 events (2,145 ON)" in text
    assert "sample_nmnist.bin   4 (" in text


def write_bin(path, columns):
    t, x, y, p = columns.values()
    path.write_bytes(
        np.stack([x, y, p << 7 | t >> 16, t >> 8, t], axis=1).astype(np.uint8).tobytes()
    )


def write_with_faery(path, **options):
    events = structured(EVENTS).astype(faery.EVENTS_DTYPE)
    faery.events_stream_from_array(events, dimensions=(4, 3)).to_file(path, **options)


@pytest.mark.parametrize(
    ("name", "version"),
    [("a.aedat4", None), ("a.raw", "evt2"), ("a.raw", "evt3"), ("a.dat", "dat2"), ("a.csv", None)],
)
def test_each_event_keeps_its_place(name, version, tmp_path):
    write_with_faery(tmp_path / name, version=version)
    (tmp_path / name).rename(tmp_path / name.upper())
    assert_array_equal(read(tmp_path / name.upper()), COUNTS)


def test_nmnist_files_in_a_folder_and_their_overflow_marks(tmp_path):
    write_bin(tmp_path / "9.bin", EVENTS)
    write_bin(
        tmp_path / "10.bin", {k: np.insert(v, 30, 240 * (k == "y")) for k, v in EVENTS.items()}
    )
    got = read(tmp_path)
    assert_array_equal(got[0, :8], COUNTS[0])
    assert_array_equal(
        got[1], counts_of(EVENTS | {"t": EVENTS["t"] + 8192 * (np.arange(60) >= 30)})
    )


@pytest.mark.parametrize(
    ("name", "data", "saying"),
    [
        ("a.aedat", b"#!AER-DAT2.0\r\n", "not an AEDAT 4 file"),
        ("a.raw", bytes(64), "not a Prophesee recording"),
        ("a.raw", b"% Date 2020\n" + bytes(64), "version"),
        ("a.dat", b"% Version 2\n" + bytes(13), "ends within an event"),
        ("a.bin", bytes(7), "no multiple of 5"),
        ("a.bin", b"PK\0\0\0", "x = 80"),
        ("a.h5", bytes(7), "its suffix is not that of"),
        ("a.csv", b"\n\n", "is empty"),
        ("a.csv", b"1,2,3,0\n", "unclear which is which.*--columns"),
        ("a.csv", b"t,x,y,sign\n1,2,1,0\n", "no column for p, but has 'sign'"),
        ("a.csv", b"t,x,y,p\n1,2,1,0\n\n2,?,1,1\n", r"line 4 .* '\?' for x"),
        ("a.csv", b"t,x,y,p\n#DIV/0!,2,1,0\n", "line 2 .* '#DIV/0!' for t"),
        ("a.csv", b"t,x,y,p\n1,2,1,0\n2,1", "line 3 .* has 2 values"),
        ("a.csv", b"t,x,y,p\n0,5,2,1,0\n", "line 2 .* has 5 values"),
        ("a.csv", b"t;x;y;p\n5;2;1;0\n1,250;2;1;0\n", "line 3 .*'1,250'.*--decimal"),
        ("a.csv", b"t;x;y;p\n0,5;2;1;0\n1.25;2;1;0\n", "line 3 .*'1.25'"),
        ("a.csv", b"t,x,y,p\n" + b"1" * 5000, "line 2 .* limit of 4,096"),
    ],
)
def test_refusals(name, data, saying, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(SyncompError, match=saying):
        read(tmp_path / name)


def table(header="t,x,y,p", separator=",", time=str, polarity=str):
    rows = zip(*(column.tolist() for column in EVENTS.values()), strict=True)
    lines = [separator.join([time(t), str(x), str(y), polarity(p)]) for t, x, y, p in rows]
    return "\n".join([header.replace(",", separator), *lines]) + "\n"


def with_a_comma(t):
    return f"{t / 1000:.3f}".replace(".", ",")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        table(),
        table().replace("\n", "\r\n"),
        table().replace("\n", "\r"),
        table().replace("\n", "\n\n,,,\n"),
        table().replace("\n", ",\n"),
        table("Time [\N{MICRO SIGN}s],X,Y,POLARITY", polarity=lambda p: str(bool(p)).upper()),
        table('"t","x","y","p"', time=lambda t: f'"{t:,}.0"'),
        table(" t , x , y , p", ", ", polarity=lambda p: f"{2 * p - 1:+}"),
        table("t_ms,x,y,p", ";", with_a_comma),
        table("t_ms,x,y,p", ",", lambda t: f'"{with_a_comma(t)}"'),
        table("t (s),x,y,p", "\t", lambda t: f"{t / 1e6:.5E}"),
        table("t,x,y,p", ";", lambda t: f"{t + 10**6:,}".replace(",", ".")),
        table("# t,x,y,p", " "),
        table("time [ns],x (px),y (px),p", " ", lambda t: str(1000 * t)),
        table().replace("p\n", "p\n# t in us, x and y in pixels\n"),
        "Caméra 1: time and x and y\nsep=;\n\n" + table(separator=";"),
    ],
    ids=lambda text: text[:24].encode("ascii", "replace").decode(),
)
def test_a_csv_file_reads_the_same_however_it_is_saved(text, encoding, tmp_path):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert_array_equal(read(tmp_path / "a.csv"), COUNTS)


def test_options_settle_what_a_csv_file_leaves_open(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text(table("4,3", " ", lambda t: f"{t / 1e6:.6f}"))
    assert_array_equal(read(path, columns=["t", "x", "y", "p"], time_unit="s"), COUNTS)
    path.write_text(table("t_ns,a,b,sign", time=lambda t: str(1000 * t)))
    assert_array_equal(read(path, columns=["t", "x", "y", "p"]), COUNTS)
    path.write_text(table(separator=";", time=lambda t: f"{t + 1000:,}"))
    assert_array_equal(read(path, decimal_mark="."), COUNTS)
    assert_array_equal(read(path, decimal_mark=",", time_unit="ms"), COUNTS)


@pytest.mark.parametrize("name", ["a.csv", "utf16.csv", "a.bin", "a.raw", "a.dat", "a.aedat4"])
def test_damaged_files_are_refused_or_read(name, tmp_path):
    path = tmp_path / name
    if path.suffix == ".csv":
        path.write_text(
            table("t_ms,x,y,p", ";", with_a_comma), "utf-16" if "16" in name else "utf-8"
        )
    elif path.suffix == ".bin":
        write_bin(path, EVENTS)
    else:
        write_with_faery(path)
    seeds = range(10 if name == "a.aedat4" else 200)  # It takes a process for each.
    assert count_refusals(read_two_steps, path, seeds) >= len(seeds) // 20


def test_a_decoder_that_crashes_gives_one_line(tmp_path):
    data = bytearray(data_file("events/sample.aedat4").read_bytes())
    data[18:22] = damaged(data[18:22], seed=2)  # the place of the header's table
    (tmp_path / "a.aedat4").write_bytes(data)
    passing_on().save(tmp_path / "a.img")
    refuses("run", "a.img", "a.aedat4", saying="error: a.aedat4 is damaged", cwd=tmp_path)


def test_a_missing_reader_says_how_to_install_it(tmp_path, monkeypatch):
    write_with_faery(tmp_path / "a.raw")
    monkeypatch.setitem(sys.modules, "faery.extension", None)
    with pytest.raises(SyncompError, match=r"package faery,.*pip install '\.\[events\]'"):
        read(tmp_path / "a.raw")
