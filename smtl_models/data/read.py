"""`read_tasks`: from users' files to Tasks."""

from typing import Any

from smtl_models.core.tasks import Tasks


def read_tasks(
    path: Any, target: Any, task: Any = None, *, features: Any = None, ignore: Any = None, **_: Any
) -> Tasks:
    """Read a long or multi-label CSV table."""
    import pandas as pd

    frame = pd.read_csv(path[0] if isinstance(path, list) else path, float_precision="round_trip")
    return Tasks.from_frame(frame, target, task, features=features, ignore=ignore)
