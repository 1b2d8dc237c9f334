"""From the tables that studies collect to the tables that the estimators take."""

from ._cotinine import fit_cotinine, sample_background
from ._daily import add_lags, add_moving_average
from ._events import case_crossover_strata, count_events
from ._questionnaire import add_reporting_noise, histories_from_questionnaire
from ._risk_sets import sample_risk_sets
from ._smoking import clean_smoking_records
from ._spells import histories_from_dated_spells, histories_from_spells
from ._wide import histories_from_bands, histories_from_calendar_years, histories_from_lags

__all__ = [
    "add_lags",
    "add_moving_average",
    "add_reporting_noise",
    "case_crossover_strata",
    "clean_smoking_records",
    "count_events",
    "fit_cotinine",
    "histories_from_bands",
    "histories_from_calendar_years",
    "histories_from_dated_spells",
    "histories_from_lags",
    "histories_from_questionnaire",
    "histories_from_spells",
    "sample_background",
    "sample_risk_sets",
]
