"""The manual's examples run, and its links and its reference are complete."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import predreg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("vignettes/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name(table):
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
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
        results.summary(),
        stream,
        stream.fit_predict("y ~ x", table),
    ]
    names = [*predreg.__all__, *predreg.compat.__all__]
    names += [name for each in objects for name in dir(each) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []
