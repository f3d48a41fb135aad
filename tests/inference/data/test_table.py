"""Tables as people keep them give the data of the clean one, or a message."""

import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from probnum_expint.inference import Observations, from_table

CLEAN = pd.DataFrame(
    {
        "subject": [1, 1, 1, 1, 2, 2],
        "what": ["drug", "drug", "drug", "effect", "drug", "drug"],
        "hours": [0.5, 2.0, 2.0, 1.5, 0.5, 4.0],
        "level": [1.25, 0.5, 0.75, -3.0, 2.5, 0.125],
        "sd": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6],
    }
)
NAMES = dict(time="hours", value="level", observable="what", experiment="subject")
NAMES |= dict(observed=["effect", "drug"], noise_std="sd")
WANTED = {
    1: [
        ("effect", [0], [1.5], [-3.0], [0.4]),
        ("drug", [1], [0.5, 2.0, 2.0], [1.25, 0.5, 0.75], [0.1, 0.2, 0.3]),
    ],
    2: [("drug", [1], [0.5, 4.0], [2.5, 0.125], [0.5, 0.6])],
}


def read(frame, **changes):
    def contents(each):
        arrays = each.observed, each.t, each.values, each.noise_std
        return each.name, *(array.ravel().tolist() for array in arrays)

    data = from_table(frame, **NAMES | changes)
    return {key: [contents(each) for each in series] for key, series in data.items()}


def with_cell(column, cell, row=2):
    frame = CLEAN.astype(object)
    frame.loc[row, column] = cell
    return frame


def with_row(level):
    return pd.concat([CLEAN, CLEAN[:1].astype(object).assign(level=level, sd=None)])


