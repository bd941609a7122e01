"""Every attribute of a CVXPY variable, held against the same model with plain variables, solved by CVXPY itself."""

import itertools

import cvxpy as cp
import gurobipy as gp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from reference import random_problem
from scipy import sparse

import smtl_models as sm
from smtl_models.exchange.origin import compile_model
from smtl_models.exchange.relaxation import relaxation_of

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")

N = 3
PROBLEM = random_problem(1, K=N, p=N, s=2, alpha=0.05)
PATTERN = ([0, 0, 1, 2], [1, 2, 0, 2])
LISTED = ([0, 2], [1, 2])
ON_PATTERN = sparse.coo_array((np.ones(4), PATTERN)).toarray()
RAMP = np.arange(N * N).reshape(N, N) / 10
TARGET = np.array([[1.3, -2.6, 0.4], [0.7, -0.2, 2.2], [-1.6, 0.3, 1.8]])


def whole(expression, kind="integer"):
    return expression == cp.Variable(expression.shape, **{kind: True})


# The attributes, and the same as constraints on a plain variable.
ATTRIBUTES = {
    "nonneg": ({"nonneg": True}, lambda v: [v >= 0]),
    "nonpos": ({"nonpos": True}, lambda v: [v <= 0]),
    "pos": ({"pos": True}, lambda v: [v >= 0]),
    "neg": ({"neg": True}, lambda v: [v <= 0]),
    "bounds": ({"bounds": [-0.25, 0.5]}, lambda v: [v >= -0.25, v <= 0.5]),
    "one bound": ({"bounds": [None, 0.25]}, lambda v: [v <= 0.25]),
    "array bounds": ({"bounds": [-RAMP, RAMP.T]}, lambda v: [v >= -RAMP, v <= RAMP.T]),
    "parameter bounds": (
        {"bounds": [-cp.Parameter(value=0.25), 2 * cp.Parameter((N, N), value=RAMP)]},
        lambda v: [v >= -0.25, v <= 2 * RAMP],
    ),
    "sign and bounds": ({"nonneg": True, "bounds": [-1, 0.5]}, lambda v: [v >= 0, v <= 0.5]),
    "boolean": ({"boolean": True}, lambda v: [whole(v, "boolean")]),
    "integer": ({"integer": True, "bounds": [-1.5, 1.5]}, lambda v: [whole(v), cp.abs(v) <= 1]),
    "some boolean": ({"boolean": LISTED}, lambda v: [whole(v[LISTED], "boolean")]),
    "some integer": ({"integer": list(LISTED), "nonneg": True}, lambda v: [whole(v[LISTED]), v >= 0]),
    "symmetric": ({"symmetric": True}, lambda v: [v == v.T]),
    "symmetric bounds": ({"symmetric": True, "bounds": [-RAMP, RAMP]}, lambda v: [v == v.T, cp.abs(v) <= RAMP]),
    "symmetric, some integer": ({"symmetric": True, "integer": LISTED}, lambda v: [v == v.T, whole(v[LISTED])]),
    "diag": ({"diag": True, "nonneg": True}, lambda v: [cp.multiply(1 - np.eye(N), v) == 0, v >= 0]),
    "sparsity": ({"sparsity": PATTERN}, lambda v: [cp.multiply(1 - ON_PATTERN, v) == 0]),
    "sparse bounds": (
        {"sparsity": PATTERN, "bounds": [sparse.coo_array(-ON_PATTERN / 4), sparse.coo_array(ON_PATTERN / 2)]},
        lambda v: [v >= -ON_PATTERN / 4, v <= ON_PATTERN / 2],
    ),
}
# Those that make sense for z, which is binary besides.
OF_Z = {
    "boolean and nonneg": ({"boolean": True, "nonneg": True}, lambda v: []),
    "integer in bounds": ({"integer": True, "bounds": [0, 1]}, lambda v: []),
    "fractional bounds": ({"boolean": True, "bounds": [0, 0.5 + ON_PATTERN]}, lambda v: [v <= ON_PATTERN]),
    "forced": ({"boolean": True, "bounds": [np.eye(N), 1]}, lambda v: [v >= np.eye(N)]),
    "all listed": ({"boolean": np.ones((N, N)).nonzero()}, lambda v: []),
    "symmetric": ({"boolean": True, "symmetric": True}, lambda v: [v == v.T]),
    "diag": ({"boolean": True, "diag": True}, lambda v: [v <= np.eye(N)]),
    "sparsity": ({"boolean": True, "sparsity": PATTERN}, lambda v: [v <= ON_PATTERN]),
}
CASES = [*itertools.product(["beta", "aux"], ATTRIBUTES), *itertools.product(["z"], OF_Z)]


