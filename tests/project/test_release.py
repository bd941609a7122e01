"""Nothing that a release made public is removed or changed. `public_surface` says how to pin another release."""

import copy
import json
from pathlib import Path
from typing import Annotated

import pytest
import typer
from public_surface import flags, signature, surface
from typer.main import get_command

import smtl_models as sm

RECORDS = sorted((Path(__file__).parents[1] / "fixtures" / "releases").glob("*.json"))


def breaks(released, present):
    """A sentence for each way in which a program written against ``released`` could fail on ``present``."""
    rules = {"names": _lost, "values": _differs, "signatures": _calls, "flags": _options, "columns": _columns}
    found = []
    for section, entries in released.items():
        for subject, old in entries.items():
            faults = rules[section](old, present[section][subject]) if subject in present[section] else ["it is gone"]
            found += [f"{subject}: {fault}" for fault in faults]
    return found


def _lost(old, new):
    return [f"{name} is gone" for name in old if name not in new]


def _differs(old, new):
    return [] if old == new else [f"was {old!r}, is {new!r}"]


def _as_list(usage):
    """A flag that took one number may come to take a list, of which that number is the shortest."""
    lists = {"value, required": "value, repeats, required", "value, default 0": "value, repeats, default ('0',)"}
    return lists.get(usage)


def _options(old, new):
    """Each stays as it was, and a new one is optional."""
    kept = [name for name in old if name in new and new[name] != _as_list(old[name])]
    kept = [name for name in kept if new[name] != old[name].replace(" required", " default None")]  # now optional
    changed = [f"{name} {fault}" for name in kept for fault in _differs(old[name], new[name])]
    demanded = [f"{name} is new and required" for name in new if name not in old and new[name].endswith(" required")]
    return _lost(old, new) + changed + demanded


def _calls(old, new):
    """Besides, each positional parameter keeps its place."""
    before, after = (
        [name for name in each if each[name].startswith("positional") or name == "*"] for each in (old, new)
    )
    return _options(old, new) + _differs(before, after[: len(before)])


def _columns(old, new):
    """New columns may come anywhere, and the others keep their order."""
    return _lost(old, new) or _differs(old, [name for name in new if name in old])


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.mark.usefixtures("kernels")
def test_every_release_still_holds(present):
    assert RECORDS
    faults = [f"{path.stem}: {fault}" for path in RECORDS for fault in breaks(read(path), present)]
    assert not faults, "\n".join(faults)


def test_the_loss_of_any_recorded_fact_is_noticed():
    released = read(RECORDS[0])
    assert not breaks(released, released)
    for section, entries in released.items():
        for subject, entry in entries.items():
            alone = {section: {subject: entry}}
            assert breaks(alone, {section: {}})
            for part in [] if section == "values" else entry:
                rest = copy.copy(entry)
                rest.pop(part) if isinstance(rest, dict) else rest.remove(part)
                assert f"{subject}: {part} is gone" in breaks(alone, {section: {subject: rest}})


@pytest.mark.usefixtures("kernels")
def test_changes_to_the_package_are_noticed(monkeypatch):
    monkeypatch.setattr(sm, "__all__", [name for name in sm.__all__ if name != "export"])
    monkeypatch.setattr(sm.read_tasks, "__defaults__", ("site",))
    monkeypatch.setattr(sm.Result, "load", lambda self, path: None)
    solvers = sm.available_solvers
    monkeypatch.setitem(vars(sm), "available_solvers", lambda: solvers().iloc[:, ::-1])
    monkeypatch.setattr("public_surface._add_command_outputs", lambda record, table: None)
    found = "\n".join(breaks(read(RECORDS[0]), surface()))
    for words in ("export is gone", "read_tasks: task was", "Result.load is called on: was", "available_solvers: was"):
        assert words in found


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda a, b=1, *, c=2.0, d=None, **others: 0, None),
        (lambda a, b=1, new=0, *, d=None, newer=0, c=2, **options: 0, None),
        (lambda a, *, c=2, d=None, **options: 0, "b is gone"),
        (lambda x, b=1, *, c=2, d=None, **options: 0, "a is gone"),
        (lambda a, b=1, *, c=2, d=None: 0, "** is gone"),
        (lambda a, b=1, *, c=3, d=None, **options: 0, "default 3"),
        (lambda a, b=True, *, c=2, d=None, **options: 0, "default True"),
        (lambda a, b, *, c=2, d=None, **options: 0, "b was"),
        (lambda a, *, b=1, c=2, d=None, **options: 0, "b was"),
        (lambda a, /, b=1, *, c=2, d=None, **options: 0, "a was"),
        (lambda a, new=0, b=1, *, c=2, d=None, **options: 0, "is ['a', 'new']"),
        (lambda a, b=1, *, c=2, d=None, new, **options: 0, "new is new and required"),
    ],
)
def test_signatures_may_only_grow(function, fault):
    old = signature(lambda a, b=1, *, c=2, d=None, **options: 0)
    found = _calls(old, signature(function))
    assert fault in " ".join(found) if fault else not found


def test_reordering_is_noticed():
    assert _calls(signature(lambda a, b: 0), signature(lambda b, a: 0))
    assert _columns(["a", "b"], ["b", "a"])
    assert not _columns(["a", "b"], ["a", "new", "b"])


def flags_of(kind, names, default):
    app = typer.Typer(add_completion=False)

    @app.command()
    def command(value: Annotated[kind, typer.Option(*names)] = default): ...

    return flags(get_command(app))


@pytest.mark.parametrize(
    ("option", "fault"),
    [
        ((int, ["--size", "-s", "--length"], None), None),
        ((int, ["--size"], None), "-s is gone"),
        ((int, ["--length", "-s"], None), "--size is gone"),
        ((int, ["--size", "-s"], 2), "default 2"),
        ((int, ["--size", "-s"], ...), "required"),
        ((list[int], ["--size", "-s"], None), "repeats"),
        ((bool, ["--size", "-s"], None), "switch"),
    ],
)
def test_flags_may_only_grow(option, fault):
    found = _options(flags_of(int, ["--size", "-s"], None), flags_of(*option))
    assert fault in " ".join(found) if fault else not found
