"""The code and commands in the README and the docs run as printed, and the reference is whole."""

import html
import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import results, run

import baselines
import corp_env
import training
from corp_env.env import AuctionEnv
from corp_env.market.keywords import KEYWORDS
from training.sweeping.sweep_file import read_sweep

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
REFERENCE = sorted(DOCS.glob("reference/*.md"))
PUBLIC = [(one, name) for one in (corp_env, baselines, training) for name in one.__all__]


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if language in languages]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def follow(page):
    """Do as the page says, and return its variables. Blocks marked "console" or "py" take minutes,
    and are left out. A block that opens with a file's name is saved under it."""
    names = {"__name__": "page"}
    for language, code in blocks(page, "python", "sh"):
        if language == "sh":
            for line in code.splitlines():
                assert run(line.removeprefix("corp-env ")) == 0, line
        elif file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code)
        else:
            exec(code, names)
    return names


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python", "sh") and "tutorial" not in page.name],
    ids=lambda page: page.name,
)
def test_a_guide_runs(page):
    follow(page)


@pytest.mark.slow
def test_the_tutorial_trains_a_bidder_and_scores_it():
    names = follow(DOCS / "tutorial-bidder.md")
    lies = names["played"].curves["lies"].mean
    assert lies[7:15].mean() > 2 * lies[15:].mean()
    assert names["result"]["score_ci"][0] > 50
    assert names["result"]["score"] > results("runs/benchmark")["score"] > 0
    assert Path("runs/mine/report.html").exists()


@pytest.mark.slow
def test_the_tutorial_audits_a_seller_and_improves_it(capsys):
    page = DOCS / "tutorial-seller.md"
    better = follow(page)["result"]
    audit = results("runs/floor")
    strongest = max(audit["bidders"], key=lambda bidder: bidder["utility"])
    assert 0.05 < strongest["gain_ci"][0] < audit["ceiling"]["gain"]
    assert "earns less than both" in audit["verdict"][-1]
    assert better.gain < strongest["gain"]
    assert better.revenue.mean() > 1.1 * strongest["truthful_revenue"]
    assert_shows_the_table(page, capsys)
    titles = re.findall(r"^\| ([A-Z].*?) \|", page.read_text().split("What to look for")[1], re.M)
    report = html.unescape(Path("runs/floor/report.html").read_text())
    assert titles
    assert [title for title in titles if title not in report] == []


@pytest.mark.slow
def test_the_tutorial_goes_from_a_log_to_a_rule(capsys):
    page = DOCS / "tutorial-log.md"
    follow(page)
    comparison = results("runs/compare")
    assert "mismatch" not in comparison["fit"]
    assert comparison["recommended"] == "static(personal=True)"
    assert comparison["baseline"] == "flat(floor=8.0)"
    shown = re.findall(r"^\| ([\d.]+) \| ([\d.]+) \| ([\d.]+) \|", page.read_text(), re.M)
    reserves = np.loadtxt("reserves.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(reserves, np.array(shown, float), rtol=0.02)
    assert_shows_the_table(page, capsys)


def assert_shows_the_table(page, capsys):
    """The output has the columns and the rows that the page explains."""
    head, *rows = blocks(page, "text")[0][1].splitlines()
    printed = capsys.readouterr().out
    labels = [*head.split(), *(row.split()[0] for row in rows)]
    assert [label for label in labels if label not in printed] == []


def test_the_sweep_files_describe_their_grids():
    Path("market.toml").write_text(blocks(DOCS / "formats.md", "toml")[0][1])
    Path("grid.toml").write_text(blocks(DOCS / "sweeps.md", "toml")[0][1])
    assert len(read_sweep(Path("grid.toml"), None, {})) == 8 + 4 + 2 + 8
    assert len(read_sweep(ROOT / "benchmarks" / "findings.toml", None, {})) == 8 + 1


def test_the_table_of_observations_is_current():
    script = runpy.run_path(str(DOCS / "reference" / "observations.py"))
    assert script["PAGE"].read_text() == script["page"](), "Run docs/reference/observations.py."


def test_the_environment_documents_every_keyword():
    assert [name for name in KEYWORDS if f" {name}: " not in AuctionEnv.__doc__] == []


@pytest.mark.parametrize(("package", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_a_public_name_is_in_the_reference_with_its_arguments(package, name):
    assert any(re.search(rf":: {package.__name__}\.{name}\b", p.read_text()) for p in REFERENCE)
    if inspect.isfunction(function := getattr(package, name)) and "Args:" in function.__doc__:
        arguments, text = inspect.signature(function).parameters, inspect.getdoc(function)
        assert re.findall(r"^    \**(\w+): ", text.partition("Returns:")[0], re.M) == [*arguments]
        assert "\nReturns:\n" in text
        assert "\nRaises:\n" in text


def test_every_module_of_results_is_in_the_reference():
    page = (DOCS / "reference" / "results.md").read_text()
    paths = (path.relative_to(ROOT) for path in ROOT.glob("training/results/**/[!_]*.py"))
    modules = [".".join(path.with_suffix("").parts) for path in paths]
    assert [name for name in modules if f"{name}\n" not in page] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {corp_env.__version__}\n" in (ROOT / "CITATION.cff").read_text()


# The site's build checks its own pages too, but not the README.
@pytest.mark.parametrize("page", PAGES + REFERENCE, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
