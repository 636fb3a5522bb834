"""The manual's generated tables, its links, its C, and the files and commands that it names."""

import re

import pytest

from hw.flow.tools import run_tool, write_sources
from hw.package import driver_files
from sw_model import compile_model
from sw_model.image.exports import c_source
from syncomp.example import MODEL
from tb import ROOT
from tb.docgen.pages import broken_links, c_examples, commands_named, pages
from tb.docgen.tables import fresh_text
from tb.soc import C_FLAGS
from tb.support import release

EVERY_PAGE = pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)


@EVERY_PAGE
def test_tables_are_fresh(page):
    text = page.read_text()
    assert text == fresh_text(page), "run `make docs`"
    assert text.count("<!-- table:") == text.count("<!-- end -->") == text.count("-->\n| ")
    assert "--- |\n<!-- end -->" not in text, "a table has no rows"


@EVERY_PAGE
def test_links_lead_to_a_file_and_a_heading(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "b.md").write_text("## Ports of `top`\n\n```python\n# comment\n```\n")
    links = ["b.md#ports-of-top", "b.md#ports", "b.md#comment", "#own", "#other", "c.md"]
    (tmp_path / "a.md").write_text("# Own\n" + "".join(f"[text]({link})" for link in links))
    assert list(broken_links(tmp_path / "a.md")) == ["b.md#ports", "b.md#comment", "#other", "c.md"]


@EVERY_PAGE
def test_the_commands_within_its_sentences_exist(page):
    """Those that stand on their own lines are also run, by test_install.py."""
    known = release.commands()
    for name, *words in commands_named(page, "syncomp"):
        if name not in ("--version", "COMMAND"):
            assert {word for word in words if word.startswith("-")} <= known[name]["flags"].keys()


def test_the_examples_in_c_compile(tmp_path):
    write_sources(driver_files(), tmp_path)
    found = [code for page in pages() for code in c_examples(page)]
    assert len(found) >= 3
    for code in found:
        (tmp_path / "example.c").write_text(f'#include "syncomp.h"\n{code}')
        run_tool(["gcc", *C_FLAGS, "-c", "example.c"], tmp_path)


def test_the_drivers_example_has_the_right_buffers():
    note = re.search(
        r"takes (\d+) words, and its replies (\d+)", c_source(compile_model(MODEL), "a")
    )
    assert "words[{}], replies[{}];".format(*note.groups()) in (ROOT / "docs/driver.md").read_text()


@EVERY_PAGE
def test_the_source_files_that_it_names_exist(page):
    paths = re.findall(r"`((?:hw|sw_model|syncomp|tb)/[\w/.]*)`", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize(
    ("heading", "model", "rtl"),
    [("SCU", "golden/scu.py", "scu.py"), ("ESU", "golden/esu.py", "esu/*.py")],
)
def test_the_algorithms_page_quotes_the_code(heading, model, rtl):
    section = (ROOT / "docs/algorithms.md").read_text().split(f"## {heading}")[1].split("\n## ")[0]
    rows = [line.split(" | ") for line in section.splitlines() if re.match(r"\| \d", line)]
    assert len(rows) >= 6
    for column, files in ((2, f"sw_model/{model}"), (-1, f"hw/rtl/{rtl}")):
        code = "".join(path.read_text() for path in ROOT.glob(files))
        quoted = [text for row in rows for text in re.findall(r"`([^`]+)`", row[column])]
        names = [text for text in quoted if not text.endswith((".py", "/"))]
        assert [name for name in names if name not in code] == []
