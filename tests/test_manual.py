"""The manual's examples print what it shows, its links lead somewhere, and what it and the code cite is listed."""

import re
import runpy
import subprocess
import tomllib
import unicodedata
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import SANITIZED, require

import gibbscr as cr
from gibbscr.analysis.wording.bibliography import SOURCES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCES = ROOT / "docs" / "references.md"
manual = SimpleNamespace(**runpy.run_path(str(ROOT / "scripts" / "manual.py")))


def assert_up_to_date(page, folder, start=""):
    blocks = manual.run(page, folder, start)
    assert blocks or manual.pictures(page)
    assert [text for block, output in blocks for text in manual.differences(block[4], output)] == []
    assert all((folder / name).stat().st_size for name in manual.pictures(page))


def test_the_guide(tmp_path):
    pytest.importorskip("arviz")
    assert_up_to_date("guide", tmp_path)


@pytest.fixture(scope="module")
def reticulate(rscript):
    require(not subprocess.run([rscript, "-e", "library(reticulate)"], capture_output=True).returncode, "reticulate")


@pytest.mark.skipif(SANITIZED, reason="R runs without AddressSanitizer, so it cannot load the checked kernels")
def test_the_examples_in_r(reticulate, tmp_path):
    assert_up_to_date("results", tmp_path, "\n## R\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["results", "spatial", "plots", "checking", "verify", "simulation", "data", "formulas", "ages"]
)
def test_the_reference_pages(page, request, tmp_path):
    if page == "results":
        request.getfixturevalue("reticulate")
    pytest.importorskip("arviz")
    assert_up_to_date(page, tmp_path)


@pytest.mark.slow
def test_the_synchrony_page_fits_its_eight_models(tmp_path):
    manual.run("synchrony", tmp_path)
    assert len(list(tmp_path.glob("auks-runs/*.h5"))) == 8


@pytest.mark.parametrize(
    ("row", "same"),
    [
        ("p  0.530  0.020  0.49  0.53  0.57  1.003  900", True),
        ("p  0.550  0.020  0.51  0.55  0.59  1.001  1500", False),
    ],
)
def test_outputs_may_differ_only_by_monte_carlo_error(row, same):
    head = "   mean  sd  q2.5  q50  q97.5  rhat  ess\n"
    found = list(manual.differences(head + "p  0.524  0.022  0.48  0.52  0.57  1.001  1492", head + row))
    assert (not found) == same


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / file if file else page
        headings = re.findall(r"^#+ (.*)", prose(target), re.M) if anchor and target.exists() else []
        anchors = {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
        broken += [f"{file}#{anchor}"] * (not target.exists() or anchor not in {"", *anchors})
    assert broken == []


def plain(text):
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def test_every_work_that_is_cited_is_in_the_references():
    entries = re.findall(r"^- (.*?) \((\d{4})\)", plain(REFERENCES.read_text("utf-8")), re.M)
    code = [*ROOT.glob("gibbscr/**/*.py"), *ROOT.glob("csrc/**/*.p[xy][ix]"), *ROOT.glob("csrc/**/*.h")]
    # Two capitals or a bracket tell "Link and Barker 2005" and "(Neal 2003)" from "In 2011".
    name, year = r"[A-Z][A-Za-z-]+[a-z]", r"((?:19|20)\d\d)\b"
    pattern = (
        rf"({name})(?:(?: et al\.|(?:, {name})*,? (?:and|&) {name}),?(?:'s)? \(?|(?:'s)? \(| (?=\d{{4}}[);])){year}"
    )
    cited = {
        found
        for path in [*code, *PAGES]
        if path != REFERENCES and path.name != "bibliography.py"
        for found in re.findall(pattern, " ".join(plain(path.read_text("utf-8")).split()))
    }
    assert ("Neal", "2003") in cited
    assert {own for own in cited if not any(own[0] in names and own[1] == when for names, when in entries)} == set()


def test_the_methods_cite_the_same_references():
    listed = REFERENCES.read_text("utf-8").replace("*", "")
    assert [own for own in SOURCES if f"- {own}\n" not in listed] == []


def test_the_citation_file_is_of_this_version():
    fields = dict(re.findall(r"^([\w-]+): (.+)", (ROOT / "CITATION.cff").read_text("utf-8"), re.M))
    assert {"cff-version", "message", "title"} <= fields.keys()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert (fields["version"], fields["license"]) == (cr.__version__, project["license"])
