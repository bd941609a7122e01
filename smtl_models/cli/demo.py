"""``smtl demo``."""

import filecmp
import shlex
import shutil
from pathlib import Path
from typing import Annotated

from typer import Option

from smtl_models.cli.outputs import OutputOptions, show, solving
from smtl_models.cli.running import say
from smtl_models.core.errors import InputError
from smtl_models.core.files import atomic_path, is_stream
from smtl_models.text.wrapping import paragraphs, shell_command

S, ALPHA, DELTA = 4, 0.001, 0.01
INTRODUCTION = """\
Tecator data: the water, fat and protein content of 215 meat samples, from 100 near-infrared channels. \
Recorded on a Tecator Infratec Food and Feed Analyzer; by Tecator AB, via R's modeldata package."""

SaveData = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Only write the demo's data here, with its permission note.")
]


def command(save_data: SaveData = None) -> None:
    """Solve and certify a problem on bundled real data."""
    if save_data is not None:
        _save_data(save_data)
        return

    import smtl_models as sm
    from smtl_models.data import load_tecator

    problem = sm.Problem(load_tecator(), s=S, alpha=ALPHA, delta=DELTA, standardize=True)
    show(paragraphs(f"{INTRODUCTION}\n\n1. The heuristic picks {S} channels for each task. It proves nothing.\n"))
    with solving() as progress:
        result = sm.solve(problem, solver="heuristic", progress=progress)
    OutputOptions().deliver(result)
    show(paragraphs("\n2. An exact solver bounds how much better any other choice could be.\n"))
    with solving() as progress:
        certificate = sm.certify(problem, result, progress=progress)
    OutputOptions().deliver(certificate.best, certificate)
    show(f"\nTo do this yourself:\n  smtl demo --save-data tecator.csv\n{_solve_line('tecator.csv')}")


def _solve_line(file: object) -> str:
    targets = "--target water --target fat --target protein"
    penalties = f"--alpha {ALPHA} --delta {DELTA}"
    return shell_command(f"smtl solve {shlex.quote(str(file))} {targets} -s {S} {penalties} --standardize")


def _save_data(path: Path) -> None:
    """The data may be passed on only with its note, so the note is written beside it."""
    from smtl_models.data.tecator import TECATOR_CSV, TECATOR_NOTE

    if is_stream(path):  # nothing can lie beside it
        with atomic_path(path) as scratch:
            shutil.copyfile(TECATOR_CSV, scratch)
        say(TECATOR_NOTE.read_text(encoding="utf-8"))
        return
    copies = {path: TECATOR_CSV, path.parent / f"{path.stem}_PERMISSION.txt": TECATOR_NOTE}
    for target, source in copies.items():
        if target.is_file() and not filecmp.cmp(target, source, shallow=False):
            raise InputError(f"Cannot write {target}: a different file has that name. Choose another name.")
    for target, source in reversed(copies.items()):  # the note first, so that the data is never without it
        with atomic_path(target) as scratch:
            shutil.copyfile(source, scratch)
    show(paragraphs(f"Wrote {' and '.join(map(str, copies))}. Next:") + f"\n{_solve_line(path)}")
