"""The plots. Each returns a matplotlib Figure and leaves pyplot alone."""

from smtl_models.report.bounds_plot import plot_bounds
from smtl_models.report.cv_plot import plot_cv
from smtl_models.report.figures import save_figure
from smtl_models.report.profiles import plot_profile
from smtl_models.report.solution_plots import plot_coefficients, plot_rug, plot_support, plot_usage

__all__ = [
    "plot_bounds",
    "plot_coefficients",
    "plot_cv",
    "plot_profile",
    "plot_rug",
    "plot_support",
    "plot_usage",
    "save_figure",
]
