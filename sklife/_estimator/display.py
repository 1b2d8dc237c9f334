"""How an estimator shows itself at a prompt and in a notebook."""

import copy
import html
from typing import Any

import pandas as pd
from sklearn import get_config
from sklearn.utils import estimator_html_repr

from ..exceptions import _collected_warnings
from .presenting import Presenting

_MOST_ITEMS = 6


class _Text(str):
    """Prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _abridged(value: Any) -> Any:
    """A table as its size, and a long list as its ends."""
    if hasattr(value, "columns") and hasattr(value, "shape"):
        return _Text(f"<table of {value.shape[0]:,} rows>")
    if not pd.api.types.is_list_like(value) or isinstance(value, dict | range) or not hasattr(value, "__len__"):
        return value
    items = value.tolist() if hasattr(value, "tolist") else list(value)
    if len(items) <= _MOST_ITEMS:
        return items if isinstance(value, pd.Index | pd.Series) else value
    return _Text(f"[{items[0]!r}, ..., {items[-1]!r}] ({len(items)})")


class Display(Presenting):
    def _brief(self) -> Any:
        """A stand-in with the same arguments, abridged."""
        brief = copy.copy(self)
        for name, value in self.get_params(deep=False).items():
            setattr(brief, name, _abridged(value))
        return brief

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return super(Display, self._brief()).__repr__(N_CHAR_MAX)

    def _as_html(self) -> str:
        if not self.__sklearn_is_fitted__():
            return estimator_html_repr(self._brief())
        with _collected_warnings():  # its heading shows them, and no line of the user's asked for it
            return f"<pre>{html.escape(repr(self))}</pre>{self.effects()._repr_html_()}"

    @property
    def _repr_html_(self) -> Any:
        """A fitted model is shown as its effects, under its alarms; any other as scikit-learn's diagram."""
        if get_config()["display"] != "diagram":
            raise AttributeError("_repr_html_ needs scikit-learn's display option to be 'diagram'.")
        return self._as_html

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        plain = {"text/plain": repr(self)}
        return plain | {"text/html": self._as_html()} if get_config()["display"] == "diagram" else plain
