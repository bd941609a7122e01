"""A minute of the soundness campaign, and the proof that it can fail."""

from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from soundness.__main__ import main
from soundness.audit import Auditor
from soundness.campaign import check_seed
from soundness.faults import put_back
from soundness.runs import MIP
from soundness.stress import SEEDS

import smtl_models as sm
from smtl_models.data.simulate import simulate_timing
from smtl_models.solvers.branch_and_price.audit import auditing
from smtl_models.solvers.branch_and_price.subproblem.bounds import perspective
from smtl_models.solvers.search import RefutedError

pytestmark = pytest.mark.usefixtures("kernels")


def failures(records):
    return [str(record) for record in records if record.failed]


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1000, 1060, 20))
def test_our_solvers_claim_nothing_false(first):
    records = [record for seed in range(first, first + 20) for record in check_seed(seed)]
    assert failures(records) == []
    assert {"filter", "subset", "perspective", "lagrangian"} <= sum(
        (record.audited for record in records), Counter()
    ).keys()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(70671, id="adjusted features all but explain a target"),
        pytest.param(70939, id="a null vector has an entry at the edge of zero"),
        pytest.param(73378, id="a dependent column works where a box binds"),
    ],
)
def test_rare_edges(seed):
    assert failures(check_seed(seed)) == []


@pytest.mark.slow
def test_nothing_false_is_claimed_under_stress():
    assert failures(record for seed in SEEDS[:12] for record in check_seed(seed)) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1004))
def test_the_mip_backends_claim_nothing_false(seed):
    assert failures(check_seed(seed, MIP)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "seed", "kind"),
    [
        ("a column of zeros has a ridge beside its linear term", 161, "false optimal"),
        ("a refit stands as a lower bound", 39, "false prune"),
        ("large multipliers are summed with no margin", 116, "false bound"),
        ("the best columns are trimmed after their bound is read", 5_000_155, "false prune"),
        ("many rows are centred by a plain sum", 5_000_178, "false bound"),
        ("many rows are compressed with a fixed margin", 5_000_094, "false bound"),
        ("a small linear term on copies is taken for none", 5_000_132, "false prune"),
        ("a candidate is scored with no margin", 5_000_014, "wrong objective"),
        ("the tolerance overflows", 5_000_037, "false optimal"),
    ],
)
def test_a_fault_that_is_put_back_is_caught(fault, seed, kind):
    assert failures(check_seed(seed)) == []
    with put_back(fault):
        assert kind in {finding.kind for record in check_seed(seed) for finding in record.findings}


def audited(problem, auditor):
    with auditing(auditor):
        assert sm.solve(problem, "oa-tree", effort=0).status == "optimal"
    return auditor.findings(), auditor.checked


def test_the_audit_works_far_beyond_exhaustive_search(monkeypatch):
    tasks = simulate_timing(n_tasks=2, n=80, p=300, s=4, snr=30, seed=2).tasks
    problem = sm.Problem(
        tasks, 4, delta=0.02, big_m=0.6 * np.abs(sm.solve(sm.Problem(tasks, 4), "heuristic").coef).max()
    )
    findings, checked = audited(problem, Auditor(problem))
    assert findings == []
    assert {"perspective", "coherence", "filter", "lagrangian"} <= checked.keys()
    bound = perspective.bound
    monkeypatch.setattr(perspective, "bound", lambda *given: 2 * bound(*given))
    with suppress(RefutedError):
        audited(problem, auditor := Auditor(problem))
    assert "perspective" in auditor.findings()[0].detail


def test_the_command_runs_a_campaign_and_replays_a_seed(capsys):
    assert main(["--seed", "3", "--runs", "5"]) == 0
    assert "from 3" in capsys.readouterr().out
    assert main(["--replay", "3"]) == 0
    assert "optimum" in capsys.readouterr().out
