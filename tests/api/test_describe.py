"""`describe` shows a model as it is now, in both languages."""

import itertools
import pickle
import re

import cvxpy as cp
import pyomo.environ as pyo
import pytest
from reference import random_problem

import smtl_models as sm
from smtl_models.exchange.origin import compile_model
from smtl_models.formulations.catalogue import BUILT_IN

PROBLEM = random_problem(0, K=2, p=4, alpha=0.1, lam=0.2, delta=0.3)
AWKWARD = "costs $5 & 100% of a_b^2 {#} \\input <b> ~\x1b"


def pieces(model):
    description = sm.describe(model)
    text, latex = str(description), description._repr_latex_()
    assert max(map(len, text.splitlines())) <= 80 and "\x1b" not in text + latex
    bare = re.sub(r"\\[\\{}$%#&_]", "", latex)
    assert bare.count("{") == bare.count("}") and bare.count("$") == 2 and not re.search(r"[%#]|\\input|<b>", bare)
    return {piece.name: piece for piece in description.pieces}


@pytest.mark.parametrize(("K", "common"), [(2, False), (2, True), (9, False)])
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_pieces_show_their_equations_and_true_sizes(name, K, common):
    rules = {"adjust": [3], "require": [0], "exclude": [1], "positive": [0], "negative": [2]}
    problem = random_problem(0, K=K, p=4, alpha=0.1, lam=0.2, delta=0.3, common_support=common, **rules)
    options = {"zbar": "linear" if K > 2 else None, "relax": common, "start": problem.rules.required}
    model = sm.formulate(problem, name, **options)
    found, matrix = pieces(model), compile_model(model).matrix
    assert found["sparsity"].formula.text == ("sum_j z[j] <= s" if common else "sum_j z[k,j] <= s")
    sizes = [sum(each.size for each in found.values() if each.kind == kind) for kind in ("variable", "constraint")]
    assert sizes == [matrix.width, len(matrix.row_lower) + len(matrix.sos)]
    if name != "sos1":
        other = pieces(sm.formulate(problem, name, "cvxpy", **options))
        assert {"sparsity", "adjust", "require", "exclude", "z"} <= other.keys()
        for shared in other.keys() & {name for name, each in found.items() if each.kind in ("term", "constraint")}:
            assert (other[shared].formula, other[shared].size) == (found[shared].formula, found[shared].size)


@pytest.mark.parametrize("loss", ["gram", "qr"])
def test_each_pyomo_term_holds_that_term_alone(loss):
    model = sm.formulate(PROBLEM, loss=loss)
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(1)
    model.beta[0, 0].set_value(3)
    assert pieces(model)["objective"].formula.text == "minimise loss + 0.1 * ridge + 0.2 * bbar + 0.3 * zbar"
    assert model.objective() == pytest.approx(model.loss() + 0.1 * 16 + 0.2 * model.bbar() + 0.3 * model.zbar())


def test_a_changed_piece_is_shown_as_it_now_is():
    model = pickle.loads(pickle.dumps(sm.formulate(PROBLEM))).clone()
    assert not any(piece.remarks for piece in pieces(model).values())
    model.sparsity[1].set_value(model.z[1, 0] + model.z[1, 1] == 1)
    model.box_upper[0, 0].deactivate()
    model.z[0, 1].fix(1)
    model.del_component("box_lower")
    model.box_lower = pyo.Constraint(expr=model.beta[0, 0] >= -7)
    found = pieces(model)
    assert found["sparsity"].formula.text == "z[1,0] + z[1,1] = 1" and "changed" in found["sparsity"].remarks
    assert found["box_upper"].aside == "7 rows; 1 more deactivated" and found["z"].aside == "8 variables; 1 fixed"
    assert found["box_lower"].formula.text == "-7 <= beta[0,0]" and not found["box_lower"].meaning


def test_your_own_pyomo_pieces_come_with_their_docstrings():
    m = pyo.ConcreteModel()
    m.beta, m.z = pyo.Var(range(2), range(4), doc=AWKWARD), pyo.Var(range(2), range(4), domain=pyo.Binary)
    m.cap, m.part = pyo.Param(initialize=2.5, mutable=True), pyo.Block()
    m.part.count = pyo.Var([AWKWARD], domain=pyo.NonNegativeIntegers)
    m.add_component("n" * 100, pyo.Constraint(expr=pyo.inequality(1, m.part.count[AWKWARD], m.cap)))

    @m.Constraint(range(2), range(4))
    def tie(m, k, j):
        """No coefficient
        without its z."""
        return (m.beta[k, j] - 1) ** 2 / 3 <= -2 * (m.z[k, j] - m.cap)

    m.cost = pyo.Objective(expr=sum(abs(b) for b in itertools.chain(m.beta.values(), m.z.values())))
    found = pieces(sm.attach(m, PROBLEM))
    assert found["tie"].formula.text == "(beta[0,0] - 1)^2 / 3 <= -2 * (z[0,0] - cap)" and found["tie"].size == 8
    assert found["tie"].formula.latex.startswith(r"{({\beta }_{0,0} - 1)}^{2} / 3 \le")
    assert found["cost"].formula.text.endswith("abs(beta[0,2]) + ... + abs(z[1,3])")
    assert [found[name].formula.text for name in ("z", "part.count", "cap")] == ["binary", "integer >= 0", "2.5"]
    assert all(words in str(sm.describe(m)) for words in ("attached", "K = 2", "No coefficient without its z.", "$5"))


def test_each_kind_of_rule_gives_its_docstring():
    def rule(body):
        body.__doc__ = "Why it is there."
        return body

    m = sm.formulate(PROBLEM)
    m.one = pyo.Constraint(rule=rule(lambda m: m.z[0, 0] <= 1))
    m.term = pyo.Expression(range(2), rule=rule(lambda m, k: 2 * m.z[k, 0]))
    m.cap = pyo.Param(initialize=rule(lambda m: 2.0), mutable=True)
    m.either = pyo.SOSConstraint(rule=rule(lambda m: [m.z[0, 0], m.z[0, 1]]), sos=1)
    m.spare = pyo.Var(bounds=rule(lambda m: (0, 1)))
    m.plain = pyo.Constraint(expr=m.z[0, 1] <= 1)
    found = pieces(m)
    assert {found[name].meaning for name in ("one", "term", "cap", "either")} == {"Why it is there."}
    assert found["spare"].meaning == found["plain"].meaning == ""


def test_cvxpy_edits_are_written_out_beside_the_named_pieces():
    model = sm.formulate(PROBLEM, language="cvxpy")
    beta, z, used = model.var_dict["beta"], model.var_dict["z"], cp.Variable(4, name="used", bounds=[0, 1])
    budget = cp.sum(used) <= 3
    budget.label = "sparsity"  # the name of a built-in piece does not make it one
    objective = cp.Minimize(model.objective.expr + 2 * cp.sum_squares(beta[:, 0] - 1))
    found = pieces(cp.Problem(objective, [*model.constraints[1:3], *(z[k] <= used for k in range(2)), budget]))
    assert found["objective"].formula.text.endswith("0.2 * bbar + 0.3 * zbar + 2 * |beta[:,0] - 1|^2")
    assert (found["constraints[2:4]"].formula.text, found["constraints[2:4]"].size) == ("z[0] <= used", 8)
    assert found["sparsity"].formula.text == "sum(used) <= 3" and found["used"].formula.text == "real in [0, 1]"


def test_a_problem_is_not_a_model():
    with pytest.raises(sm.InputError, match="formulate"):
        sm.describe(PROBLEM)
