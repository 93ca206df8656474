"""Objects to a tree of JSON and a list of arrays, and back. docs/files.md has the format.

Only registered types are ever built, and no code is imported by name from a file.
"""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.gaussian_process import kernels

# Filled by probmodels._saved_types, which sits above the classes that it lists.
RECORDS: dict[str, type] = {}
FUNCTIONS: dict[str, Callable] = {}

_CONTAINERS: dict[str, type] = {"list": list, "tuple": tuple}
_DATES: dict[str, Any] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def record_fields(kind: type) -> list[str]:
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(kind._fields)  # type: ignore[attr-defined]


class Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.names = {kind: name for name, kind in RECORDS.items()}

    def __call__(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, str):
            return value
        tag, content = self._tagged(value)
        return {tag: content}

    def _each(self, values: Any) -> list[Any]:
        return [self(value) for value in values]

    def _tagged(self, value: Any) -> tuple[str, Any]:
        kind = type(value)
        if kind in self.names:
            return self._own(value, self.names[kind])
        if kind is float:
            return "float", repr(value)
        if kind in (list, tuple):
            return kind.__name__, self._each(value)
        if kind.__module__.startswith(("pandas", "xarray", "datetime")):
            return self._labelled(value)
        if isinstance(value, Mapping):
            return "dict", [self._each(pair) for pair in value.items()]
        if isinstance(value, np.generic):
            return "scalar", [
                value.dtype.str,
                self(str(value) if value.dtype.kind in "Mm" else value.item()),
            ]
        if isinstance(value, np.ndarray):
            return self._array(value)
        if kind is slice:
            return "slice", self._each([value.start, value.stop])
        if isinstance(value, np.random.Generator):
            return "generator", self(value.bit_generator.state)
        if isinstance(value, np.random.RandomState):
            return "random_state", self(value.get_state())
        if isinstance(value, BaseEstimator | kernels.Kernel) and kind.__module__.startswith(
            "sklearn."
        ):
            return "scikit-learn", [kind.__name__, self(value.get_params(deep=False))]
        if callable(value):
            name = getattr(value, "__name__", kind.__name__)
            return ("strategy" if FUNCTIONS.get(name) is value else "function"), name
        raise _unsupported(value)

    def _own(self, value: Any, name: str) -> tuple[str, Any]:
        if isinstance(value, BaseEstimator):
            state = self(value.__dict__.get("_state"))
            return "estimator", [name, self(value.get_params(deep=False)), state]
        return "record", [name, {f: self(getattr(value, f)) for f in record_fields(type(value))}]

    def _array(self, array: np.ndarray) -> tuple[str, Any]:
        if array.dtype.kind in "biuf":
            self.arrays.append(array)
            return "array", [
                len(self.arrays) - 1,
                array.dtype.str,
                array.shape,
                np.isfortran(array),
            ]
        if array.dtype.kind not in "OU":
            raise _unsupported(array.dtype)
        items = array.ravel().tolist()
        if items and all(type(item) is str for item in items):
            codes, words = pd.factorize(np.array(items, dtype=object))
            return "text", [words.tolist(), self(codes.reshape(array.shape)), array.dtype.kind]
        return "objects", [self._each(items), array.shape]

    def _labelled(self, value: Any) -> tuple[str, Any]:
        if value is pd.NaT or value is pd.NA:
            return "blank", str(value)
        if isinstance(value, pd.Timestamp):
            zone = getattr(value.tz, "key", None)
            return "timestamp", [value.isoformat(), zone, value.unit]
        if isinstance(value, pd.Period):
            return "period", [value.ordinal, value.freqstr]
        if isinstance(value, datetime.timedelta):
            return "timedelta", pd.Timedelta(value).isoformat()
        if type(value).__name__ in _DATES:
            return type(value).__name__, value.isoformat()
        if isinstance(value, pd.DataFrame):
            return "frame", self._each(
                [value.to_numpy(), value.index.tolist(), value.columns.tolist()]
            )
        if type(value).__name__ == "DataTree":
            return "tree", {name: self._dataset(group) for name, group in value.children.items()}
        raise _unsupported(value)

    def _dataset(self, group: Any) -> list[Any]:
        parts = (
            {k: (v.dims, v.values) for k, v in p.items()} for p in (group.data_vars, group.coords)
        )
        return self._each([*parts, dict(group.attrs)])


def _unsupported(value: Any) -> TypeError:
    return TypeError(f"A {type(value).__name__} cannot be saved without pickle: {value!r}.")


class Decoder:
    def __init__(self, arrays: list[np.ndarray], functions: Mapping[str, Callable]) -> None:
        self.arrays, self.functions = arrays, functions

    def __call__(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        match tag, content:
            case "float", text:
                return float(text)
            case "list" | "tuple", items:
                return _CONTAINERS[tag](map(self, items))
            case "dict", pairs:
                return {self(key): self(value) for key, value in pairs}
            case "scalar", [dtype, value]:
                return np.array(self(value), dtype=dtype)[()]
            case "array", [position, dtype, shape, by_columns]:
                return (
                    self.arrays[position].reshape(shape).astype(dtype, "F" if by_columns else "C")
                )
            case "text", [words, codes, kind]:
                return np.array(words, dtype=kind)[self(codes)]
            case "objects", [items, shape]:
                return np.fromiter(map(self, items), dtype=object, count=len(items)).reshape(shape)
            case "slice", ends:
                return slice(*map(self, ends))
            case "record", [name, values]:
                return RECORDS[name](**{field: self(value) for field, value in values.items()})
            case "estimator", [name, options, state]:
                estimator = RECORDS[name](**self(options))
                if state is not None:
                    estimator._restore(self(state))
                return estimator
            case "scikit-learn", [name, options]:
                return _scikit_learn_class(name)(**self(options))
            case "strategy", name:
                return FUNCTIONS[name]
            case "generator" | "random_state", state:
                return _generator(tag, self(state))
            case "function", name:
                if name not in self.functions:
                    raise MissingFunctionError(name)
                return self.functions[name]
        return self._labelled(tag, content)

    def _labelled(self, tag: str, content: Any) -> Any:
        match tag, content:
            case "blank", text:
                return pd.NaT if text == "NaT" else pd.NA
            case "timestamp", [text, zone, unit]:
                moment = pd.Timestamp(text).as_unit(unit)
                return moment.tz_convert(zone) if zone else moment
            case "period", [ordinal, frequency]:
                return pd.Period(ordinal=ordinal, freq=frequency)
            case "timedelta", text:
                return pd.Timedelta(text)
            case "frame", parts:
                return pd.DataFrame(*map(self, parts))
            case "tree", groups:
                import xarray as xr

                return xr.DataTree.from_dict(
                    {k: xr.Dataset(*map(self, v)) for k, v in groups.items()}
                )
        return _DATES[tag].fromisoformat(content)


class MissingFunctionError(Exception):
    pass


def _generator(tag: str, state: Any) -> Any:
    if tag == "random_state":
        legacy = np.random.RandomState()
        legacy.set_state(state)
        return legacy
    name = _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])]
    generator = np.random.Generator(getattr(np.random, name)())
    generator.bit_generator.state = state
    return generator


def _scikit_learn_class(name: str) -> type:
    from sklearn.utils import all_estimators

    known = {
        kind.__name__: kind
        for kind in vars(kernels).values()
        if isinstance(kind, type) and issubclass(kind, kernels.Kernel)
    }
    return (known | dict(all_estimators()))[name]
