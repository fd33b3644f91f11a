"""Files as people save them, read with pandas' defaults: the clean answer, or the cause."""

import io
import re

import pandas as pd
import pytest

from predreg import PredregError, PredregWarning
from tests.support import assert_close, ends


def cell(table, column, value, row=3):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table.to_csv(index=False)


def read(text):
    return pd.read_csv(io.BytesIO(text.encode()))


def plain(table):
    return table.to_csv(index=False)


@pytest.mark.parametrize(
    "save",
    [
        lambda d: "\ufeff" + plain(d),
        lambda d: plain(d).replace("\n", "\r\n\r\n"),
        lambda d: plain(d) + ",,,\n" * 3,
        lambda d: plain(d) + "n/a,1,a,2\n1,1, ,2\n1,1,N/A,2\n",
        lambda d: "x,z,g,y\n" + d.to_csv(index=False, header=False).replace(",", ", "),
        lambda d: d.to_csv(index=False, quoting=1),
    ],
)
def test_the_clean_answer(fit, table, save):
    data = read(save(table))
    expected = ends(fit("y ~ .", table).predict_interval(table))
    assert_close(ends(fit("y ~ .", data).predict_interval(data[:60])), expected)


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda d: d.to_csv(index=False, decimal=","), "decimal=','"),
        (lambda d: d.to_csv(index=False, sep=";"), "sep=';'"),
        (lambda d: d.to_csv(index=False, sep="\t"), r"sep='\t'"),
        (lambda d: plain(d).replace("y\n", "y \n", 1), "It has 'y '"),
        (lambda d: plain(d).replace(",", ", "), "It has ' y'"),
        (lambda d: "Report,,,\n" + plain(d), "skiprows"),
        (lambda d: plain(d) + plain(d), "'y' in row 60"),
        (lambda d: cell(d, "x", " n/a"), "na_values=[' n/a']"),
        (lambda d: cell(d, "x", "-"), "na_values=['-']"),
        (lambda d: cell(d, "x", " "), "na_values=[' ']"),
        (lambda d: cell(d, "y", "1,234.5"), "thousands=','"),
        (lambda d: plain(d.assign(x=d.x.map("{} kg".format))), " kg' in row 0"),
        (lambda d: plain(d.assign(x=d.x.map("EUR {}".format))), "'EUR "),
        (lambda d: plain(d.assign(z=d.z.map("{:.0f}%".format))), "%' in row 0"),
        (
            lambda d: plain(d.assign(x=d.x.astype(object).where(d.index < 9, "?"))),
            "na_values=['?']",
        ),
        (lambda d: cell(d, "g", "A"), "both 'A' and 'a'"),
        (lambda d: cell(d, "g", "a "), "both 'a' and 'a '"),
        (lambda d: cell(d, "g", "a."), "both 'a' and 'a.'"),
        (lambda d: cell(d, "g", "a\u200b"), "stray marks"),
        (lambda d: cell(d, "g", "a\t"), "stray marks"),
        (lambda d: cell(d, "g", "a\n"), "stray marks"),
        (lambda d: cell(d, "g", "a\\n"), "stray marks"),
        (lambda d: cell(d, "g", "a\nsee note"), "stray marks"),
        (lambda d: cell(d, "g", "\x1b[32ma\x1b[0m"), "stray marks"),
        (lambda d: cell(d, "g", "a_x000D_"), "stray marks"),
        (lambda d: cell(d, "g", "<b>a</b>"), "stray marks"),
        (lambda d: cell(d, "g", "**a**"), "stray marks"),
        (lambda d: cell(d, "g", "a&nbsp;"), "stray marks"),
        (lambda d: cell(d, "g", "n/a "), "looks like a missing value"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ x + z + C(g)"])
def test_a_message_that_names_the_cause(fit, table, formula, save, cause):
    with pytest.raises(PredregError, match=re.escape(cause)):
        fit(formula, read(save(table)))


def test_a_byte_order_mark_left_in_a_header(fit, table):
    with pytest.raises(PredregError, match="invisible marks"):
        fit("y ~ x", table.rename(columns={"x": "\ufeffx"}))


def test_trailing_separators(fit, table):
    with pytest.raises(PredregError, match="'Unnamed: 4' is missing in 60 of 60"):
        fit("y ~ .", read(plain(table).replace("\n", ",\n")))


def test_saved_row_numbers(fit, table):
    with pytest.warns(PredregWarning, match="index_col=0"):
        fit("y ~ .", read(table.to_csv()))


def test_signs_tell_labels_apart(fit, table):
    table["g"] = table.g.map({"a": "A", "b": "A+", "c": "A-"})
    assert fit("y ~ g", table).nobs == 60


def test_labels_that_differ_in_case_on_purpose(fit, table):
    table["g"] = pd.Categorical(table.g.replace("b", "A"))
    assert fit("y ~ g", table).nobs == 60
