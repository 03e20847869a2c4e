"""The manual's links lead somewhere, and it leaves out no public name and no model."""

import re

import pytest
from cases import ROOT

import galerkin_lqr as gl

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    titles = re.findall(r"^#+ (.*)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    broken = []
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_every_name_and_model_is_listed():
    api, gallery = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "gallery.md"))
    assert [name for name in gl.__all__ if not re.search(rf"`{name}\b", api)] == []
    models = {name.removesuffix("_plant") for name in gl.models.__all__}
    assert [name for name in models if f"`{name}`" not in gallery] == []
