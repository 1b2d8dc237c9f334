"""Saved models: a zip file of model.json and numbered .npy arrays."""

import json
import math
import os
import zipfile
import zlib
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._estimator.contract import Fit, is_public_result
from .._estimator.state import adopt, fit_of
from .._support.arguments import MAX_DRAW_BYTES
from .._support.atomic import replacing
from .._support.typing import Array
from .._version import __version__
from ..exceptions import _warn
from .codec import Unstorable, decode, encode
from .migrations import FORMAT, migrate
from .schema import ESTIMATORS

# Twice the draws that a fit may keep, for derived quantities; and far more text than any life table needs.
_MOST_BYTES, _MOST_TEXT_BYTES = 2 * MAX_DRAW_BYTES, 64 * 1024**2
# Arguments that can hold live objects, and matter only to a new fit.
_STAND_INS = {"moves": "auto", "random_state": None}


class _TooLarge(ValueError):
    """A model past the size limit."""


def _check_size(what: str, text_bytes: int, array_bytes: int) -> None:
    for size, limit, part in ((text_bytes, _MOST_TEXT_BYTES, "text"), (array_bytes, _MOST_BYTES, "arrays")):
        if size > limit:
            raise _TooLarge(
                f"{what} has {size / 1024**2:,.0f} MB of {part}, "
                f"and the limit for a saved model is {limit / 1024**2:,.0f} MB. "
                "A fit with a lower target_ess or a smaller life table is smaller."
            )


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, which every later release of sklife can open.

    The file holds the arguments, the draws and the labels, and no training rows. If writing fails, any file that was
    at `path` is left as it was.

    Parameters
    ----------
    model : estimator
        One of sklife's. For a pipeline, save its last step, and keep the others with pickle.
    path : str or path
        By convention it ends in ``.sklife``.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> import sklife
    >>> sklife.save(model, "model.sklife")
    """
    if type(model) not in ESTIMATORS.values():
        raise TypeError(
            f"save takes one of sklife's estimators, then a path; got a {type(model).__name__}. For a search, "
            "save its best_estimator_. For a pipeline, save pipeline[-1] and keep the other steps with pickle."
        )
    arrays, params = list[Array](), {}
    fit = encode(fit_of(model), arrays)
    for name, value in model.get_params(deep=False).items():
        try:
            params[name] = encode(value, arrays)
        except Unstorable as error:
            if name not in _STAND_INS:
                raise TypeError(
                    f"{name} holds a {error}, which cannot be saved. Give it as a plain list or number."
                ) from None
            params[name] = _STAND_INS[name]
            _warn(
                f"{name} holds a {error}, and is saved as {params[name]!r}. The fit itself is saved whole.", UserWarning
            )
    stored_name = next(name for name, kind in ESTIMATORS.items() if kind is type(model))
    header = {"sklife_model_format": FORMAT, "written_by": __version__, "estimator": stored_name}
    text = json.dumps(header | {"params": params, "fit": fit})
    _check_size("This model", len(text), sum(array.nbytes + 1024 for array in arrays))
    with replacing(Path(path)) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _read_content(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    """model.json, once the sizes that the archive declares have passed. No member is read past its declared size."""
    text = archive.getinfo("model.json")
    _check_size(name, text.file_size, sum(member.file_size for member in archive.infolist()) - text.file_size)
    # Other methods of compression inflate a whole block at once, however large.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise ValueError("unknown compression")
    with archive.open(text) as member:
        return json.loads(member.read(text.file_size + 1))


def _read_array(archive: zipfile.ZipFile, name: str, number: int) -> Array:
    info, npy = archive.getinfo(f"{number}.npy"), np.lib.format
    with archive.open(info) as member:
        if npy.read_magic(member) != (1, 0):
            raise ValueError(f"{info.filename} has an unknown header")
        shape, _, dtype = npy.read_array_header_1_0(member)
        n_bytes = math.prod(shape) * dtype.itemsize
        _check_size(name, 0, n_bytes)
        if member.tell() + n_bytes != info.file_size:
            raise ValueError(f"{info.filename} does not have the size that it declares")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _read(archive: zipfile.ZipFile, name: str, content: dict[str, Any]) -> Any:
    array = cache(partial(_read_array, archive, name))  # an array that is named many times is read once
    migrate(content, array)
    params = {name: decode(value, array) for name, value in content["params"].items()}
    fit = decode(content["fit"], array)
    if not isinstance(fit, Fit) or not all(map(is_public_result, fit.attributes)):
        raise TypeError("it holds no fit")
    return adopt(ESTIMATORS[content["estimator"]](**params), fit)


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that :func:`save` wrote. Loading runs no code from the file.

    A file that declares over 4 GB of arrays or 64 MB of text is refused before any of it is read.

    Examples
    --------
    After the example of :class:`sklife.RelevantExposureClassifier`:

    >>> import sklife
    >>> sklife.save(model, "model.sklife")
    >>> sklife.load("model.sklife").exposures_
    ['period_1', 'period_2', 'period_3']
    """
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                content = _read_content(archive, repr(str(path)))
                if content["sklife_model_format"] <= FORMAT:
                    return _read(archive, repr(str(path)), content)
        except _TooLarge as error:
            raise ValueError(str(error)) from None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            RuntimeError,
        ) as error:
            raise ValueError(
                f"{str(path)!r} is truncated, damaged, "
                f"or was not written by sklife.save ({type(error).__name__}: {error}). Copy it again from its source."
            ) from error
    raise ValueError(
        f"{str(path)!r} has format {content['sklife_model_format']}, "
        f"from the newer sklife {content.get('written_by')}; "
        f"this is {__version__}, which reads formats up to {FORMAT}. Upgrade sklife."
    )