FORMS = {
    "clean": CLEAN,
    "shuffled": CLEAN.iloc[[5, 2, 3, 0, 4, 1], ::-1],
    "blank rows": CLEAN.reindex([0, 9, 1, 2, 3, 8, 4, 5, 7]),
    "nullable": CLEAN.reindex([0, 9, 1, 2, 3, 4, 5]).convert_dtypes(),
    "text": CLEAN.map(lambda cell: f" {cell}\u00a0".replace("-", "\u2212")),
    "categories": CLEAN.astype({"what": "category", "subject": "category"}),
    "indexed": CLEAN.set_index(["subject", "hours"]),
    "padded header": CLEAN.rename(columns={"hours": " Hours", "sd": "SD "}),
    **{
        f"to_dict {orient}": CLEAN[::-1].to_dict(orient)
        for orient in ("dict", "list", "series", "split", "tight", "records", "index")
    },
    "tight with levels": CLEAN.set_index(["subject", "hours"]).to_dict("tight"),
    "tight with a level": CLEAN.set_index("hours").to_dict("tight"),
    "dicts in other orders": CLEAN.to_dict() | {"level": CLEAN.level[::-1].to_dict()},
    "series in other orders": dict(CLEAN) | {"level": CLEAN.level[::-1]},
    "arrow": pa.table(CLEAN.reindex([0, 9, 1, 2, 3, 4, 5])),
    "arrow batch": pa.record_batch(CLEAN.astype({"what": "category"})),
    "arrow columns": {name: pa.array(CLEAN[name]) for name in CLEAN},
    "structured": CLEAN.to_records(index=False),
    **{f"missing as {mark!r}": with_row(mark) for mark in (None, np.nan, pd.NA, "", " NA", "n/a")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_means_the_same(form):
    assert read(FORMS[form]) == WANTED


@pytest.mark.parametrize(
    ("before", "options"),
    [
        ("", {}),
        ("Study 7, May\n\n", dict(sep="\t", lineterminator="\r\n")),
        ("sep=;\n", dict(sep=";", decimal=",")),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files(tmp_path, before, options, encoding):
    text = before + FORMS["blank rows"].assign(unit="\u00b5g").to_csv(index=False, **options)
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    assert read(tmp_path / "data.csv", decimal=options.get("decimal", ".")) == WANTED


def test_a_file_needs_no_pandas_and_a_split_number_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    path, names = tmp_path / "data.csv", dict(time="t", value="y", observable=None)
    path.write_text("t,y\n2,0.25\n1,0.5\n")
    assert from_table(path, **names)[0].values.tolist() == [[0.5], [0.25]]
    path.write_text("t,y\n1,0.5\n2,0,25\n")
    with pytest.raises(ValueError, match=r"Line 3 of .* more cells"):
        from_table(path, **names)


def test_the_remedies_work():
    assert (
        read(with_row("BLQ"), missing=["BLQ"]) == read(with_row(-999.0), missing=[-999]) == WANTED
    )
    assert read(CLEAN.map(lambda cell: str(cell).replace(".", ",")), decimal=",") == WANTED
    assert read(CLEAN, observed=dict(drug=1, effect=None))[1] == WANTED[1][1:]


def test_noise_and_logs_for_each_observable():
    options = dict(experiment=None, log=["drug"], noise_std=dict(drug="sigma", effect=0.5))
    effect, drug = from_table(CLEAN, **NAMES | options)
    assert (effect.log, effect.noise_std, drug.log, drug.noise_std) == (
        False,
        0.5,
        True,
        ("sigma",),
    )


@pytest.mark.parametrize(
    ("frame", "changes", "message"),
    [
        (with_cell("level", "BLQ"), {}, r"'level', row 2, 'BLQ'.*limit.*missing=\['BLQ'\]"),
        (with_cell("level", ">90"), {}, r"'level', row 2, '>90'.*limit.*missing="),
        (with_cell("level", "0,75"), {}, "'level', row 2, '0,75'.*decimal=\",\""),
        (with_cell("level", "1.234"), dict(decimal=","), "row 2.*thousands"),
        (with_cell("level", "1,234.5"), {}, "row 2.*separators"),
        (with_cell("level", "5 mg"), {}, "row 2.*unit"),
        (with_cell("level", "1_0"), {}, "row 2.*not a number"),
        (with_cell("level", True), {}, "row 2.*not a number"),
        (with_cell("level", np.inf), {}, "row 2.*infinite"),
        (with_cell("hours", "2026-05-01"), {}, "'hours', row 2.*date.*since the start"),
        (with_cell("hours", "1.5.2026"), {}, "'hours', row 2.*date"),
        (with_cell("hours", "12:30"), {}, "'hours', row 2.*date"),
        (CLEAN.assign(hours=pd.date_range("2026", periods=6)), {}, "'hours', row 3.*date"),
        (CLEAN.assign(hours=pd.to_timedelta(CLEAN.hours, "h")), {}, "'hours', row 3.*duration"),
        (with_cell("hours", None), {}, "'hours', row 2.*empty"),
        (with_cell("subject", np.nan), {}, "'subject', row 2.*Label every row"),
        (with_cell("what", "Drugg"), {}, "'what', row 2, 'Drugg'.*mean 'drug'"),
        (with_cell("sd", 0), {}, "'sd', row 2, 0 is not positive"),
        (CLEAN, dict(log=True), r"'level', row 3, -3.0 is not positive.*missing=\[-3.0\]"),
        (CLEAN, dict(log=["drg"]), "mean 'drug'"),
        (CLEAN, dict(time="hour"), "time='hour'.*mean 'hours'"),
        (CLEAN, dict(observed=None), "observables.*drug.*pass observed"),
        (CLEAN, dict(noise_std=dict(drug=1)), "no entry for the observable 'effect'"),
        (CLEAN.rename(columns={"sd": "level"}), {}, "2 columns 'level'"),
        (CLEAN[:0], {}, "no value"),
        (CLEAN, dict(value=["level", "sd"]), "observable is 'what', but value is a list"),
        (CLEAN, dict(value=["level"], observable=None), "column 'level' is not in observed"),
        (CLEAN, dict(value=["level", "level"], observable=None), "each of them once"),
        (CLEAN, dict(experiment=["subject", "site"]), "experiment='site'"),
    ],
)
def test_refusals(frame, changes, message):
    with pytest.raises(ValueError, match=message):
        from_table(frame, **NAMES | changes)


def test_a_wide_table():
    wide = CLEAN.reset_index().pivot(index="index", columns="what", values="level")
    wide = wide.join(CLEAN[["subject", "hours", "sd"]])
    assert read(wide, value=["drug", "effect"], observable=None) == WANTED
    options = dict(observed=dict(drug=1, effect=0), noise_std=dict(drug="sd", effect=2), log="drug")
    drug, effect = from_table(wide, time="hours", value=wide.columns[:2], **options)
    assert (drug.log, len(drug.t), effect.log, effect.noise_std) == (True, 5, False, 2)
    with pytest.raises(TypeError, match="needs observable"):
        from_table(CLEAN, time="hours", value="level")


def test_several_columns_name_an_experiment():
    frame = CLEAN.assign(site=["b", "b", "b", "b", "a", "b"], subject=["10"] * 4 + ["9", "9.0"])
    found = read(frame, experiment=["site", "subject"])
    assert list(found) == [("a", 9), ("b", 9), ("b", 10)]
    assert found["b", 10] == WANTED[1] and found["a", 9] == [("drug", [1], [0.5], [2.5], [0.5])]


@pytest.mark.parametrize(
    ("first", "second", "keys"),
    [
        ("1.1", "1.10", ["1.1", "1.10"]),
        ("0.50", "1.10", [0.5, 1.1]),
        (2**60, 2**60 + 1, [2**60, 2**60 + 1]),
    ],
)
def test_labels_that_look_like_numbers_stay_apart(first, second, keys):
    frame = CLEAN.assign(subject=[first] * 4 + [second] * 2)
    assert read(frame) == dict(zip(keys, WANTED.values()))
    frame = CLEAN.assign(what=CLEAN.what.map(dict(effect=first, drug=second)))
    found = read(frame, observed=[first, second], noise_std={first: "sd", second: "sd"})
    assert [each[1:] for each in found[1]] == [each[1:] for each in WANTED[1]]


def test_a_column_that_is_no_list_is_refused():
    with pytest.raises(TypeError, match="column 'what' is a str"):
        read(CLEAN[:4].to_dict("list") | {"what": "drug"})


VALUES = pd.DataFrame([[1.0, 2], [3, 4], [5, 6]], ["a", "b", "c"], ["u", "v"])


def test_labelled_noise_is_matched_by_label():
    for values, noise in [
        (VALUES, VALUES.iloc[[2, 0, 1], ::-1]),
        (VALUES, VALUES.assign(w=9.0)[["w", "v", "u"]]),
        (VALUES[1:], VALUES),
        (VALUES.u, VALUES.u[::-1]),
        (VALUES[["u"]], VALUES.u[::-1]),
        (VALUES.reset_index(drop=True)[::-1], VALUES.reset_index(drop=True)),
    ]:
        data = Observations(np.arange(len(values)), values, noise / 10)
        np.testing.assert_array_equal(data.noise_std, data.values / 10)
    for noise in (VALUES.rename(columns={"u": "w"}), VALUES[1:], pd.Series({"v": 1, "w": 2})):
        with pytest.raises(ValueError, match=r"labels.*to_numpy"):
            Observations([0, 1, 2], VALUES, noise)


def test_masks_count_wherever_they_stand():
    masked = np.ma.array(VALUES.to_numpy(), mask=[[0, 1], [1, 1], [0, 0]])
    entries = [list(row) for row in masked]
    for values in (masked, list(masked), entries, masked.astype(int), masked.tolist()):
        np.testing.assert_array_equal(
            Observations([0, 1, 2], values, 1).values, masked.filled(np.nan)
        )
    with pytest.raises(ValueError, match="noise_std must be positive"):
        Observations([0, 1, 2], VALUES.to_numpy(), list(masked))
    with pytest.raises(ValueError, match=r"row 1, column 0.*positive"):
        Observations([0, 1], [1.0, 0.0], 1, log=True)