def model_with(role, attributes, constraints=lambda v: []):
    """A big-M model in which a further variable is drawn to beta plus a target."""
    given = {"beta": {}, "z": {"boolean": True}, "aux": {}} | ({} if attributes is None else {role: attributes})
    variables = {name: cp.Variable((N, N), name=name, **each) for name, each in given.items()}
    (beta, z, aux), data = variables.values(), PROBLEM.data
    loss = sum(cp.sum_squares(data.y[k] - data.X[k] @ beta[k]) / len(data.y[k]) for k in range(N))
    total = loss + 0.05 * cp.sum_squares(beta) + 0.1 * cp.sum_squares(aux - beta - TARGET)
    rows = [beta <= 5 * z, -beta <= 5 * z, cp.sum(z, axis=1) <= 2, *constraints(variables[role])]
    return cp.Problem(cp.Minimize(total), rows)


def optimum_of(model):
    return model.solve(cp.GUROBI, MIPGap=1e-8, Threads=1)


@pytest.mark.slow
@pytest.mark.parametrize(("role", "case"), CASES)
def test_an_attribute_means_its_constraints(role, case, tmp_path):
    attributes, constraints = (OF_Z if role == "z" else ATTRIBUTES)[case]
    plain, model = model_with(role, None, constraints), sm.attach(model_with(role, attributes), PROBLEM)
    optimum = optimum_of(plain)
    result = sm.solve(model, "gurobi", gap=1e-6, effort=0, threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-5) == model.value
    for name in ("beta", "aux"):
        found = sparse.coo_array(model.var_dict[name].value).toarray()
        assert found == pytest.approx(plain.var_dict[name].value, abs=5e-3)
    assert role in str(sm.describe(model))
    for suffix in ("lp", "mps"):
        sm.export(model, path := tmp_path / f"model.{suffix}")
        with gp.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 1e-8}) as env, gp.read(str(path), env) as read:
            read.optimize()
            read.write(str(tmp_path / "model.sol"))
            assert read.ObjVal == pytest.approx(optimum, rel=1e-5)
        assert sm.read_solution(PROBLEM, tmp_path / "model.sol").coef == pytest.approx(result.coef, abs=5e-3)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(("role", "case"), [("beta", "array bounds"), ("beta", "sparsity"), ("z", "fractional bounds")])
def test_other_solvers_agree(solver, role, case):
    attributes, constraints = (OF_Z if role == "z" else ATTRIBUTES)[case]
    result = sm.solve(sm.attach(model_with(role, attributes), PROBLEM), solver, effort=0, threads=1)
    optimum = optimum_of(model_with(role, None, constraints))
    assert result.lower_bound <= optimum * (1 + 1e-7) and result.objective == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("case", ["forced", "all listed", "symmetric", "sparsity"])
def test_a_relaxation_keeps_the_other_attributes(case):
    attributes, constraints = OF_Z[case]
    optimum = optimum_of(model_with("z", {}, lambda z: [z >= 0, z <= 1, *constraints(z)]))
    relaxed = relaxation_of(sm.attach(model_with("z", attributes), PROBLEM))
    assert compile_model(relaxed).matrix.continuous
    assert sm.solve(relaxed, "highs", effort=0).lower_bound == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "nearest"),
    [("complex", lambda T: T), ("imag", lambda T: 1j * T.imag), ("hermitian", lambda T: (T + T.conj().T) / 2)],
)
def test_a_further_variable_may_be_complex(kind, nearest):
    base, extra, target = model_with("aux", {}), cp.Variable((N, N), **{kind: True}), TARGET + 1j * RAMP
    distance = cp.sum_squares(cp.real(extra - target)) + cp.sum_squares(cp.imag(extra - target))
    model = sm.attach(cp.Problem(cp.Minimize(base.objective.expr + distance), base.constraints), PROBLEM)
    result = sm.solve(model, "gurobi", gap=1e-6, effort=0)
    assert extra.value == pytest.approx(nearest(target), abs=1e-3)
    assert result.objective == pytest.approx(optimum_of(base) + np.sum(abs(nearest(target) - target) ** 2), rel=1e-5)


