"""The formulations in Pyomo, one named piece for each piece of the mathematics in docs/formulations.md."""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression

from smtl_models.core.rules import Rules
from smtl_models.core.validate import Array
from smtl_models.formulations.cuts import Cut
from smtl_models.formulations.pieces import AS_BUILT, PIECE, piece_docs
from smtl_models.formulations.spec import FormulationSpec


def coefficient_model(spec: FormulationSpec, M: float | None) -> pyo.ConcreteModel:
    """big_m, perspective and sos1: minimise loss + alpha ridge + lam Bbar + delta Zbar over beta and z."""
    problem = spec.problem
    with PauseGC():
        model = _supports(spec)
        model.beta = pyo.Var(model.tasks, model.features, initialize=0.0)
        _signs(model, problem.rules)
        if spec.name == "sos1":
            _sos1(model, M, spec)
        elif M is not None:
            _big_m(model, M)
        model.loss = pyo.Expression(expr=(_gram_loss if spec.loss == "gram" else _residual_loss)(model, spec))
        terms = [model.loss]
        if problem.alpha:
            model.ridge = pyo.Expression(expr=(_perspective if spec.name == "perspective" else _ridge)(model))
            terms.append(problem.alpha * model.ridge)
        if spec.has_bbar:
            model.bbar = pyo.Expression(expr=_spread(model, model.beta, spec, spec.bbar_weights))
            terms.append(problem.lam * model.bbar)
        model.objective = pyo.Objective(expr=sum(terms) + _zbar_penalty(model, spec))
    return _finished(model, spec, M)


def master_model(spec: FormulationSpec, bounds: Array, cuts: Sequence[Cut]) -> pyo.ConcreteModel:
    """oa_master: minimise sum_k eta_k + delta Zbar, where the cuts hold eta below the true fit."""
    with PauseGC():
        model = _supports(spec)
        model.eta = pyo.Var(model.tasks, bounds={k: (bound, None) for k, bound in enumerate(bounds.tolist())})

        @_constraint(model, range(len(cuts)))
        def cut(m: Any, i: int) -> Any:
            """eta >= constant - weights'z."""
            z = (_z(m, k, j) for k in cuts[i].tasks for j in m.features)
            return sum(m.eta[k] for k in cuts[i].tasks) + _dot(cuts[i].weights.ravel(), z) >= cuts[i].constant

        model.objective = pyo.Objective(expr=sum(model.eta.values()) + _zbar_penalty(model, spec))
    return _finished(model, spec, None)


def _supports(spec: FormulationSpec) -> Any:
    """The index sets, z, the limit on its size, and the entries that the problem fixes."""
    (K, p), s = spec.problem.shape, spec.problem.s
    model = pyo.ConcreteModel(spec.name)
    model.tasks = pyo.RangeSet(0, K - 1)
    model.features = pyo.RangeSet(0, p - 1)
    domain = pyo.UnitInterval if spec.relax else pyo.Binary
    if spec.problem.common_support:
        model.z = pyo.Var(model.features, domain=domain, initialize=0)
        model.sparsity = pyo.Constraint(expr=sum(model.z[j] for j in model.features) <= s)
    else:
        model.z = pyo.Var(model.tasks, model.features, domain=domain, initialize=0)

        @_constraint(model, model.tasks)
        def sparsity(m: Any, k: int) -> Any:
            """Each task uses at most s features."""
            return sum(m.z[k, j] for j in m.features) <= s

    _fixed_features(model, spec)
    return model


def _fixed_features(model: Any, spec: FormulationSpec) -> None:
    """An index ``at`` is (k, j), or j under common support."""
    adjusted, required, excluded = map(_indices, spec.fixed_features())
    if adjusted:

        @_constraint(model, adjusted)
        def adjust(m: Any, *at: int) -> Any:
            """An adjusted feature is already projected out of the data, so it is never selected."""
            return m.z[at] == 0

    if required:

        @_constraint(model, required)
        def require(m: Any, *at: int) -> Any:
            return m.z[at] == 1

    if excluded:

        @_constraint(model, excluded)
        def exclude(m: Any, *at: int) -> Any:
            return m.z[at] == 0


