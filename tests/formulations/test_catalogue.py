"""Formulations by name."""

import pytest

import smtl_models as sm
from smtl_models.formulations import catalogue


@pytest.fixture(autouse=True)
def empty_catalogue(monkeypatch):
    monkeypatch.setattr(catalogue, "_REGISTERED", {})


def test_a_name_is_replaced_only_on_request():
    sm.register_formulation("mine", min)
    with pytest.raises(sm.InputError, match="replace=True"):
        sm.register_formulation("mine", max)
    assert catalogue.builder_of("mine") is min
    sm.register_formulation("mine", max, replace=True)
    assert catalogue.builder_of("mine") is max and catalogue.builder_of("big_m") is None
    with pytest.raises(sm.InputError, match="Did you mean 'mine'"):
        catalogue.builder_of("mien")


@pytest.mark.parametrize(
    ("name", "build", "words"), [("big_m", min, "built-in"), ("", min, "name"), (3, min, "name"), ("a", 3, "function")]
)
def test_bad_registrations_are_named(name, build, words):
    with pytest.raises(sm.InputError, match=words):
        sm.register_formulation(name, build, replace=True)
