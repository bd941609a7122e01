"""Data in: users' tables, simulators and the bundled data set."""

from smtl_models.data.read import read_tasks
from smtl_models.data.tecator import load_tecator

__all__ = ["load_tecator", "read_tasks"]
