"""What a regression keeps of its table, and the rows that it is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._data.covariates import Covariates
from .._data.follow_up import Clock
from .._data.modifiers import Modifiers
from .._data.sample import Sample
from .._data.table import LabelColumns
from .._support.typing import Array
from .._terms.base import Term
from .._terms.linear import Offset
from .._terms.predictor import Predictor


@dataclass
class RegressionLayout:
    """The first of the `terms` is the exposure's, and any offset is the last. Designs read `strata` and `clock`."""

    terms: list[Term]
    covariates: Covariates
    modifiers: Modifiers = field(default_factory=Modifiers)
    strata: LabelColumns | None = None
    clock: Clock | None = None

    @property
    def exposure(self) -> Any:
        return self.terms[0]

    @property
    def exposures(self) -> list[str]:
        return self.exposure.exposures

    @property
    def offset(self) -> str | None:
        return self.terms[-1].column if isinstance(self.terms[-1], Offset) else None

    def predictor(self, *, of_contrast: bool = False) -> Predictor:
        """The two sides of a contrast have one offset, and may both lack some covariates."""
        others = self.terms[1:-1] if of_contrast and self.offset else self.terms[1:]
        return Predictor.adjusted(self.exposure, self.covariates, self.modifiers, *others, optional=of_contrast)


@dataclass
class RegressionData:
    """`inputs` are what each term of the layout's predictor has read, in the rows of the `sample`."""

    layout: RegressionLayout
    sample: Sample
    inputs: list[Array]
    exposure_levels: Mapping[str, list[str]]

    @property
    def exposures(self) -> Array:
        return self.inputs[0][:, : len(self.layout.exposures)]

    @property
    def covariates(self) -> Array:
        return self.inputs[1]

    @property
    def modifiers(self) -> Array:
        """Their coded columns, if there are any."""
        return self.inputs[2][:, self.inputs[0].shape[1] :]