def _signs(model: Any, rules: Rules) -> None:
    if (rules.sign > 0).any():

        @_constraint(model, model.tasks, _indices(rules.sign > 0))
        def positive(m: Any, k: int, j: int) -> Any:
            return m.beta[k, j] >= 0

    if (rules.sign < 0).any():

        @_constraint(model, model.tasks, _indices(rules.sign < 0))
        def negative(m: Any, k: int, j: int) -> Any:
            return m.beta[k, j] <= 0


def _indices(mask: Array) -> list[Any]:
    return np.flatnonzero(mask).tolist() if mask.ndim == 1 else list(map(tuple, np.argwhere(mask).tolist()))


def _z(m: Any, k: int, j: int) -> Any:
    """Whether task k may use feature j."""
    return m.z[j] if m.z.dim() == 1 else m.z[k, j]


def _big_m(model: Any, M: float) -> None:
    model.M = pyo.Param(initialize=M)

    @_constraint(model, model.tasks, model.features)
    def box_upper(m: Any, k: int, j: int) -> Any:
        """beta <= M z."""
        return m.beta[k, j] - M * _z(m, k, j) <= 0

    @_constraint(model, model.tasks, model.features)
    def box_lower(m: Any, k: int, j: int) -> Any:
        """beta >= -M z."""
        return -m.beta[k, j] - M * _z(m, k, j) <= 0


def _sos1(model: Any, M: float | None, spec: FormulationSpec) -> None:
    """At most one of beta_kj and 1 - z_kj is nonzero. Relaxed, that says something only where z is fixed at 0."""
    if M is not None:
        model.beta.setlb(-M)
        model.beta.setub(M)
    model.unused = pyo.Var(model.tasks, model.features, bounds=(0, 1))

    @_constraint(model, model.tasks, model.features)
    def complement(m: Any, k: int, j: int) -> Any:
        return m.unused[k, j] + _z(m, k, j) == 1

    if not spec.relax:
        model.either = pyo.SOSConstraint(model.tasks, model.features, sos=1, rule=_either)
    elif excluded := _indices(spec.problem.rules.excluded):

        @_constraint(model, excluded)
        def left_out(m: Any, k: int, j: int) -> Any:
            return m.beta[k, j] == 0


def _either(m: Any, k: int, j: int) -> tuple[list[Any], list[int]]:
    """The members of an SOS1 set, and their weights."""
    return [m.beta[k, j], m.unused[k, j]], [1, 2]


def _gram_loss(m: Any, spec: FormulationSpec) -> Any:
    """sum_k beta_k' (X'X / n) beta_k - 2 (X'y / n)' beta_k + y'y / n."""
    data, terms = spec.problem.data, []
    for k, X in enumerate(data.X):
        G, beta = X.T @ X / len(X), [m.beta[k, j] for j in m.features]
        upper = 2 * np.triu(G, 1) + np.diag(np.diag(G))
        terms += [beta[j] * _dot(upper[j, j:], beta[j:]) for j in m.features]
        terms += [_dot(-2 * data.xy[k], beta), float(data.yy[k])]
    return sum(terms)


def _residual_loss(model: Any, spec: FormulationSpec) -> Any:
    """sum_k |r_k|^2 / n_k, with r_k = y_k - X_k beta_k. The "qr" form first rotates X and y to at most p rows."""
    X, y, rest = zip(*map(spec.residuals, model.tasks), strict=True)
    beta = [[model.beta[k, j] for j in model.features] for k in model.tasks]
    model.samples = pyo.Set(initialize=[(k, i) for k in model.tasks for i in range(len(y[k]))])
    model.residual = pyo.Var(model.samples)

    @_constraint(model, model.samples)
    def fit(m: Any, k: int, i: int) -> Any:
        return m.residual[k, i] + _dot(X[k][i], beta[k]) == float(y[k][i])

    n = spec.problem.tasks.n_samples
    return sum(model.residual[k, i] ** 2 / n[k] for k, i in model.samples) + sum(rest)


def _ridge(m: Any) -> Any:
    """|B|^2."""
    return sum(beta**2 for beta in m.beta.values())


def _perspective(model: Any) -> Any:
    """sum beta^2 / z, through t >= beta^2 / z. It equals |B|^2 at binary z and is larger in between."""
    model.t = pyo.Var(model.tasks, model.features, domain=pyo.NonNegativeReals)

    @_constraint(model, model.tasks, model.features)
    def cone(m: Any, k: int, j: int) -> Any:
        return m.beta[k, j] ** 2 <= m.t[k, j] * _z(m, k, j)

    return sum(model.t.values())


