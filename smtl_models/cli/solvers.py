"""``smtl solvers``."""

from smtl_models.cli.options import Json


def command(as_json: Json = False) -> None:
    """List the solvers, and whether each can run here."""
    from smtl_models import available_solvers
    from smtl_models.text.escaping import printable

    solvers = available_solvers()
    if as_json:
        print(solvers.to_json(orient="index"))
        return
    rows = [("solver", "state", "version", "description", "")]
    rows += [(row.Index, row.state, row.version, row.description, row.reason) for row in solvers.itertuples()]
    widths = [max(len(row[column]) for row in rows) + 2 for column in range(3)]
    for *cells, description, reason in rows:
        print(printable("".join(map(str.ljust, cells, widths)) + description))
        if reason:
            print(" " * sum(widths) + printable(f"({reason})"))
