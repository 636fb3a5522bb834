"""Word layouts and their packers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sw_model.errors import FieldError, SyncompError, require
from sw_model.formats import words
from sw_model.formats.config import Config
from sw_model.formats.layout import WORD_BITS, Word
from sw_model.formats.numbers import decode_weights, encode_weights, from_bits, to_bits
from sw_model.formats.words import Axon, Directory, Event, Kernel, Population, WeightFormat

WORDS = [w for w in vars(words).values() if isinstance(w, type) and Word in w.__mro__[1:]]


@pytest.mark.parametrize("word", [Axon, Population, Directory, Kernel, Event])
def test_stored_words_fit_64_bits(word):
    assert word.width() <= WORD_BITS


def test_the_papers_widths():
    papers = {
        Axon: dict(x_off=9, y_off=9, kw=4, kh=4, us=3, ad_x=4, ad_y=4),
        Population: dict(w=8, h=8, d=10, start=15),
        Kernel: dict(kw=4, kh=4, sl=1),
    }
    for word, widths in papers.items():
        assert {name: word.fields()[name].width for name in widths} == widths


@pytest.mark.parametrize("word", WORDS)
@given(data=st.data())
def test_round_trip(word, data):
    value = word(
        **{n: data.draw(st.integers(f.lowest, f.highest)) for n, f in word.fields().items()}
    )
    assert word.unpack(value.pack()) == value


@pytest.mark.parametrize("word", WORDS)
def test_packers_refuse_what_does_not_fit(word):
    assert word().pack() == 0
    for name, field in word.fields().items():
        for value in (field.lowest - 1, field.highest + 1):
            with pytest.raises(FieldError, match=f"{name} = {value} is outside"):
                word(**{name: value}).pack()


def test_binary16_is_numpys():
    codes = np.arange(1 << 16, dtype=np.uint16)
    codes = codes[np.isfinite(codes.view(np.float16))]
    assert np.array_equal(from_bits(codes), codes.view(np.float16))
    assert np.array_equal(to_bits(from_bits(codes)), codes)
    assert to_bits([1e9, -1e9]).tolist() == [0x7BFF, 0xFBFF]


@pytest.mark.parametrize("weight_format", [WeightFormat.INT8, WeightFormat.AF8])
def test_weights_round_to_the_nearest_code(weight_format):
    values = decode_weights(np.arange(256), weight_format, -3)
    weights = np.random.default_rng(0).uniform(-1, 1, 2000) * values.max()
    got = decode_weights(encode_weights(weights, weight_format, -3), weight_format, -3)
    assert np.array_equal(abs(got - weights), abs(values - weights[:, None]).min(axis=1))


@pytest.mark.parametrize(("name", "value"), [("lanes", 5), ("core_kb", 0), ("core_kb", 257)])
def test_bad_parameters_are_quoted(name, value):
    with pytest.raises(SyncompError, match=f"not {value}"):
        Config(**{name: value})


def test_a_missing_extra_says_how_to_install_it():
    with pytest.raises(SyncompError, match=r"pip install '\.\[synth\]'"):
        require("a_package_that_is_not_there", "synth")
