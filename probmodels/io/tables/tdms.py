"""LabVIEW's binary logs, through npTDMS."""

import io

import pandas as pd

from .findings import Findings
from .options import Reading, option
from .unpacking import reading_as


def read_tdms(data: bytes, options: Reading, findings: Findings) -> pd.DataFrame:
    """A group is a sheet, and its channels are the variables."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise ValueError("TDMS files are read through the npTDMS package. Install it.") from None
    with reading_as("TDMS"):
        file = TdmsFile.read(io.BytesIO(data))
    groups = {g.name: own for g in file.groups() if (own := [c for c in g.channels() if len(c)])}
    names, name = list(groups), options.sheet
    name = names[name] if isinstance(name, int) and 0 <= name < len(names) else name
    if not names:
        return pd.DataFrame()
    if name not in names and (name is not None or len(names) > 1):
        raise ValueError(
            f"It has the groups {names}. Choose one, as in {option('sheet', names[0])}."
        )
    channels = {own.name: own for own in groups[name or names[0]]}
    chosen = (
        [options.variable] if isinstance(options.variable, str) else options.variable or channels
    )
    clocks = {
        own.name: (len(own), *map(own.properties.get, ("wf_start_time", "wf_increment")))
        for own in channels.values()
    }
    if not set(chosen) <= set(channels) or len({clocks[own][::2] for own in chosen}) > 1:
        lengths = ", ".join(f"{own} ({clock[0]})" for own, clock in clocks.items())
        raise ValueError(
            f"It has the channels {lengths}. Choose some of one length and rate, as in "
            f"{option('variable', next(iter(channels)))}."
        )
    table = pd.DataFrame({own: channels[own][:] for own in chosen})
    findings.units |= {n: u for n in chosen if (u := channels[n].properties.get("unit_string"))}
    _, start, step = clocks[next(iter(chosen))]
    if start is not None and step and pd.Timestamp(start).year > 1904 and "time" not in table:
        times = channels[next(iter(chosen))].time_track(absolute_time=True, accuracy="us")
        table.insert(0, "time", pd.to_datetime(times, utc=True))
    return table
