"""Keywords as the command's parser takes them, and arrays as the files that it reads."""

import hashlib
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._types import File, Keywords


def text(key: str, value: object) -> str:
    """A value as it is written after a flag."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, list | tuple | range):
        return ",".join(text(key, item) for item in value)
    if callable(value):
        raise TypeError(
            f"`{key}` takes no plug-in here: their keywords are estimator, encoder, decoder, predictor and scheduler"
        )
    raise TypeError(f"{key} cannot be a {type(value).__name__}: use a number, a string or None")


def keywords(settings: Mapping[str, object], **optional: object) -> Keywords:
    """`None` unsets one of the `settings`, and leaves out one of the others."""
    given = {key: value for key, value in optional.items() if value is not None}
    return [(key, text(key, value)) for key, value in {**settings, **given}.items()]


def save(folder: Path, name: str, values: ArrayLike) -> Path:
    """Writes `name`.npy, in a folder of `scratch`."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, not {type(values).__name__} of {array.dtype}")
    np.save(folder / name, array.astype(float) if array.dtype.kind in "iu" else array)
    return folder / f"{name}.npy"


@contextmanager
def scratch() -> Iterator[Path]:
    """A temporary folder. An error that names one of its files names the keyword in its place."""
    with tempfile.TemporaryDirectory(prefix="csiloop-", ignore_cleanup_errors=True) as folder:
        try:
            yield Path(folder)
        except ValueError as error:
            if len(error.args) == 1 and folder in str(error.args[0]):
                error.args = (str(error.args[0]).replace(folder + os.sep, "").replace(".npy", ""),)
            raise


@contextmanager
def replaying(settings: Mapping[str, Any], out: File | None = None) -> Iterator[dict[str, Any]]:
    """A copy of the settings, with `channel_file` in place of `channels`.

    The file stays in `out`, under the digest of its values, so that a record can be repeated and a sweep resumes.
    """
    settings = dict(settings)
    if (channels := settings.pop("channels", None)) is None:
        yield settings
        return
    if {"channel", "channel_file"} & settings.keys():
        raise ValueError("channels takes the place of channel and channel_file: give one of them")
    if isinstance(channels, str | os.PathLike):
        raise TypeError("channels takes an array: give a file as channel_file")
    if out is None:
        with scratch() as folder:
            yield settings | {"channel_file": save(folder, "channels", channels)}
        return
    os.makedirs(out, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as draft:
        file, digest = save(Path(draft), "channels", channels), hashlib.sha256()
        with file.open("rb") as stream:
            while piece := stream.read(1 << 20):
                digest.update(piece)
        file = file.replace(Path(out) / f"channels-{digest.hexdigest()[:16]}.npy")
    yield settings | {"channel_file": file}
