"""The docs' generated tables and links."""

import re

from tb.docgen.tables import fresh_pages


def test_pages_are_fresh_and_their_links_lead_somewhere():
    for path, text in fresh_pages():
        assert path.read_text() == text, f"{path.name} is stale: run `make docs`"
        assert text.count("<!-- table:") == text.count("<!-- end -->") == text.count("-->\n| ")
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"
