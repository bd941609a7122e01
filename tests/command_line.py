"""Running `smtl` inside the test process."""

from typer.testing import CliRunner

from smtl_models.cli import app


def smtl(line, status=0):
    run = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert run.exit_code == status, run.output
    return run
