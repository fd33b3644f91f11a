"""What an editor shows of the public API. It reads the source, so these tests do too."""

import ast
import inspect
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import get_args

import pytest

import predreg
from predreg._api import compare, models, options, regressor
from predreg._design import inputs
from predreg._online.models import MODELS

BATCH_CLASSES = [
    name for name in predreg.__all__ if getattr(getattr(predreg, name), "_method", None)
]
# Annotations that may mention Any, as "function.parameter". What load returns depends on the file.
# Whether params is None depends on the estimator, and users should not have to check at each use.
MAY_BE_ANY = {"load.return", "Results.params.return"}


@cache
def source_of(file):
    return ast.parse(Path(file).read_text(encoding="utf-8"))


def definition(thing):
    """Return the syntax tree of a class or a function. Overloads come before it."""
    body = source_of(inspect.getsourcefile(inspect.unwrap(thing))).body
    return [node for node in body if getattr(node, "name", None) == thing.__name__][-1]


def methods_of(node):
    return {each.name: each for each in node.body if isinstance(each, ast.FunctionDef)}


def public_api():
    """Return the public callables with their docstrings, and what else needs a docstring."""
    things = [getattr(predreg, name) for name in [*predreg.__all__, "ConformalRegressor"]]
    things += [getattr(predreg.compat, name) for name in predreg.compat.__all__]
    callables = {}
    described = {}
    for thing in things:
        if inspect.isfunction(thing):
            node = definition(thing)
            callables[node.name] = node, ast.get_docstring(node)
        elif inspect.isclass(thing):
            own = described[thing.__name__] = definition(thing)
            if constructor := methods_of(own).get("__init__"):
                callables[own.name] = constructor, ast.get_docstring(own)
            bases = [base for base in thing.__mro__ if base.__module__.startswith("predreg")]
            for base in bases:
                for name, node in methods_of(definition(base)).items():
                    if name.startswith("_"):
                        continue
                    if any(ast.unparse(each).endswith("property") for each in node.decorator_list):
                        described[f"{base.__name__}.{name}"] = node
                    else:
                        callables[f"{base.__name__}.{name}"] = node, ast.get_docstring(node)
    return callables, described


CALLABLES, DESCRIBED = public_api()


def parameters(function):
    """Return the annotation of each parameter, under the name that a docstring gives it."""
    given = function.args
    found = {each.arg: each for each in [*given.posonlyargs, *given.args, *given.kwonlyargs]}
    for stars, each in [("*", given.vararg), ("**", given.kwarg)]:
        if each is not None:
            found[stars + each.arg] = each
    return {
        name: ast.unparse(each.annotation)
        for name, each in found.items()
        if name not in ("self", "cls")
    }


def keywords(function):
    """Return the annotation and the default of each keyword-only parameter."""
    pairs = zip(function.args.kwonlyargs, function.args.kw_defaults, strict=True)
    return {each.arg: (ast.unparse(each.annotation), ast.unparse(value)) for each, value in pairs}


def fields(cls):
    """Return the annotation and the default of each field of a record."""
    return {
        each.target.id: (ast.unparse(each.annotation), each.value and ast.unparse(each.value))
        for each in definition(cls).body
        if isinstance(each, ast.AnnAssign)
    }


def annotations(declared):
    return {name: annotation for name, (annotation, _) in declared.items()}


def section(docstring, title):
    """Return the entries of a numpydoc section by name, each as its type and its description."""
    _, *parts = re.split(r"^(\w+)\n-+\n", docstring or "", flags=re.MULTILINE)
    text = dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "")
    entries = {}
    for head, description in re.findall(r"^(\S.*)((?:\n +.*)*)", text, flags=re.MULTILINE):
        name, _, kind = head.partition(" : ")
        entries[name] = kind, " ".join(description.split())
    return entries


