"""scikit-learn estimators, paths, the paper's metrics and its comparison methods."""

from smtl_models.learn.baselines import BaselineFit, fit_baseline, tune_baseline
from smtl_models.learn.estimator import SparseMultiTaskRegressor
from smtl_models.learn.metrics import coefficient_rmse, prediction_rmse, support_homogeneity, support_recovery
from smtl_models.learn.path import solve_path
from smtl_models.learn.scoring import task_scorer
from smtl_models.learn.tuning import SparseMultiTaskRegressorCV

__all__ = [
    "BaselineFit",
    "SparseMultiTaskRegressor",
    "SparseMultiTaskRegressorCV",
    "coefficient_rmse",
    "fit_baseline",
    "prediction_rmse",
    "solve_path",
    "support_homogeneity",
    "support_recovery",
    "task_scorer",
    "tune_baseline",
]
