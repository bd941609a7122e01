import pytest
from reference import random_problem

from smtl_models.formulations import catalogue
from smtl_models.solvers import registry


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", registry.all_solvers())
    monkeypatch.setattr(catalogue, "_REGISTERED", {})


@pytest.fixture(scope="module")
def problems():
    """Not in alphabetical order, which a table must not need."""
    return {name: random_problem(seed, K=2, alpha=0.02, delta=0.15) for seed, name in enumerate(("north", "east"))}
