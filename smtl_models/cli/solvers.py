"""``smtl solvers``."""

from smtl_models.cli.options import Json
from smtl_models.cli.outputs import show


def command(as_json: Json = False) -> None:
    """List the solvers, and whether each can run here."""
    from smtl_models import available_solvers
    from smtl_models.text.columns import described_rows

    solvers = available_solvers()
    if as_json:
        show(solvers.to_json(orient="index"))
        return
    rows = [(["solver", "state", "version"], ["description"])]
    for row in solvers.itertuples():
        rows.append(([row.Index, row.state, row.version], [row.description, row.reason and f"({row.reason})"]))
    show(described_rows(rows))