def test_what_no_backend_can_take_is_refused():
    for role, kind in itertools.product(["beta", "aux"], ["PSD", "NSD"]):
        with pytest.raises(sm.SolverError, match="matrix cone"):
            compile_model(sm.attach(model_with(role, {kind: True}), PROBLEM))
    beta, z = cp.Variable((N, N), complex=True, name="beta"), cp.Variable((N, N), name="z")
    with pytest.raises(sm.InputError, match="must be real"):
        sm.attach(cp.Problem(cp.Minimize(cp.sum(cp.abs(beta) + z))), PROBLEM)
    with pytest.raises(sm.InputError, match="bounds of aux has no value"):
        compile_model(sm.attach(model_with("aux", {"bounds": [0, cp.Parameter()]}), PROBLEM))


def test_terms_that_cannot_be_reduced_are_named():
    base, x, scale = model_with("aux", {}), cp.Variable(), cp.Variable(nonneg=True)
    for term, words in (
        (cp.perspective(cp.square(x), scale), "cp.quad_over_lin"),
        (partial_optimize(cp.Problem(cp.Minimize(scale), [scale >= x]), [scale]), "partial_optimize"),
    ):
        with pytest.raises(sm.SolverError, match=words):
            compile_model(sm.attach(cp.Problem(cp.Minimize(base.objective.expr + term), base.constraints), PROBLEM))


def test_a_perspective_in_the_objective_has_a_value_where_z_is_zero():
    base = model_with("aux", {})
    beta, z = base.var_dict["beta"], base.var_dict["z"]
    ridge = sum(cp.quad_over_lin(beta[at], z[at]) for at in np.ndindex(N, N))
    model = sm.attach(cp.Problem(cp.Minimize(base.objective.expr + ridge), base.constraints), PROBLEM)
    result = sm.solve(model, "gurobi", effort=0)
    optimum = optimum_of(cp.Problem(cp.Minimize(base.objective.expr + cp.sum_squares(beta)), base.constraints))
    assert model.value == pytest.approx(optimum, rel=1e-4) == result.objective and not result.support.all()


def test_the_bounds_of_an_integer_variable_are_rounded_inwards():
    matrix = compile_model(
        sm.attach(model_with("beta", {"integer": True, "bounds": [-1.5, 0.3 / 0.1]}), PROBLEM)
    ).matrix
    assert (matrix.lower[matrix.beta] == -1).all() and (matrix.upper[matrix.beta] == 3).all()


def test_a_bound_follows_its_parameter():
    limit = cp.Parameter(nonneg=True)
    model = sm.attach(model_with("beta", {"bounds": [-limit, limit]}), PROBLEM)
    for limit.value in (0.125, 0.25):
        sm.solve(model, "gurobi", effort=0)
        assert np.abs(model.var_dict["beta"].value).max() == pytest.approx(limit.value)


@pytest.mark.parametrize("case", ["sign and bounds", "parameter bounds", "integer", "symmetric, some integer"])
def test_a_value_outside_its_domain_is_noticed(case):
    adapter = compile_model(sm.attach(model_with("aux", ATTRIBUTES[case][0]), PROBLEM)).adapter
    x = np.zeros(adapter.matrix.width)
    for value, broken in ((0.0, set()), (-0.5, {"the domain of aux"})):
        x[[name.startswith("aux (") for name in adapter.matrix.column_names]] = value
        adapter.load(x)
        assert {adapter.describe(part) for part, by in zip(*adapter.breaches(None), strict=True) if by} == broken


def support_function(x):
    point = cp.Variable()
    return cp.suppfunc(point, [cp.abs(point) <= 0.5])(x)


@pytest.mark.parametrize("term", [support_function, lambda x: indicator([x >= 2]), lambda x: cp.huber(x, 0.1)])
def test_terms_that_hold_more_than_their_arguments(term):
    def build():
        base, x = model_with("aux", {}), cp.Variable()
        return cp.Problem(cp.Minimize(base.objective.expr + term(x) + x), [*base.constraints, x >= 1])

    result = sm.solve(sm.attach(build(), PROBLEM), "gurobi", effort=0)
    assert result.objective == pytest.approx(optimum_of(build()), rel=1e-4)
