import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import predreg

PACKAGE = Path(predreg.__file__).parent
# The top of the package, and compat, come after all of these.
LAYERS = ["_version", "_core", "_estimators", "_methods", "_online", "_design", "_state"]
LAYERS += ["_storage", "_report", "_api"]


def layer(module):
    name = (module + ".").split(".")[1]
    name = "_design" if name in ("_tables", "_formula", "_adapters") else name
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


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


def test_imports_point_only_down():
    own = [(source, target) for source, target in imports() if target.startswith("predreg")]
    assert len(own) > 100
    assert [pair for pair in own if layer(pair[1]) > layer(pair[0])] == []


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
    concrete = tuple(f"predreg._estimators.{name}" for name in ("least_squares", "glm", "scikit"))
    assert [s for s, t in imports() if "._methods." in s and t.startswith(concrete)] == []


def test_one_module_knows_formulaic():
    knowing = {source for source, target in imports() if target.startswith("formulaic")}
    assert knowing == {"predreg._formula.formulaic_guard"}


def test_importing_loads_nothing_slow():
    code = "import sys, predreg; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"statsmodels", "scipy.stats", "sklearn", "matplotlib", "formulaic"} & set(loaded)


def test_the_oracles_share_no_code_with_the_package():
    source = (Path(__file__).parent / "oracles.py").read_text(encoding="utf-8")
    nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert not any("predreg" in ast.unparse(node) for node in nodes)
