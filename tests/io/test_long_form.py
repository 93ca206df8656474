"""A row per reading becomes a column per sensor, and nothing else does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import read, record
from pandas.testing import assert_frame_equal

WIDE = record(12)
LONG = WIDE.melt("time", var_name="sensor")


def pivot(folder, table, **options):
    return read(folder, table.to_csv(index=False), **{"pivot": True} | options)[0]


@given(
    rows=st.permutations(range(24)), lost=st.integers(0, 4), name=st.sampled_from(["sensor", "was"])
)
def test_in_any_order_and_with_readings_lost(tmp_path_factory, rows, lost, name):
    long = LONG.iloc[rows[lost:]]
    table = pivot(tmp_path_factory.getbasetemp(), long.rename(columns={"sensor": name}))
    expected = long.pivot(index="time", columns="sensor", values="value")
    assert_frame_equal(table.set_index("time")[["f1", "f2"]], expected, check_names=False)


def test_influx_with_tags_and_several_blocks(tmp_path):
    top = "#group,false,false,true,false,false,true,true\n"
    top += ",result,table,_start,_time,_value,_field,host\n"
    blocks = [
        top + "".join(f",,{k},2025-01-01T00:00:00Z,{t:%FT%TZ},{v},f,{host}\n" for t, v in rows)
        for k, host in enumerate(["f1", "f2"])
        for rows in [WIDE[["time", host]].itertuples(index=False)]
    ]
    table, _ = read(tmp_path, "\n".join(blocks), pivot=True)
    assert list(table) == ["_time", "f1 f", "f2 f"]
    assert table["_time"].dt.tz_localize(None).tolist() == WIDE["time"].tolist()
    np.testing.assert_array_equal(table.iloc[:, 1:], WIDE.iloc[:, 1:])


def test_units_labels_and_codes_follow_the_sensors(tmp_path):
    long = LONG.assign(unit=np.repeat(["Hz", "kN"], 12), state=["ok", "bad"] * 12, rssi=range(24))
    long.loc[13, "value"] = 0
    table = pivot(tmp_path, long, missing={"f2": 0})
    assert list(table) == ["time", "f1", "f2", "state"]
    assert table.count().tolist() == [12, 12, 11, 12]
    assert table.attrs["units"] == {"f1": "Hz", "f2": "kN"}
    assert "Left out 'rssi'" in table.attrs["notes"][0]


def test_sensors_that_are_read_in_turn_share_a_row(tmp_path):
    long = LONG.assign(time=LONG["time"] + pd.to_timedelta(np.repeat([0, 3], 12), "s"))
    assert_frame_equal(pivot(tmp_path, long), WIDE)


def test_numbered_turbines_with_several_readings_each(tmp_path):
    table = pivot(tmp_path, pd.concat([WIDE.assign(turbine=1), WIDE.assign(turbine=2, f1=9.5)]))
    assert list(table)[1:] == ["turbine 1 f1", "turbine 2 f1", "turbine 1 f2", "turbine 2 f2"]
    assert table.iloc[0, 1:3].tolist() == [WIDE["f1"][0], 9.5]


def test_a_second_reading_at_one_time_is_kept(tmp_path):
    table = pivot(tmp_path, pd.concat([LONG, LONG[:1].assign(value=2.5), LONG[1:2]]))
    assert table["f1"].tolist() == [WIDE["f1"][0], 2.5, *WIDE["f1"][1:]]


@pytest.mark.parametrize(
    "table",
    [
        WIDE.assign(state=["ok", "bad"] * 6),
        WIDE.assign(sensor=np.repeat(["old", "new"], 6)),
        WIDE.assign(time=WIDE["time"].iloc[::2].repeat(2).array, shift=["early", "late"] * 6),
    ],
    ids=["labels", "a sensor replaced", "two rows a time"],
)
def test_wide_tables_stay(tmp_path, table):
    assert_frame_equal(pivot(tmp_path, table), table)


def test_the_column_can_be_named(tmp_path):
    table = WIDE.assign(time=WIDE["time"].iloc[::2].repeat(2).array, shift=["early", "late"] * 6)
    assert pivot(tmp_path, table, pivot="shift")["late f2"].tolist() == WIDE["f2"][1::2].tolist()
    with pytest.raises(ValueError, match="no pivot column 'mode'"):
        pivot(tmp_path, table, pivot="mode")
