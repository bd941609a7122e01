"""The package uses no private name of the libraries that it builds on, and replaces nothing in them."""

import ast
import re
from pathlib import Path

import pytest

import smtl_models

LIBRARIES = {"cvxpy", "llvmlite", "numba", "pyomo", "sklearn"}
INTERNAL = re.compile(r"\._(?!_)|^numba\.(core|cpython|misc|np)\b|^cvxpy\.reductions\.solvers\.defines\b")
PRIVATE = re.compile(r"_[a-z]\w*")
# Python documents the first few, and Jupyter `_repr_html_`. The others are the package's own, or text in users' files.
ALLOWED = re.compile(r"_(asdict|exit|field_defaults|fields|make|replace|repr_html_|smtl_\w+|blend|cons|file)")


def offences(source):
    nodes = list(ast.walk(ast.parse(source)))
    imported = {}
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            if (library := path.partition(".")[0]) in LIBRARIES:
                name = alias.asname or alias.name.partition(".")[0]
                imported[name] = library if name == library else path
                yield from [path] if INTERNAL.search(path) else []

    def path_of(node):
        first, dot, rest = ast.unparse(node).partition(".")
        return imported[first] + dot + rest if first in imported else ""

    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"}
    suffixes = {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in nodes:
        name = None
        match node:
            case ast.Attribute(attr=attribute, ctx=use):
                if INTERNAL.search(path := path_of(node)) or (path and not isinstance(use, ast.Load)):
                    yield path
                name = None if attribute in own else attribute
            case ast.Call(func=ast.Name(id="setattr"), args=[target, *_]) if path_of(target):
                yield path_of(target)
            case ast.keyword(arg=keyword):
                name = keyword
            case ast.Constant(value=str(text)) if node not in suffixes:
                name = text
                if INTERNAL.search(text) and text.partition(".")[0] in LIBRARIES:
                    yield text
        if name and PRIVATE.fullmatch(name) and not ALLOWED.fullmatch(name):
            yield name


def test_the_package_keeps_to_public_names():
    files = sorted(Path(smtl_models.__file__).parent.rglob("*.py"))
    assert len(files) > 100
    assert [(file.name, name) for file in files for name in offences(file.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize(
    "source",
    [
        "from sklearn.metrics._scorer import get_scorer",
        "from sklearn.base import _fit_context",
        "from numba.core import caching",
        "import numba as nb; nb.core.caching",
        "from cvxpy.reductions.solvers import defines",
        "SEARCH = 'sklearn.model_selection._search'",
        "constraint.rule._fcn",
        "getattr(part, '_rule', None)",
        "model.component('_var_aggregator_info')",
        "njit(_nrt=False)",
        "OPTIONS = {'_nrt': False}",
        "from numba import config; config.CACHE_DIR = ''",
        "import pyomo.environ as pyo; setattr(pyo.Var, 'fix', None)",
    ],
)
def test_each_kind_of_offence_is_seen(source):
    assert list(offences(source))
