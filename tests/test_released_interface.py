"""A program written against a release keeps working."""

import json

import pytest
from released_interface import FOLDER, interface


def breaks(then, now):
    """Why a call that fitted the arguments ``then`` may not fit those of ``now``."""
    by_name = {argument.partition("=")[0].lstrip("*"): argument for argument in now}
    for position, argument in enumerate(then):
        name, has_default, default = argument.lstrip("*").partition("=")
        current = by_name.pop(name, None)
        if current is None:
            yield f"{name} is gone"
        elif argument[0] != "*" and (current[0] == "*" or now.index(current) != position):
            yield f"{name} has moved"
        elif has_default and current.partition("=")[2] != default:
            yield f"{name} has another default"
    yield from (f"{name} is newly required" for name, new in by_name.items() if "=" not in new)


@pytest.mark.parametrize("release", sorted(FOLDER.glob("*.json")), ids=lambda file: file.stem)
def test_every_released_name_argument_and_flag_is_still_there(release):
    then, now = json.loads(release.read_text()), interface()
    assert [name for name in then if name not in now] == []
    assert [(name, why) for name in then for why in breaks(then[name], now[name])] == []


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (["X", "y=None", "*n=1", "*more=2"], []),
        (["X", "y=None"], ["n is gone"]),
        (["X", "*y=None", "*n=1"], ["y has moved"]),
        (["X", "y=None", "*n=2"], ["n has another default"]),
        (["X", "y=None", "*n=1", "*more"], ["more is newly required"]),
    ],
)
def test_each_kind_of_break_is_noticed(now, expected):
    assert list(breaks(["X", "y=None", "*n=1"], now)) == expected
