"""The manual's commands run, and its tables and links are true."""

import re
import shlex

import pytest

from tcl_spark.measure.measures import Kind
from tcl_spark.report.thresholds import judged_measures
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands_in(text):
    return [shlex.split(line) for line in re.findall(r"(?m)^    tcl-spark (.*)", text.replace("\\\n", " "))]


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    ["tutorial", "design", "usage", "input", "traits", "logs", "columns", "schemas", "privacy", "compare", "using"],
)
def test_a_pages_commands_run_and_print_what_it_shows(cli, in_a_clone, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    results = [cli(*command, "--engine", "local") for command in commands_in(text)]
    assert {code for code, _, _ in results} == {0}
    printed = "".join(summary for _, summary, _ in results).splitlines()
    shown = "".join(re.findall(r"(?s)```text\n(.*?)```", text)).splitlines()
    assert [line for line in shown if line not in printed] == []


def test_every_measure_is_listed_with_its_limit():
    rows = re.findall(r"(?m)^\| (`.*?`) \| .* \| ((?:KS )?[\d.]+%?) \|$", (ROOT / "docs/compare.md").read_text())
    styles = {Kind.RELATIVE: "{:.0%}", Kind.DIFFERENCE: "{:g}", Kind.KS: "KS {:g}"}
    assert {name: limit for names, limit in rows for name in re.findall(r"\w+", names)} == {
        name: styles[measure.kind].format(measure.limit) for name, measure in judged_measures().items()
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", page.read_text())
    assert links
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
