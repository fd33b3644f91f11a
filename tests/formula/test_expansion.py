"""Terms and blocks of columns, against formulaic's own slow expansion."""

import pandas as pd
from formulaic import Formula
from hypothesis import given, settings
from hypothesis import strategies as st

from predreg._formula import expansion, formulaic_guard

sums = st.recursive(
    st.sampled_from("abcde"),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+++*:/"), inner),
    max_leaves=5,
)
formulas = st.builds(
    "{} + {}^{} {} {}".format,
    st.sampled_from("01"),
    sums,
    st.integers(1, 3),
    st.sampled_from("+:*"),
    sums,
)


@settings(max_examples=4 * settings().max_examples)
@given(formulas, st.sets(st.sampled_from("abcde")))
def test_against_formulaic(formula, categorical):
    intercept, terms = formulaic_guard.parse(formula, [])
    parsed = Formula(formula)
    assert [["1"]] * intercept + terms == [[f.expr for f in term.factors] for term in parsed]
    rows = {name: pd.Categorical(["u", "v"]) if name in categorical else [0, 1] for name in "abcde"}
    expected = [
        [(ord(part.factor.factor.expr), part.reduced) for part in block.factors]
        for entry in parsed.get_model_matrix(pd.DataFrame(rows)).model_spec.structure
        for block in entry.scoped_terms
        if block.factors
    ]
    numbered = [list(map(ord, term)) for term in terms]
    assert expansion.full_rank_blocks(intercept, numbered, set(map(ord, categorical))) == expected
