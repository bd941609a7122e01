"""Files past the stated limits are refused before they fill the memory."""

import gzip
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.data.tabular.source import MAX_BYTES

MEMORY = 150 << 20


def assert_refused(path, cause, **settings):
    tracemalloc.start()
    try:
        with pytest.raises(sm.InputError, match=cause):
            sm.read_tasks(path, "y", **settings)
        assert tracemalloc.get_traced_memory()[1] < MEMORY
    finally:
        tracemalloc.stop()


def test_huge_file(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    assert_refused(tmp_path / "sparse.csv", "bytes or more; the limit")


def test_gzip_that_expands_hugely(tmp_path):
    path = tmp_path / "data.csv.gz"
    path.write_bytes(gzip.compress(b"y,x\n") + gzip.compress(b"1.00000,2.00000\n" * (1 << 18)) * 50)
    assert_refused(path, "unpacks to more than")


def test_xlsx_that_expands_hugely(tmp_path):
    path = tmp_path / "data.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("xl/sharedStrings.xml", "w") as part:
        for _ in range(40):
            part.write(b" " * (1 << 20))
    assert_refused(path, "unpacks to more than")


@pytest.mark.slow
def test_too_many_values_are_counted_before_parsing(tmp_path):
    path = tmp_path / "data.csv"
    row = ",".join(f"x{j}" for j in range(2000)) + "\n"
    path.write_text("y," + row + "1,2\n" * 200_000)
    assert_refused(path, "values; the limit")


def test_too_many_columns(tmp_path):
    (tmp_path / "data.csv").write_text("y" + ",x" * 2_000_000)
    assert_refused(tmp_path / "data.csv", "columns or more; the limit")


def test_endless_line(tmp_path):
    (tmp_path / "data.csv").write_bytes(b"y" * (33 << 20))
    assert_refused(tmp_path / "data.csv", "in one line")


@pytest.mark.slow
def test_too_many_tasks(tmp_path):
    pd.DataFrame({"t": range(10_001), "y": 1, "x": 2}).to_csv(tmp_path / "data.csv")
    assert_refused(tmp_path / "data.csv", "tasks; the limit", task="t")


def test_formatting_far_down_a_sheet_is_not_data(tmp_path):
    book = openpyxl.Workbook()
    for row in (["y", "x"], [1, 2], [3, 4]):
        book.active.append(row)
    book.active["XFD50000"].number_format = "0.00"
    book.save(tmp_path / "data.xlsx")
    assert sm.read_tasks(tmp_path / "data.xlsx", "y").n_samples == (2,)
