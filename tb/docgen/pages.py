"""Reading the manual: its pages, their links, and the examples in them."""

import re
import shlex

from tb import ROOT

_FENCED = re.compile(r"(?ms)^```.*?^```")


def pages():
    return [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(text):
    """Of the headings, as GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", _FENCED.sub("", text))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    """Those that lead to no file, or to no heading in it."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", _FENCED.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target.read_text())):
            yield link


def commands_named(page, program):
    """The words after `program` in each command that the page shows, even within a sentence."""
    text = page.read_text()
    for alone, inline in re.findall(rf"(?m)^    {program} ([^#\n]*)|`{program} ([^`]*)`", text):
        yield re.sub(r"[][]", "", alone or inline).split()


def c_examples(page):
    return re.findall(r"(?ms)^```c\n(.*?)^```", page.read_text())


def examples(page):
    """Each `syncomp` command and each block of Python, in order, as the words of a command."""
    for command, code in re.findall(
        r"(?ms)^    (syncomp [^\n]*)|^```python\n(.*?)^```", page.read_text()
    ):
        yield shlex.split(command, comments=True) if command else ["python", "-c", code]