def test_the_whole_api_is_found():
    assert len(BATCH_CLASSES) == 9
    assert len(CALLABLES) > 65
    assert {"CVPlus", "Model.fit", "LiveStream.save", "conformalize", "iidpred"} <= set(CALLABLES)
    assert {"Results.params", "ProtocolResults.median_width", "Summary"} <= set(DESCRIBED)


@pytest.mark.parametrize("name", CALLABLES)
def test_a_callable_documents_its_parameters_and_its_result(name):
    function, docstring = CALLABLES[name]
    assert docstring
    documented = section(docstring, "Parameters")
    assert list(documented) == list(parameters(function))
    for parameter, (kind, description) in documented.items():
        assert kind or parameter.startswith("*"), parameter
        assert description, parameter
    if ast.unparse(function.returns) != "None":
        returned = section(docstring, "Returns")
        assert returned
        assert all(description for _, description in returned.values())


def test_classes_and_properties_have_docstrings():
    assert [name for name, node in DESCRIBED.items() if not ast.get_docstring(node)] == []


@pytest.mark.parametrize(
    ("names", "may_differ"),
    [
        (BATCH_CLASSES, set()),
        (
            [name for name in CALLABLES if re.match(r"(|Jackknife|Conformal)Results\.", name)],
            # Only these two methods have a meaning without new rows.
            {("Results.predict", "new"), ("Results.diagnose", "new")},
        ),
        (predreg.compat.__all__, set()),
    ],
    ids=["batch classes", "results", "compat"],
)
def test_a_repeated_parameter_has_one_text(names, may_differ):
    texts = defaultdict(set)
    for name in names:
        for parameter, text in section(CALLABLES[name][1], "Parameters").items():
            if (name, parameter) not in may_differ:
                texts[parameter].add(text)
    assert len(texts) > 5
    assert {parameter: found for parameter, found in texts.items() if len(found) > 1} == {}


@pytest.mark.parametrize("name", [*BATCH_CLASSES, "conformalize"])
def test_each_keyword_reaches_options_as_it_is_declared_there(name):
    function, _ = CALLABLES[name]
    (call,) = [
        node
        for node in ast.walk(function)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Options"
    ]
    passed = {each.arg: ast.unparse(each.value) for each in call.keywords}
    taken = keywords(function)
    declared = fields(options.Options)
    if name == "conformalize":
        # It fits nothing. So its scale cannot be learned, and its models become estimators.
        declared["scale"] = "RowValues | ModelLike | None", "None"
        assert taken.pop("quantiles") == ("Sequence[ModelLike] | None", "None")
        assert taken.pop("random_effects") == ("bool", "False")
        assert passed.pop("estimator") == "Trained(0)"
    assert passed == {keyword: keyword for keyword in taken}
    assert taken == {keyword: declared[keyword] for keyword in taken}


def test_the_types_of_further_keywords_follow_their_sources():
    declared = annotations(fields(options.Options))
    assert annotations(fields(options.OptionKeywords)) == declared

    not_passed_on = {"shift", *keywords(CALLABLES["compare"][0])}
    passed_on = {name: kind for name, kind in declared.items() if name not in not_passed_on}
    assert annotations(fields(compare.ComparedKeywords)) == passed_on

    of_interval = annotations(keywords(CALLABLES["Results.predict_interval"][0]))
    assert annotations(fields(regressor.IntervalKeywords)) == of_interval


def test_the_choices_in_the_types_are_those_that_run():
    assert set(get_args(inputs.OnlineModel)) == set(MODELS)
    assert set(get_args(inputs.MethodName)) == {getattr(models, n)._method for n in BATCH_CLASSES}


def test_no_public_signature_says_any():
    functions = {name: function for name, (function, _) in CALLABLES.items()}
    functions |= {n: node for n, node in DESCRIBED.items() if isinstance(node, ast.FunctionDef)}
    vague = {
        f"{name}.{parameter}"
        for name, function in functions.items()
        for parameter, kind in {
            **parameters(function),
            "return": ast.unparse(function.returns),
        }.items()
        if re.search(r"\bAny\b", kind)
    }
    assert vague == MAY_BE_ANY
