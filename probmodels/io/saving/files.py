"""Save and load models as one netCDF file, without pickle."""

import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import write_atomically
from .codec import RECORDS, Decoder, Encoder, MissingFunctionError

FORMAT, FORMAT_VERSION = "probmodels", 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(obj: Any, path: str | os.PathLike) -> None:
    """Write an estimator, learner or monitor to one netCDF file.

    The write is atomic: a kill or a full disk leaves the previous file whole. A function of your
    own, such as a strategy or a kernel, is saved by name only; give it to ``load`` again.
    """
    save_with_notes(obj, path, {})


def load(path: str | os.PathLike, *, functions: Mapping[str, Callable] | None = None) -> Any:
    """Read what ``save`` wrote. A stream continues exactly as if it had never stopped.

    Parameters
    ----------
    path : path
    functions : mapping of name to function, optional
        Your own strategies and kernels. No code is ever taken from the file.
    """
    return load_with_notes(path, functions)[0]


def save_with_notes(obj: Any, path: str | os.PathLike, notes: dict[str, Any]) -> None:
    import h5netcdf

    if type(obj) not in RECORDS.values() or not hasattr(obj, "get_params"):
        raise TypeError(
            f"save takes a probmodels estimator, learner or monitor; got {type(obj).__name__}."
        )
    encode = Encoder()
    manifest = json.dumps({"object": encode(obj), "notes": notes}).encode()
    arrays = [
        np.ravel(array.view(np.uint8) if array.dtype == bool else array) for array in encode.arrays
    ]
    # Built in memory, since HDF5 does not recover from a disk that fills.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            written_by=version("probmodels"),
            holds=type(obj).__name__,
            n_arrays=len(arrays),
            sha256=_digest(manifest, arrays),
        )
        for name, values in zip(
            _names(len(arrays)), (np.frombuffer(manifest, np.uint8), *arrays), strict=True
        ):
            if len(values):  # a dimension of length 0 would mean unlimited
                file.dimensions[f"{name}_length"] = len(values)
                file.create_variable(name, (f"{name}_length",), data=values)
    write_atomically(path, buffer.getbuffer())


def load_with_notes(
    path: str | os.PathLike, functions: Mapping[str, Callable] | None = None
) -> tuple[Any, dict[str, Any]]:
    manifest, arrays = _read(Path(path).expanduser())
    content = json.loads(manifest)
    try:
        return Decoder(arrays, functions or {})(content["object"]), content["notes"]
    except MissingFunctionError as error:
        raise ValueError(
            f"{path} uses your function {error}, and code is never saved. Pass it again: "
            f"load(path, functions={{{error.args[0]!r}: ...}})."
        ) from None


def _read(path: Path) -> tuple[bytes, list[np.ndarray]]:
    import h5netcdf

    data = path.read_bytes()
    foreign = ValueError(f"{path} is not a file written by probmodels.save.")
    if not data.startswith(_SIGNATURE):
        raise (
            ValueError(f"{path} is empty or truncated.") if _SIGNATURE.startswith(data) else foreign
        )
    damaged = ValueError(f"{path} is truncated or damaged. Restore it from a backup.")
    try:
        with h5netcdf.File(io.BytesIO(data), "r", phony_dims="sort") as file:
            attributes = dict(file.attrs)
            readable = (attributes.get("format"), attributes.get("format_version")) == (
                FORMAT,
                FORMAT_VERSION,
            )
            names = _names(attributes["n_arrays"]) if readable else []
            stored = [file[name][...] if name in file else np.empty(0) for name in names]
    except Exception as error:  # HDF5 raises many kinds
        raise damaged from error
    if attributes.get("format") != FORMAT:
        raise foreign
    if not readable:
        raise ValueError(
            f"{path} has format version {attributes.get('format_version')}, from a newer release "
            f"({attributes.get('written_by')}); this one reads up to {FORMAT_VERSION}. Upgrade "
            "probmodels."
        )
    manifest, arrays = stored[0].tobytes(), stored[1:]
    if _digest(manifest, arrays) != attributes.get("sha256"):
        raise damaged
    return manifest, arrays


def _names(n_arrays: int) -> list[str]:
    return ["manifest", *(f"array_{number}" for number in range(n_arrays))]


def _digest(manifest: bytes, arrays: list[np.ndarray]) -> str:
    digest = hashlib.sha256(manifest)
    for array in arrays:
        digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
    return digest.hexdigest()
