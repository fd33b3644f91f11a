"""What each folder of the package may import."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import predreg

PACKAGE = Path(predreg.__file__).parent
# What each folder may import, beside itself. The package's top and compat may import anything.
NUMERICS = {"_core", "_estimators", "_methods", "_online"}
INPUT = {"_tables", "_formula", "_design"}
MAY_IMPORT = {
    "_version": set(),
    "_core": set(),
    "_estimators": {"_core"},
    "_methods": {"_core", "_estimators"},
    "_online": {"_core", "_methods"},
    "_tables": {"_core"},
    "_formula": {"_core", "_estimators", "_tables"},
    "_design": {"_core", "_estimators", "_tables", "_formula"},
    "_adapters": {"_core", "_estimators", *INPUT},
    "_state": NUMERICS | INPUT,
    "_storage": NUMERICS | INPUT | {"_adapters", "_state", "_version"},
    "_report": NUMERICS | INPUT | {"_state"},
    "_api": NUMERICS | INPUT | {"_adapters", "_state", "_storage", "_report"},
    "_bridge": NUMERICS | INPUT | {"_adapters", "_state", "_storage", "_report", "_api", ""},
}
MODEL_LIBRARIES = {"sklearn", "statsmodels", "lightgbm", "xgboost", "catboost", "glum", "pygam"}


def folder(module):
    return (module + ".").split(".")[1]


def imports():
    """Pairs (importing module, imported module), imports inside functions included."""
    for file in PACKAGE.rglob("*.py"):
        module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, module
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)


def test_each_folder_imports_only_what_it_may():
    assert {path.stem for path in PACKAGE.glob("_[!_]*")} == set(MAY_IMPORT)
    assert len(list(graphlib.TopologicalSorter(MAY_IMPORT).static_order())) == len(MAY_IMPORT) + 1
    own = {(folder(s), folder(t)) for s, t in imports() if t.partition(".")[0] == "predreg"}
    assert len(own) > 50
    allowed = {(name, other) for name, others in MAY_IMPORT.items() for other in {name, *others}}
    assert {pair for pair in own - allowed if pair[0] in MAY_IMPORT} == set()


def test_only_the_adapters_know_other_libraries_models():
    """A family or a norm of statsmodels describes a loss, and is no model."""
    losses = ("statsmodels.genmod.families", "statsmodels.robust.norms")
    knowing = {
        source
        for source, target in imports()
        if target.partition(".")[0] in MODEL_LIBRARIES and not target.startswith(losses)
    }
    assert len(knowing) > 3
    # ConformalRegressor is itself a scikit-learn estimator.
    assert {each for each in knowing if folder(each) != "_adapters"} == {"predreg._api.regressor"}


def test_only_folders_and_the_public_modules_lie_at_the_top():
    assert {file.stem for file in PACKAGE.glob("*.py")} == {"__init__", "_version", "compat"}


def test_no_modules_import_each_other():
    pairs = [(source.removesuffix(".__init__"), target) for source, target in imports()]
    modules, graph = {source for source, _ in pairs}, {}
    for source, target in pairs:
        imported = target if target in modules else target.rpartition(".")[0]
        graph.setdefault(source, set()).update({imported} & modules - {source})
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_methods_do_not_know_the_estimators():
    concrete = tuple(f"predreg._estimators.{name}" for name in ("least_squares", "glm", "absorbed"))
    assert [s for s, t in imports() if "._methods." in s and t.startswith(concrete)] == []


def test_one_module_knows_formulaic():
    knowing = {source for source, target in imports() if target.startswith("formulaic")}
    assert knowing == {"predreg._formula.formulaic_guard"}


def test_importing_loads_nothing_slow():
    code = "import sys, predreg; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    libraries = {"statsmodels", "scipy", "sklearn", "matplotlib", "formulaic", "joblib"}
    own = {"_storage", "_online", "_adapters.trained", "_methods.conditional"}
    assert not (libraries | {f"predreg.{name}" for name in own}) & set(loaded)


def test_names_that_are_imported_on_first_use_are_ordinary_names():
    code = """if True:
        import pickle, predreg
        assert set(predreg.__all__) <= set(dir(predreg))
        assert not hasattr(predreg, "misspelt")
        for name in predreg._ON_FIRST_USE:
            found = getattr(predreg, name)
            assert found.__name__ == name and pickle.loads(pickle.dumps(found)) is found
        assert predreg.compat.__name__ == "predreg.compat"
        from predreg import *
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_oracles_share_no_code_with_the_package():
    source = (Path(__file__).parent / "oracles.py").read_text(encoding="utf-8")
    nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert not any("predreg" in ast.unparse(node) for node in nodes)
