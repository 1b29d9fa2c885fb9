"""The manual names every check, output and key, and its links lead somewhere."""

import re
from dataclasses import fields

import pytest

from manual import PAGES, ROOT, prose, unnamed
from suscept.acquisition import Acquisition
from suscept.checks import Check
from suscept.jobs.catalogue import all_jobs
from suscept.record import Record


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_check_has_a_row_in_a_table():
    source = "".join(path.read_text() for path in (ROOT / "suscept").rglob("*.py"))
    names = set(re.findall(r'\bCheck\(\s*"([a-z0-9-]+)"', source))
    rows = "".join(line for page in PAGES for line in prose(page).splitlines() if line.startswith("|"))
    assert len(names) > 40
    assert sorted(name for name in names if f"`{name}`" not in rows) == []


def test_every_declared_image_is_named():
    names = {output.name.replace("*", "NAME") for job in all_jobs().values() for output in job.outputs}
    assert len(names) > 30 and unnamed(names) == []


def test_every_key_of_a_record_and_its_checks_and_facts_is_named_on_the_page_of_results():
    facts = {item.name for item in fields(Acquisition)} - {"person"}
    keys = {*Record(command="epi").table(), *(item.name for item in fields(Check)), *facts}
    assert unnamed(keys, [ROOT / "docs" / "results.md"]) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []
