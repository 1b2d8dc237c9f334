"""From the tables that studies collect to the tables that the estimators take."""

from ._risk_sets import sample_risk_sets
from ._smoking import clean_smoking_records
from ._spells import histories_from_spells

__all__ = ["clean_smoking_records", "histories_from_spells", "sample_risk_sets"]
