"""typer before 0.18, with a current click, passes None for a required option that was left out."""

from command_line import smtl


def test_a_missing_option_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("a,y\n1,3\n2,4\n3,1\n")
    output = smtl("solve data.csv --target y", status=2).output
    assert "Missing option" in output and "--sparsity" in output
