"""No import goes in a circle, and every class that a release pickled is still where the pickle looks for it."""

import pickle
from graphlib import TopologicalSorter

import grimp
import pytest

import smtl_models as sm
from smtl_models.core.necessity import NecessityTable
from smtl_models.core.new_task_model import NewTaskModel
from smtl_models.core.status import Step
from smtl_models.formulations.pieces import PieceDoc
from smtl_models.formulations.spec import FormulationSpec

MOVED = {
    "core.result.Status": sm.Status,
    "core.result.Step": Step,
    "solvers.certificate.Certificate": sm.Certificate,
    "api.alternatives.Alternatives": sm.Alternatives,
    "api.necessity.NecessityTable": NecessityTable,
    "learn.new_task.Blend": NewTaskModel,
    "formulations.recipe.Recipe": FormulationSpec,
    "formulations.pieces.Piece": PieceDoc,
}


def test_no_module_imports_itself_through_others():
    """Imports inside functions and those for type checking count too. A CycleError names the modules."""
    graph = grimp.build_graph("smtl_models", cache_dir=None)
    assert graph.direct_import_exists(importer="smtl_models", imported="smtl_models.core.result")  # for type checking
    TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules}).prepare()


@pytest.mark.parametrize("path", MOVED)
def test_a_pickle_finds_a_class_that_has_moved(path):
    module, _, name = path.rpartition(".")
    assert pickle.loads(f"csmtl_models.{module}\n{name}\n.".encode()) is MOVED[path]
