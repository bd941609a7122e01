"""The campaign's checks on `alternatives` can fail. `test_soundness.py` runs them on its seeds."""

from dataclasses import replace

import numpy as np
import pytest
from soundness.answers import check_answer, plan_answers
from soundness.checks import Judge
from soundness.instances import generate

from smtl_models.solvers.branch_and_price.master import restricted_master

pytestmark = pytest.mark.usefixtures("kernels")


def test_a_pool_that_is_taken_for_complete_is_caught(monkeypatch):
    instance = generate(19)
    judge, (run,) = Judge(instance.problem()), plan_answers(instance, ["oa-tree"], share=1.0)
    run = replace(run, time_limit=30.0)
    assert check_answer(instance, judge, run)[2] == ()
    monkeypatch.setattr(restricted_master, "pricing_bounds", lambda _, rest: np.full(len(rest), np.inf))
    assert {finding.kind for finding in check_answer(instance, judge, run)[2]} == {"false bound", "false optimal"}
