"""Saved models: a zip file of model.json and numbered .npy arrays."""

import json
import os
import zipfile
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._case_crossover.estimator import CaseCrossoverBayes
from .._compartmental.estimator import CompartmentalHMM
from .._latency.estimator import LaggedExcessRateRatio
from .._life_course.estimator import RelevantExposureClassifier
from .._spline.estimator import BivariateSplineLogit
from .._typing import Array
from .._version import __version__
from ..exceptions import _warn
from .atomic import replacing
from .codec import Unstorable, decode, encode

FORMAT = 1
_ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        RelevantExposureClassifier,
        BivariateSplineLogit,
        LaggedExcessRateRatio,
        CompartmentalHMM,
        CaseCrossoverBayes,
    )
}
# Arguments that can hold live objects, and matter only to a new fit.
_STAND_INS = {"moves": "auto", "random_state": None}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to one file, which every later release of sklife can open.

    The file holds the arguments, the draws and the labels, and no training rows. If writing fails, any file that was
    at `path` is left as it was.

    Parameters
    ----------
    model : estimator
        One of the five. For a pipeline, save its last step, and keep the others with pickle.
    path : str or path
        By convention it ends in ``.sklife``.
    """
    if type(model) not in _ESTIMATORS.values():
        raise TypeError(
            f"save takes one of sklife's five estimators, then a path; got a {type(model).__name__}. For a search, "
            "save its best_estimator_. For a pipeline, save pipeline[-1] and keep the other steps with pickle."
        )
    check_is_fitted(model)
    arrays, params = list[Array](), {}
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
    state = {name: encode(value, arrays) for name, value in vars(model).items() if model._is_learnt(name)}
    header = {"sklife_model_format": FORMAT, "written_by": __version__, "estimator": type(model).__name__}
    with replacing(Path(path)) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.json", json.dumps(header | {"params": params, "state": state}))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _read(archive: zipfile.ZipFile, content: dict[str, Any]) -> Any:
    def array(number: int) -> Array:
        return np.lib.format.read_array(BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

    model = _ESTIMATORS[content["estimator"]](
        **{name: decode(value, array) for name, value in content["params"].items()}
    )
    vars(model).update(
        {name: decode(value, array) for name, value in content["state"].items() if model._is_learnt(name)}
    )
    check_is_fitted(model)
    return model


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that :func:`save` wrote. Loading runs no code from the file."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                content = json.loads(archive.read("model.json"))
                if content["sklife_model_format"] <= FORMAT:
                    return _read(archive, content)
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
                f"{str(path)!r} is truncated, damaged, or was not written by sklife.save ({type(error).__name__}: "
                f"{error}). Copy it again from its source."
            ) from error
    raise ValueError(
        f"{str(path)!r} has format {content['sklife_model_format']}, from the newer sklife "
        f"{content.get('written_by')}; "
        f"this is {__version__}, which reads formats up to {FORMAT}. Upgrade sklife."
    )
