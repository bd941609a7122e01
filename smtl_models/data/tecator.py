"""The bundled Tecator data. Its credit and permission note are in bundled/tecator_PERMISSION.txt."""

from pathlib import Path

from smtl_models.core.tasks import Tasks
from smtl_models.data.read import read_tasks

TECATOR_CSV = Path(__file__).parent / "bundled" / "tecator.csv"
TECATOR_NOTE = TECATOR_CSV.with_name("tecator_PERMISSION.txt")


def load_tecator() -> Tasks:
    """Three tasks, the water, fat and protein percentages of 215 meat samples, on 100 near-infrared absorbances.

    Recorded on a Tecator Infratec Food and Feed Analyzer. Tecator AB asks that publications name the instrument and
    the company.
    """
    return read_tasks(TECATOR_CSV, target=["water", "fat", "protein"])
