"""Factors and weights in frames and arrays, and predictions from the raw table."""

import numpy as np
import pandas as pd
import pytest
from study import FEATURES, design, least_squares, study

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

TABLE = study(gaps=False)
RAW = TABLE[["age", "region", "dose", "bmi"]]
ORDER = ["west", "unused", "north", "east"]


def in_library(library):
    frame = RAW.astype({"region": pd.CategoricalDtype(ORDER)})
    if library == "pandas":
        return frame
    if library == "polars":
        polars = pytest.importorskip("polars")
        return polars.DataFrame(RAW.to_dict("list"), schema_overrides={"region": polars.Enum(ORDER)})
    table = pytest.importorskip("pyarrow").Table.from_pandas(frame)
    return table if library == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow", "pandas on arrow"])
def test_categories_are_factors_with_their_first_level_as_reference(library):
    frame = in_library(library)
    tasks = sm.Tasks.from_arrays(frame, TABLE.y_bp, weights=TABLE.w)
    assert tasks.feature_names == ("age", "region=north", "region=east", "dose", "bmi")
    assert tasks.factors[0].reference == "west"
    assert sm.Tasks.from_frame(frame, "bmi").factors == tasks.factors
    result = sm.solve(sm.Problem(tasks, 5), "heuristic")
    np.testing.assert_allclose(result.predict(frame), least_squares(TABLE, "y_bp")(TABLE))


def test_levels_are_the_same_in_every_task():
    parts = [TABLE[TABLE.region != "east"], TABLE[TABLE.region != "west"]]
    frames = [parts[0][RAW.columns], parts[1][RAW.columns[::-1]]]
    tasks = sm.Tasks.from_arrays(frames, [part.y_bp for part in parts], categorical="region")
    assert list(tasks.feature_names) == FEATURES
    for X, part in zip(tasks.X, parts, strict=True):
        np.testing.assert_array_equal(X, design(part))


@pytest.mark.parametrize("categorical", ["region=north", {"region": "north"}, {1: "north"}, ["r*=north", "reg*"]])
def test_a_chosen_reference(categorical):
    tasks = sm.Tasks.from_arrays(RAW, TABLE.y_bp, categorical=categorical)
    assert tasks.feature_names[1:3] == ("region=east", "region=west")


def test_a_category_of_numbers_stays_a_number_unless_it_is_named():
    frame = pd.DataFrame({"dose": pd.Categorical([10.0, 2.0, 1.0, 2.0]), "y": [1.0, 2, 3, 5]})
    with pytest.warns(sm.DataWarning, match="'dose' is a category.*used as a number.*categorical="):
        assert sm.Tasks.from_frame(frame, "y").X[0].ravel().tolist() == [10, 2, 1, 2]
    assert sm.Tasks.from_frame(frame, "y", categorical="dose").feature_names == ("dose=2", "dose=10")
    ages = pd.Categorical(["18_25", "26_35"] * 2)
    assert sm.Tasks.from_frame(frame.assign(dose=ages), "y").feature_names == ("dose=26_35",)
    assert sm.Tasks.from_frame(frame.assign(dose=pd.Categorical([0, 1, 1, 0])), "y").feature_names == ("dose",)


@pytest.mark.parametrize(
    ("levels", "caution"),
    [(["x"], "single level"), (["North", "north "], "letter case"), (list(map(str, range(48))), "identifier")],
)
def test_doubtful_levels(levels, caution):
    with pytest.warns(sm.DataWarning, match=caution):
        sm.Tasks.from_arrays(RAW.assign(region=np.resize(levels, 48)), TABLE.y_bp, categorical="region")


