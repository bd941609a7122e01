"""Objectives and gaps, with as many digits as a reader needs."""


def objective_text(value: float) -> str:
    return f"{value:.6f}" if 0.1 <= abs(value) < 1e6 else f"{value:.6g}"


def percent(gap: float) -> str:
    return f"{100 * gap:.3g}%" if gap < 1 else f"{gap:.0%}"
