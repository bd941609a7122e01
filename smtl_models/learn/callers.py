"""The two cases in which an estimator must know that scikit-learn, and not the user, is calling it.

A scorer calls ``predict(X)`` just as a user does, and a selector reads ``coef_`` just as a user does. scikit-learn has
no hook that tells them apart, so these functions look at which modules are on Python's call stack. They read nothing of
scikit-learn's but where its public names are defined.
"""

import inspect
import warnings

from sklearn import feature_selection, get_config
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, cross_validate

from smtl_models.core.errors import DataWarning, InputError

SCORING_MODULES = {type(get_scorer("r2")).__module__, cross_validate.__module__}
ROUTING_HINT = (
    "In a scikit-learn search, turn routing on with sklearn.set_config(enable_metadata_routing=True) and pass task= to "
    "its fit (params={'task': ...} in cross_val_score). A named scorer and cross_val_predict drop the labels even "
    "then: leave scoring=None, or give scoring=smtl_models.learn.task_scorer(name)."
)


def is_read_by_selector() -> bool:
    """Whether one of scikit-learn's feature selectors is itself reading the attribute that calls this."""
    reader = _calling_modules()[3]  # after those of that function, this one and the attribute
    if not reader.startswith(feature_selection.__name__):
        return False
    if feature_selection.RFE.__module__ in _calling_modules():
        raise InputError(
            "Recursive feature elimination renumbers the columns of X, so it would lose track of the factors. "
            "Use SelectFromModel, or choose s."
        )
    return True


def warn_if_scored_without_labels() -> None:
    """Warn if scikit-learn is scoring rows whose labels it has dropped.

    A user who leaves the labels out asks for the model for a new task, and a scorer makes the very same call. Only
    the callers tell the two apart. It is no error, because that model is right if the folds leave whole tasks out.
    """
    if SCORING_MODULES.intersection(_calling_modules()):
        _warn()


def warn_if_searched_without_routing() -> None:
    """Warn in a search's final fit too: its folds may have run in other processes, whose warnings are easily lost."""
    callers = set(_calling_modules())
    searching = GridSearchCV.__module__ in callers and not callers & SCORING_MODULES
    if searching and not get_config()["enable_metadata_routing"]:
        _warn()


def _warn() -> None:
    warnings.warn(
        "scikit-learn scores this model without the task labels that it was fitted with, so every row is predicted as "
        f"if from a new task. That is right only if the folds leave whole tasks out. {ROUTING_HINT}",
        DataWarning,
        stacklevel=4,
    )


def _calling_modules() -> list[str]:
    """The module of each call in progress, from this one outwards."""
    modules, frame = [], inspect.currentframe()
    while frame is not None:
        modules.append(frame.f_globals.get("__name__", ""))
        frame = frame.f_back
    return modules
