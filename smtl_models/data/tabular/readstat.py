"""The files of Stata, SPSS and SAS, through pyreadstat."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.data.tabular.source import Reading, Source
from smtl_models.data.tabular.variables import Variable, check_shape, library, source_of

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}


def open_readstat(path: Path, kind: str, reading: Reading) -> Source:
    """What the file declares as missing is missing: SPSS's user-missing values, and the .a to .z of Stata and SAS."""
    reader = getattr(library("pyreadstat", path, kind), READERS[kind])
    options = {} if reading.encoding is None or kind == "SPSS portable" else {"encoding": reading.encoding}

    def read(**more: Any) -> tuple[Any, Any]:
        try:
            return reader(str(path), output_format="dict", **options, **more)
        except MemoryError:
            raise
        except Exception as error:  # pyreadstat raises its own errors, and Python's for text and dates
            wrong_text = isinstance(error, UnicodeError) or "encod" in str(error) or "character set" in str(error)
            hint = " Name its encoding with --encoding (encoding=)." if wrong_text else ""
            raise InputError(f"{path} is a damaged {kind} file, or beyond pyreadstat: {error}.{hint}") from error

    _, about = read(metadataonly=True)
    check_shape(path, about.number_rows or 0, about.number_columns)
    columns, about = read()
    labels = about.variable_value_labels
    return source_of(path, [_variable(name, columns.pop(name), labels.get(name, {})) for name in list(columns)])


def _variable(name: str, values: Any, labels: Mapping[Any, str]) -> Variable:
    kinds = set(map(type, values))
    is_time = not kinds.isdisjoint((datetime.date, datetime.datetime, datetime.time))
    are_floats = float in kinds and kinds <= {float, type(None)}
    own = {code: label for code, label in labels.items() if isinstance(code, str) == (str in kinds)}  # not .a to .z
    return Variable(name, np.array(values, dtype=float if are_floats else object), own, is_time=is_time)
