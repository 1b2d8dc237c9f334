"""From the tables that studies collect to the tables that the estimators take."""

from ._cotinine import fit_cotinine, sample_background
from ._daily import add_lags, add_moving_average, case_crossover_strata
from ._questionnaire import add_reporting_noise, histories_from_questionnaire
from ._risk_sets import sample_risk_sets
from ._smoking import clean_smoking_records
from ._spells import histories_from_spells

__all__ = [
    "add_lags",
    "add_moving_average",
    "add_reporting_noise",
    "case_crossover_strata",
    "clean_smoking_records",
    "fit_cotinine",
    "histories_from_questionnaire",
    "histories_from_spells",
    "sample_background",
    "sample_risk_sets",
]
