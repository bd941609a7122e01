"""Seeded edits and transformations of a Pyomo model, and the same model given directly to Gurobi."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from reference import METHODS, random_problem

import smtl_models as sm

EDITS, TRANSFORMS = {}, {}


def among(table):
    return lambda function: table.setdefault(function.__name__, function)


def transform(name, model, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)


def some(variable, rng, count=1):
    entries = list(variable.values())
    return [entries[at] for at in rng.choice(len(entries), count, replace=False)]


@among(EDITS)
def fixed_z(m, rng):
    some(m.z, rng)[0].fix(int(rng.integers(2)))


@among(EDITS)
def fixed_beta(m, rng):
    some(m.beta, rng)[0].fix(rng.normal())


@among(EDITS)
def equal_variables(m, rng):
    m.same = pyo.ConstraintList()
    for first, second in (some(m.beta, rng, 2), some(m.z, rng, 2)):
        m.same.add(first == second)


@among(EDITS)
def scaled_row(m, rng):
    size = 10.0 ** rng.integers(-3, 7)
    m.row = pyo.Constraint(expr=sum(size * rng.normal() * beta for beta in some(m.beta, rng, 3)) >= size * 0.3)


@among(EDITS)
def pull(m, rng):
    m.objective.expr += rng.choice([-20, -1, 3]) * some(m.beta, rng)[0]


@among(EDITS)
def integer_beta(m, rng):
    for beta in some(m.beta, rng, 3):
        beta.domain = pyo.Integers


@among(EDITS)
def signed_beta(m, rng):
    for beta in some(m.beta, rng, 3):
        beta.domain = [pyo.NonNegativeReals, pyo.NonPositiveReals, pyo.UnitInterval][rng.integers(3)]


@among(EDITS)
def continuous_z(m, rng):
    for z in some(m.z, rng, rng.choice([1, len(m.z) - 1])):
        z.domain = pyo.UnitInterval


@among(EDITS)
def fixed_bounds(m, rng):
    m.low, m.high = pyo.Var(initialize=-0.4), pyo.Var(initialize=0.2)
    m.low.fix()
    m.high.fix()
    first, second, third = some(m.beta, rng, 3)
    third.fix(0.0)
    m.between = pyo.Constraint(expr=pyo.inequality(m.low, first, m.high))
    m.above = pyo.Constraint(expr=pyo.inequality(third, second * pyo.exp(third), m.high * 5))


@among(EDITS)
def own_integer(m, rng):
    m.count = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 50))
    m.counted = pyo.Constraint(expr=0.3 * m.count >= sum(some(m.beta, rng, 3)))
    m.objective.expr += 0.05 * m.count


@among(EDITS)
def own_units(m, rng):
    """|beta| in very large or very small units."""
    size, beta = 10.0 ** rng.integers(-4, 5), some(m.beta, rng)[0]
    m.length = pyo.Var(domain=pyo.NonNegativeReals)
    m.lengths = pyo.Constraint([-1, 1], rule=lambda m, sign: m.length / size >= sign * beta)
    m.objective.expr += 0.3 * m.length / size


@among(EDITS)
def far_square(m, rng):
    m.far = pyo.Var()
    m.beyond = pyo.Constraint(expr=m.far >= some(m.beta, rng)[0])
    m.objective.expr += 0.1 * (m.far / 10.0 ** rng.integers(0, 4) - 1) ** 2


@among(EDITS)
def shifted(m, rng):
    m.objective.expr += rng.choice([-30, 5])


@among(EDITS)
def ball(m, rng):
    m.ball = pyo.Constraint(expr=sum(beta**2 for beta in some(m.beta, rng, 3)) <= 0.2)


@among(EDITS)
def logical(m, rng):
    m.uses = pyo.BooleanVar(range(3))
    for truth, z in zip(m.uses.values(), some(m.z, rng, 3), strict=True):
        if z.is_binary():
            truth.associate_binary_var(z)
    m.rule = pyo.LogicalConstraint(expr=pyo.exactly(2, *m.uses.values()))
    transform("core.logical_to_linear", m)


@among(EDITS)
def disjunction(m, rng):
    beta, m.copy = some(m.beta, rng)[0], pyo.Var(bounds=(-9, 9))
    m.copied = pyo.Constraint(expr=m.copy == beta)
    m.apart = Disjunction(expr=[[m.copy <= -0.5], [m.copy >= 0.5]])
    transform(rng.choice(["gdp.bigm", "gdp.hull"]), m)


@among(TRANSFORMS)
def nothing(m, rng):
    return m


@among(TRANSFORMS)
def cloned(m, rng):
    return m.clone()


@among(TRANSFORMS)
def scaled(m, rng):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for constraint in m.component_data_objects(pyo.Constraint, active=True):
        m.scaling_factor[constraint] = rng.choice([-2, 0.5, 1e-3, 1e4])
    for beta in m.beta.values():
        m.scaling_factor[beta] = 10.0 ** rng.integers(-3, 4) if beta.domain is pyo.Reals else 1
    return pyo.TransformationFactory("core.scale_model").create_using(m, rename=bool(rng.integers(2)))


@among(TRANSFORMS)
def tightened(m, rng):
    from pyomo.contrib.fbbt.fbbt import fbbt

    fbbt(m)
    return m


@among(TRANSFORMS)
def presolved(m, rng):
    for step in ("propagate_fixed_vars", "constraints_to_var_bounds", "detect_fixed_vars"):
        transform(f"contrib.{step}", m)
    return m


@among(TRANSFORMS)
def aggregated(m, rng):
    transform("contrib.aggregate_vars", m)
    return m


def edited(seed, big_m=None):
    """A model with two or three edits, and their names. The edits do not depend on ``big_m``."""
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, K=2, p=4, **METHODS[rng.choice(list(METHODS))])
    model = sm.formulate(replace(problem, big_m=big_m), loss=str(rng.choice(["gram", "qr"])), start=np.zeros(4))
    names = [list(EDITS)[seed % len(EDITS)], *rng.choice(list(EDITS), 2)]
    for name in dict.fromkeys(names):
        EDITS[name](model, rng)
    return model, names


def direct(model):
    """Gurobi's optimum of the model; infinite if it is infeasible."""
    solver = pyo.SolverFactory("gurobi_direct")
    options = {"MIPGap": 1e-7, "FeasibilityTol": 1e-9, "IntFeasTol": 1e-9, "NumericFocus": 3, "DualReductions": 0}
    outcome = solver.solve(model, options=options, load_solutions=False)
    if outcome.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return np.inf
    assert outcome.solver.termination_condition == pyo.TerminationCondition.optimal
    return outcome.problem.upper_bound


def check(seed, solver):
    """The result must be that of the edited model, written with the box that the result discloses."""
    model, names = edited(seed)
    M, rng = pyo.value(model.M), np.random.default_rng(seed)
    way = list(TRANSFORMS)[seed % len(TRANSFORMS)]
    if direct(model.clone()) == np.inf:
        return "infeasible"
    model = TRANSFORMS[way](model, rng)
    result = sm.solve(model, "scip" if solver == "highs" and "ball" in names else solver, effort=0)
    assert result.assumed_big_m >= M
    relaxed = any("continuous" in note for note in result.notes)
    optimum = direct(edited(seed, M if relaxed else result.assumed_big_m)[0])
    slack = 1e-6 * max(abs(optimum), 1)
    assert result.lower_bound <= optimum + slack <= result.objective + 2 * slack
    assert result.lower_bound == pytest.approx(optimum, rel=2e-4, abs=1e-5)
    assert relaxed or result.status == "optimal_in_box"
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(optimum, rel=2e-4, abs=1e-5)
    assert not result.coef[~result.support].any()
    return result.status
