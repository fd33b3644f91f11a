"""The manual's examples print what it shows, and its links and its reference are complete."""

import inspect
import re

import pytest

import predreg
from docs.site import reference
from predreg._api.keywords import OPTIONS_OF
from predreg._methods import catalogue
from tests.pages import EXAMPLE, PAGES, ROOT, refresh, run
from vignettes.build import R_VIGNETTE, reduced

# The pages that reproduce papers are slow, and are run when they are built.
QUICK_VIGNETTES = [ROOT / "vignettes" / f"{name}.md" for name in ("getting-started", "moving-over")]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_examples_print_and_draw_what_is_shown(page):
    """After a change that is meant, `python -m tests.pages` brings the pages up to date."""
    found = run(page.read_text(encoding="utf-8"), page.name)
    assert any(example.printed or example.figure for example in found)
    for example in found:
        assert not example.is_stale, f"{example.source.group()}\nnow prints\n{example.printed}"
        assert example.figure or not example.source["picture"]


@pytest.mark.parametrize("page", QUICK_VIGNETTES, ids=lambda page: page.name)
def test_vignettes_run(page):
    found = run(reduced(page.read_text(encoding="utf-8")), page.name)
    assert any(example.printed for example in found)


def test_a_stale_output_is_noticed_and_rewritten(tmp_path):
    template = "```python\nprint('width', 1.25)\n```\n\n```text\nwidth {}\n```\n"
    text = template.format(1.26) + template.format("...")
    assert [example.is_stale for example in run(text, "page")] == [True, False]
    page = tmp_path / "page.md"
    page.write_text(text)
    refresh(page)
    assert page.read_text() == template.format(1.25) + template.format("...")


def test_every_picture_of_the_manual_is_drawn_by_an_example():
    drawn = {
        page.parent / example["picture"]
        for page in PAGES
        for example in EXAMPLE.finditer(page.read_text(encoding="utf-8"))
        if example["picture"]
    }
    assert drawn == set(ROOT.glob("docs/figures/*"))


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("vignettes/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "source", sorted(ROOT.glob("vignettes/source/*.md")), ids=lambda page: page.name
)
def test_built_pages_have_the_code_that_was_run(source):
    assert examples(ROOT / "vignettes" / source.name) == examples(source)
    assert pictures(ROOT / "vignettes" / source.name) == pictures(source)


def pictures(page):
    """Return the description and the file of each picture on a page."""
    return re.findall(r"!\[([^\]]*)\]\(([^)]+)\)", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page", [*filter(pictures, [*PAGES, *ROOT.glob("vignettes/*.md")])], ids=lambda page: page.name
)
def test_every_picture_is_described(page):
    # A label such as "Figure 1" or "Cumulative errors" does not say what a picture shows.
    assert [text for text, _ in pictures(page) if len(text.split()) < 8] == []


def test_the_installed_r_vignette_was_built_from_its_source():
    installed = ROOT / "r_compat" / "inst" / "doc"
    assert (installed / R_VIGNETTE.name).read_bytes() == R_VIGNETTE.read_bytes()
    page = (installed / "predreg.html").read_text(encoding="utf-8")
    assert not re.search(r"(src|href)=.https?:", page)
    # Where a package is missing, its part is shown but is not run.
    assert ".pred_lower" in page


def rows_of_methods_page(heading):
    text = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    lines = text[text.index(f"| {heading} |") :].partition("\n\n")[0].splitlines()[2:]
    return [[cell.strip(" ").replace("`", "") for cell in line.split("|")[1:-1]] for line in lines]


def key_of(name):
    return getattr(
        getattr(predreg, name, None), "_method", "trained" if name == "conformalize" else name
    )


def test_the_table_of_methods_is_the_catalogue():
    usual = {"limits", "missing", "unseen", "estimator", "fit_params", "conventions"}
    usual |= {"n_jobs", "progress", "random_state"}
    found = {
        key_of(name): (floor, set(options.split()), extras)
        for name, _, floor, _, options, extras in rows_of_methods_page("Method")
    }
    floors = {None: "no guarantee", 1: "1 - α", 2: "1 - 2α"}
    assert found == {
        key: (
            floors[entry.multiple] + " - √(2/n)" * entry.has_folds,
            set(OPTIONS_OF[key]) - usual,
            ", ".join(entry.extras),
        )
        for key, entry in catalogue.CATALOGUE.items()
    }


def test_the_table_of_combinations_is_the_catalogue():
    found = {
        (frozenset(map(key_of, pair.split(" and "))), result)
        for pairs, result in rows_of_methods_page("Combination")
        for pair in pairs.split("; ")
    }
    refused = {(frozenset(pair), "refused") for pair in catalogue.CLASHES}
    unproved = {(frozenset(pair), "no proved bound") for pair in catalogue.UNPROVED if pair[0]}
    assert found == refused | unproved


def test_the_reference_has_a_page_for_every_public_name():
    listed = [name for names in reference.public_names().values() for name in names]
    public = {f"predreg.{name}" for name in [*predreg.__all__, "ConformalRegressor"]}
    public |= {f"predreg.compat.{name}" for name in predreg.compat.__all__}
    assert sorted(listed) == sorted(public - {"predreg.__version__", "predreg.compat"})


def is_described(name, cls):
    """Say whether the reference has an entry for an attribute of the objects of a class."""
    member = inspect.getattr_static(cls, name, None)
    if hasattr(member, "__get__") and not inspect.ismemberdescriptor(member):
        return bool(inspect.getdoc(getattr(cls, name)))
    docstrings = "\n".join(inspect.getdoc(base) or "" for base in cls.__mro__)
    return bool(re.search(rf"^(\w+, )*{name}(, \w+)* : ", docstrings, re.MULTILINE))


def test_the_reference_describes_every_public_attribute(table):
    results = predreg.CrossConformal("y ~ x", table).fit()
    stream = predreg.OnlinePredictiveRegression()
    objects = [
        predreg.JackknifePlus("y ~ x", table),
        predreg.JackknifePlus("y ~ x", table).fit(),
        predreg.PenalizedGLM(),
        predreg.LeastSquares(),
        predreg.compare("y ~ x", table, n_splits=1),
        results,
        results.get_prediction(table),
        results.predict_distribution(table),
        results.summary(),
        predreg.conformalize_forecast(lambda history, steps: [0.0] * steps, steps=2, y=table.y),
        predreg.AdaptiveConformal(),
        stream,
        stream.fit_predict("y ~ x", table),
    ]
    names = [(name, type(each)) for each in objects for name in dir(each) if name[0] != "_"]
    assert [(name, cls) for name, cls in names if not is_described(name, cls)] == []