def _spread(model: Any, v: Any, spec: FormulationSpec, weights: Array | None = None) -> Any:
    """sum_k |v_k - mean v|^2. The Gram form has no variables but beta and z, so it writes the mean out."""
    K, w = len(model.tasks), [1] * len(model.features) if weights is None else weights.tolist()
    totals = [sum(v[k, j] for k in model.tasks) for j in model.features]
    if spec.loss == "gram":
        return sum(w[j] * (sum(v[k, j] ** 2 for k in model.tasks) - totals[j] ** 2 / K) for j in model.features)
    mean, offset = pyo.Var(model.features), pyo.Var(model.tasks, model.features)
    model.add_component(f"{v.name}_bar", mean)
    model.add_component(f"{v.name}_offset", offset)

    @_constraint(model, model.features, name=f"{v.name}_mean")
    def is_mean(m: Any, j: int) -> Any:
        return K * mean[j] == totals[j]

    @_constraint(model, model.tasks, model.features, name=f"{v.name}_split")
    def split(m: Any, k: int, j: int) -> Any:
        return v[k, j] == mean[j] + offset[k, j]

    return sum(w[j] * offset[k, j] ** 2 for k, j in v)


def _zbar_penalty(model: Any, spec: FormulationSpec) -> Any:
    if (form := spec.zbar_form) is None:
        return 0
    linear = _zbar_pairs if form == "pairs" else _zbar_counts
    model.zbar = pyo.Expression(expr=_spread(model, model.z, spec) if form == "quadratic" else linear(model))
    return spec.problem.delta * model.zbar


def _zbar_pairs(model: Any) -> Any:
    """Zbar = (1 / K) sum_{k < h} |z_k - z_h|_1 at binary z."""
    model.pairs = pyo.Set(initialize=list(combinations(model.tasks, 2)))
    model.differ = pyo.Var(model.pairs, model.features, bounds=(0, 1))

    @_constraint(model, model.pairs, model.features)
    def differ_up(m: Any, k: int, h: int, j: int) -> Any:
        return m.differ[k, h, j] >= m.z[k, j] - m.z[h, j]

    @_constraint(model, model.pairs, model.features)
    def differ_down(m: Any, k: int, h: int, j: int) -> Any:
        return m.differ[k, h, j] >= m.z[h, j] - m.z[k, j]

    return sum(model.differ.values()) / len(model.tasks)


def _zbar_counts(model: Any) -> Any:
    """Zbar = sum_kj max(z_kj - mean_k z_kj, 0) at binary z: K p rows, where pairs take K^2 p."""
    model.z_bar = pyo.Var(model.features, bounds=(0, 1))
    model.above = pyo.Var(model.tasks, model.features, bounds=(0, 1))

    @_constraint(model, model.features)
    def z_mean(m: Any, j: int) -> Any:
        return len(m.tasks) * m.z_bar[j] == sum(m.z[k, j] for k in m.tasks)

    @_constraint(model, model.tasks, model.features)
    def above_mean(m: Any, k: int, j: int) -> Any:
        return m.above[k, j] >= m.z[k, j] - m.z_bar[j]

    return sum(model.above.values())


def _constraint(model: Any, *sets: Any, name: str | None = None) -> Callable[[Callable[..., Any]], None]:
    """Like Pyomo's ``@model.Constraint(*sets)``, but the model does not keep the rule, which pickle would refuse."""

    def add(rule: Callable[..., Any]) -> None:
        model.add_component(name or rule.__name__, rows := pyo.Constraint(*sets))
        for at in rows.index_set():
            rows[at] = rule(model, *at) if isinstance(at, tuple) else rule(model, at)

    return add


def _dot(weights: Array, variables: Iterable[Any]) -> Any:
    """weights'variables, several times faster to build than a sum of products."""
    return LinearExpression(constant=0, linear_coefs=weights.tolist(), linear_vars=list(variables))


def _finished(model: Any, spec: FormulationSpec, M: float | None) -> Any:
    """The model with a `PieceDoc` on each part."""
    pieces = piece_docs(spec, M)
    for part in model.component_objects((pyo.Var, pyo.Expression, pyo.Constraint, pyo.SOSConstraint)):
        setattr(part, PIECE, pieces[part.name])
        if part.ctype in (pyo.Expression, pyo.Constraint):
            setattr(part, AS_BUILT, [entry.expr for entry in part.values()])
    return model