def test_a_saved_result_predicts_each_site_from_the_raw_table(tmp_path):
    table = study()
    table.loc[table.site == "a", "y_bp"] = np.nan
    with pytest.warns(sm.DataWarning, match="left out"):
        tasks = sm.Tasks.from_frame(table, "y_*", "site", weights="w", categorical="region", allow_missing_targets=True)
    sm.solve(sm.Problem(tasks, 5), "heuristic").save(tmp_path / "fit.json")
    result, new = sm.Result.load(tmp_path / "fit.json"), study(1)
    predicted, at_b = result.predict(new, new.site), (new.site == "b").to_numpy()
    assert np.isnan(predicted[~at_b, 0]).all()
    for column, y in enumerate(["y_bp", "y_hr"]):
        np.testing.assert_allclose(predicted[at_b, column], least_squares(table[table.site == "b"], y)(new[at_b]))
    expected = least_squares(table[table.site == "a"], "y_hr")(new)
    for X in (new, new[RAW.columns].to_numpy(), design(new), pd.DataFrame(design(new), columns=FEATURES)):
        np.testing.assert_allclose(result.predict(X, "a/y_hr"), expected)
    for X, task, message in [
        (new.replace("east", "mars"), None, "row 1, column 'region': the level 'mars' was not seen.*'east', 'north'"),
        (new.replace("east", None), None, "row 1, column 'region'.*missing"),
        (new.drop(columns="region"), None, r"lacks the feature column\(s\) 'region'\."),
        (design(new)[:, :3], None, "give their levels in a frame"),
        (new, "c", "Unknown site 'c'"),
    ]:
        with pytest.raises(sm.InputError, match=message):
            result.predict(X, task)


def test_levels_survive_another_reader(tmp_path):
    (tmp_path / "t.csv").write_text("code,flag,y\n01,TRUE,1\n02,FALSE,2\n01,FALSE,4\n2.50,TRUE,9\n02,TRUE,-1\n")
    tasks = sm.read_tasks(tmp_path / "t.csv", "y", categorical=["code", "flag"])
    result = sm.solve(sm.Problem(tasks, 3), "heuristic")
    np.testing.assert_allclose(result.predict(pd.read_csv(tmp_path / "t.csv")), [1, 2, 4, 9, -1])


def test_codes_do_not_pass_for_an_indicator():
    X = np.column_stack([np.resize([1, 2], 48), TABLE.dose])
    result = sm.solve(sm.Problem(sm.Tasks.from_arrays(X, TABLE.y_bp, categorical=0), 2), "heuristic")
    with pytest.raises(sm.InputError, match="2 for the indicator 'x0=2'"):
        result.predict(X)


def test_weights_are_shaped_like_y():
    X, Y = design(TABLE), TABLE[["y_bp", "y_hr"]]
    assert sm.Problem(sm.Tasks.from_arrays(X, Y, weights=TABLE.w), 1).data.shared
    swapped = pd.DataFrame({"y_hr": TABLE.w, "y_bp": 1})
    np.testing.assert_array_equal(sm.Tasks.from_arrays(X, Y, weights=swapped).weights[1], TABLE.w)
    for arguments, weights, message in [
        ((X, Y), TABLE.w[1:], "48 rows but there are 47 weights"),
        ((X, Y), np.ones((48, 3)), "shaped like y"),
        ((X, Y), swapped * [0, 1], "'y_hr' is empty"),
        ((X, Y), -TABLE.w, "cannot be negative"),
        ((X, Y), TABLE.w * 1e-60, "at least 1e-50"),
        ((X, Y), TABLE.w * np.nan, "NaN"),
        (([X, X], [Y.y_bp, Y.y_hr]), TABLE.w, "a list of 2 vectors"),
    ]:
        with pytest.raises(sm.InputError, match=message):
            sm.Tasks.from_arrays(*arguments, weights=weights)


@pytest.mark.parametrize("spelling", ["dose=2.5", "dose=2.50", "dose=2,5", "dose= 25e-1"])
def test_a_rule_finds_a_numeric_level_however_it_is_written(spelling):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"dose": ["1.00", "2.50", "10.00"] * 8, "x": rng.normal(size=24)})
    tasks = sm.Tasks.from_arrays(frame, rng.normal(size=24), categorical="dose")
    assert sm.Problem(tasks, s=1, exclude=[spelling]).exclude == ("dose=2.5",)
    for other in ("dose=1.0", "dose=3"):  # the reference level has no indicator
        with pytest.raises(sm.InputError, match="Unknown feature in exclude"):
            sm.Problem(tasks, s=1, exclude=[other])
