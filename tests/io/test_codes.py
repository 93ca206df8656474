"""Gaps, however they are written."""

import numpy as np
import pytest
from logs import INPUTS, lines, read, record

from probmodels import read_table


def with_cell(cell, count=30):
    table = record(count).astype({"f1": object})
    table.loc[count // 2, "f1"] = cell
    return "time,f1,f2\n" + lines(table=table)


@pytest.mark.parametrize("count", [30, 700])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "Err:502", "-INF", "MM", "-1.#IND", "****"])
def test_a_programs_error_is_a_gap_with_a_note(tmp_path, cell, count):
    table, warned = read(tmp_path, with_cell(cell, count))
    assert np.flatnonzero(table["f1"].isna()).tolist() == [count // 2]
    assert f"{cell!r}, at row {count // 2} (line {count // 2 + 2}), as gaps: 1 in 'f1'" in warned


@pytest.mark.parametrize("code", ["-9999", "7999", "-99.9", "999", "0", "9.9e+37"])
def test_a_likely_code_is_pointed_out_until_it_is_named(tmp_path, code):
    table, warned = read(tmp_path, with_cell(code))
    assert table["f1"][15] == float(code)
    assert f"{code} stands apart in 1 cell of 'f1'" in warned
    for missing in ([code], {"f1": float(code)}):
        table, warned = read(tmp_path, with_cell(code), missing=missing)
        assert (table["f1"].count(), warned) == (29, "")


@pytest.mark.parametrize(
    "values", [[0, 0, 0.2, 1.4, 0.6, 0.8, 3.2], [95, 97, 99, 96], [0, 1, 1, 0], [990.1, 999.0]]
)
def test_readings_that_only_equal_a_code_pass(tmp_path, values):
    assert read(tmp_path, "\n".join(map(str, ["v", *values])))[1] == ""


def test_a_code_spares_labels_counters_and_times(tmp_path):
    table = read_table(INPUTS / "zero_for_missing_mode.csv", missing=[0])
    assert (table["f3"].isna().sum(), table["state"][0]) == (3, 0)
    text = "yr,mo,da,hr,record,v,damage\n2025,3,1,0,0,0,0\n2025,3,1,1,1,2.5,-9999\n"
    table, _ = read(tmp_path, text, missing=[0, -9999], text="damage")
    assert table.isna().to_numpy().tolist() == [[0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 0, 1]]


def test_a_code_for_one_column(tmp_path):
    table, _ = read(tmp_path, "a,b\n0,0\n1.5,off\n2.5,1.5\n", missing={"b": [0, "off"]})
    assert table.count().tolist() == [3, 1]
    with pytest.raises(ValueError, match="no column 'c'"):
        read(tmp_path, "a,b\n0,0\n", missing={"c": 0})
