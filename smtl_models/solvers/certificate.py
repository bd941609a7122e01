"""Where pickles from earlier releases look for `Certificate`."""

from smtl_models.core.certificate import Certificate

__all__ = ["Certificate"]
