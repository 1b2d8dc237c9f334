"""Conversions of events, series and histories, against loops over days and years."""

import datetime

import numpy as np
import pandas as pd
import pytest

from sklife import preprocessing
from sklife.datasets import make_daily_counts, make_risk_sets
from sklife.exceptions import DataWarning


def test_counted_events_are_the_series_that_they_came_from():
    data = make_daily_counts(90, mean_count=0.7, n_sites=3, random_state=0)
    events = data.X[["date", "site"]].loc[data.X.index.repeat(data.y)].sample(frac=1)
    span = {"site": "site", "start": "2004-01-01", "end": data.X.date.max()}
    assert preprocessing.count_events(events, data.X, **span)["events"].tolist() == data.y.tolist()
    alone = preprocessing.count_events(events.assign(date=events.date + pd.Timedelta(hours=13)), name="n", **span)
    assert alone["n"].tolist() == data.y.tolist()
    assert (alone[["date", "site"]].to_numpy() == data.X[["date", "site"]].to_numpy()).all()
    with pytest.warns(DataWarning, match="fall on days that the result lacks"):
        preprocessing.count_events(events, data.X[data.X.date < "2004-03-01"], site="site")
    with pytest.warns(DataWarning, match="daily goes further.*start= and end="):
        preprocessing.count_events(events[events.date < "2004-02-01"], data.X, site="site")
    with pytest.raises(ValueError, match="repeats.*site="):
        preprocessing.count_events(events, data.X)


@pytest.mark.parametrize(
    ("dates", "step", "spacing"),
    [
        (pd.date_range("2010-01-03", periods=30, freq="W"), "week", "7 days"),
        (pd.date_range("2010-01-31", periods=30, freq="ME"), "month", "a month"),
        (pd.period_range("2010-01", periods=30, freq="M"), "month", None),
        (pd.period_range("2010-01-04", periods=30, freq="W"), "week", None),
        (pd.period_range("2010-01", periods=30, freq="M").astype(str), "month", None),
    ],
)
def test_lags_in_weeks_and_months(dates, step, spacing):
    series = pd.DataFrame({"date": dates, "rain": np.arange(30.0)})
    gappy = series.drop(index=10).sample(frac=1)
    expected = series.rain.mask(series.index == 10).shift(2)[gappy.index]
    np.testing.assert_array_equal(preprocessing.add_lags(gappy, "rain", 2, step=step).rain_lag2, expected)
    means = preprocessing.add_moving_average(series, "rain", range(2), step=step).rain_mean0_1
    np.testing.assert_array_equal(means, series.rain.rolling(2).mean())
    message = f"rows are {spacing} apart.*step='{step}'" if spacing else "longer period.*step="
    with pytest.raises(DataWarning if spacing else ValueError, match=message):
        preprocessing.add_lags(gappy, "rain", range(3))


def test_lags_of_a_yes_or_no_column_keep_its_labels():
    series = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=3), "storm": ["yes", "no", "no"]})
    assert preprocessing.add_lags(series, "storm", 1).storm_lag1[1:].tolist() == ["yes", "no"]
    assert preprocessing.add_moving_average(series, "storm", [0, 1]).storm_mean0_1[1:].tolist() == [0.5, 0]


@pytest.mark.parametrize("kind", ["float64", "float32"])
def test_ages_that_differ_by_round_off_are_ties(kind):
    rng, n = np.random.default_rng(0), 500
    entry, years = rng.integers(300, 500, n), rng.integers(1, 200, n)
    exit_ = (entry / 10).astype(kind) + (years / 10).astype(kind)
    cohort = pd.DataFrame({"id": range(n), "entry_age": (entry / 10).astype(kind), "exit_age": exit_})
    died = (rng.random(n) < 0.3) & (np.abs(entry + years - 480) < 120)  # at ages with others at risk
    sets = preprocessing.sample_risk_sets(cohort.assign(died=died), outcome="died")
    last = entry + years
    expected = {(age, k) for age in last[died] for k in np.flatnonzero((entry < age) & (age <= last))}
    assert set(zip(np.round(10 * sets.age), sets.id)) == expected
    assert sets.set.nunique() == len(set(last[died]))


def test_risk_sets_from_a_status_keep_the_columns_asked_for():
    cohort = pd.DataFrame(
        {"entry_age": 30, "exit_age": [40, 45, 50, 60], "status": [2, 1, 0, 2], "a": 1, "b": range(4)}
    )
    sets = preprocessing.sample_risk_sets(cohort, outcome="status", event=1, keep=["b"])
    assert sets.to_dict("list") == {"set": [1] * 3, "age": [45] * 3, "case": [1, 0, 0], "b": [1, 2, 3]}


def test_a_spell_within_one_year_is_not_lost():
    jobs = pd.DataFrame({"id": [1, 2], "from": [30, 30.4], "to": [30, 30.4], "amount": 50})
    histories = preprocessing.histories_from_spells(jobs, amount_is="rate")
    assert histories.exposure_31.tolist() == pytest.approx([25, 2.5])
    with pytest.raises(ValueError, match="missing.*stop.*still going on"):
        preprocessing.histories_from_spells(jobs.assign(to=[31, None]))
    with pytest.raises(ValueError, match="holds dates.*histories_from_dated_spells"):
        preprocessing.histories_from_spells(jobs.assign(to=pd.Timestamp("1980-01-01")))


def test_histories_by_lag_come_back_by_age():
    data = make_risk_sets(20, random_state=0)
    doses, age = data.X[data.exposures].to_numpy(), data.X.age.to_numpy().astype(int)
    by_lag = [
        [row[years - 1 - lag] if lag < years else np.nan for lag in range(2, 70)] for row, years in zip(doses, age)
    ]
    table = pd.DataFrame(by_lag, columns=[f"lag{lag}" for lag in range(2, 70)]).assign(age=data.X.age)
    histories = preprocessing.histories_from_lags(table, list(table)[:-1], first_lag=2, last_age=70, prefix="dose_")
    assert list(histories) == data.exposures
    np.testing.assert_array_equal(histories, doses * (np.arange(1, 71) <= age[:, None] - 2))
    with pytest.raises(ValueError, match="'lag2' would be read as 0, since first_lag is 0"):
        preprocessing.histories_from_lags(table, list(table)[:-1])
    with pytest.raises(ValueError, match="exposure before birth"):
        preprocessing.histories_from_lags(table.fillna(1), list(table)[:-1], first_lag=2)


def test_histories_from_bands():
    table = pd.DataFrame({"early": [10, 10], "late": [6, np.nan], "end": [27, 22.5]})

    def years(**options):
        return preprocessing.histories_from_bands(table, ["early", "late"], [20, 25, 30], **options).to_numpy()[:, 19:]

    np.testing.assert_array_equal(years(), [[0] + [2] * 5 + [1.2] * 5, [0] + [2] * 5 + [np.nan] * 5])
    np.testing.assert_array_equal(years(until="end"), [[0, 2, 2, 2, 2, 2, 3, 3, 0, 0, 0], [0, 4, 4, 2] + [0] * 7])
    np.testing.assert_array_equal(years(amount_is="rate")[0], [0] + [10] * 5 + [6] * 5)
    with pytest.raises(ValueError, match="edges must be 3 rising ages"):
        preprocessing.histories_from_bands(table, ["early", "late"], [20, 25])
    with pytest.raises(ValueError, match="'late' has exposure in row 0, whose record ends before"):
        preprocessing.histories_from_bands(table.assign(end=24), ["early", "late"], [20, 25, 30], until="end")


def day_by_day(birth, first, last, amount_a_day, n_ages=60):
    history = np.zeros(n_ages)
    for day in pd.date_range(first, last):
        history[day.year - birth.year - ((day.month, day.day) < (birth.month, birth.day))] += amount_a_day(day)
    return history


def test_dated_spells_and_calendar_years_against_a_loop_over_days():
    """A day is at most 1/365 of a year's amount, and leap days move at most one across each birthday."""
    rng = np.random.default_rng(0)

    def dates(origin, n):
        return pd.Timestamp(origin) + pd.to_timedelta(rng.integers(0, 3000, n), "D")

    people = pd.DataFrame({"id": list("abcde"), "birth": dates("1945", 5), "exit": dates("1990", 5)})
    people.loc[0, "birth"] = pd.Timestamp("1948-02-29")
    jobs = pd.DataFrame({"id": list("aabcd"), "from": dates("1970", 5), "to": dates("1980", 5), "amount": 365.25})
    jobs.loc[2, "to"], jobs.loc[3, "to"] = pd.NaT, jobs.loc[3, "from"]
    expected, born = np.zeros((5, 60)), people.set_index("id")
    for job in jobs.to_dict("records"):
        last = born.exit[job["id"]] if pd.isna(job["to"]) else job["to"]
        expected["abcde".index(job["id"])] += day_by_day(born.birth[job["id"]], job["from"], last, lambda _: 1)
    options = {"amount_is": "rate", "last_age": 60}
    histories = preprocessing.histories_from_dated_spells(jobs, people, until="exit", **options)
    np.testing.assert_allclose(histories, expected, atol=2.5)
    assert histories.loc["c"].sum() > 0.99
    same = preprocessing.histories_from_dated_spells(jobs.merge(people), until=born.exit["b"].date(), **options)
    np.testing.assert_allclose(same, histories[:4])
    with pytest.raises(ValueError, match="1 spells have no stop.*until="):
        preprocessing.histories_from_dated_spells(jobs, people)
    with pytest.raises(ValueError, match="runs from age -"):
        preprocessing.histories_from_dated_spells(jobs, people.assign(birth=datetime.date(2045, 1, 1)), until="exit")

    doses = pd.DataFrame(rng.random((5, 4)), columns=range(1970, 1974)).assign(birth=people.birth)
    histories = preprocessing.histories_from_calendar_years(doses, list(doses)[:4], 1970, last_age=60)
    for (_, row), got in zip(doses.iterrows(), histories.to_numpy()):
        by_day = day_by_day(
            row.birth, "1970", "1973-12-31", lambda day, row=row: row[day.year] / (365 + day.is_leap_year)
        )
        np.testing.assert_allclose(got, by_day, atol=2 / 365)


def test_spells_by_calendar_year():
    jobs = pd.DataFrame({"id": [1, 2], "birth": 1950, "from": [1970, 1975], "to": [1972, 1975], "amount": 4})
    histories = preprocessing.histories_from_dated_spells(jobs, amount_is="rate")
    assert histories.loc[1, "exposure_21":"exposure_23"].tolist() == [4, 4, 0]
    assert histories.sum(axis=1).tolist() == [8, 2]


def from_bands(names):
    table = pd.DataFrame([[1.0] * len(names)], columns=names)
    return preprocessing.histories_from_bands(table, names, 5 * np.arange(len(names) + 1))


@pytest.mark.parametrize(
    "names",
    [
        ["10-14", "15-19", "5-9"],
        ["period1", "period10", "period2"],
        ["20-24", "25+", "<20"],
        ["dose_10plus", "dose_5_9"],
        ["early", "age_10_14", "age_5_9"],
        [pd.Interval(10, 15), pd.Interval(5, 10)],
    ],
)
def test_bands_out_of_order_are_refused(names):
    with pytest.raises(ValueError, match="out of order.*not sorted as text"):
        from_bands(names)


@pytest.mark.parametrize(
    "names",
    [
        ["under 5", "5-9", "10-14", "over 14"],
        ["child", "d1519", "d2024", "d2529", "d30plus"],
        ["age_6_months", "age_2_years"],
        ["pm25_child", "pm10_adult"],
    ],
)
def test_bands_with_sensible_names_are_accepted(names):
    assert from_bands(names).to_numpy().sum() == pytest.approx(len(names))


def count_at_sites(rates):
    """Count events that were drawn at these (site, day) rates."""
    daily = pd.MultiIndex.from_product([range(len(rates)), pd.date_range("2002-01-01", periods=365)])
    daily = daily.to_frame(index=False, name=["site", "date"])
    events = daily.loc[daily.index.repeat(np.random.default_rng(0).poisson(rates).ravel())]
    return preprocessing.count_events(events, daily, site="site", start="2002-01-01", end="2002-12-31")


@pytest.mark.parametrize("days", [slice(227), slice(300, None), slice(100, 130), slice(None)])
def test_a_site_that_was_not_watched_gets_a_warning(days):
    rates = np.full((3, 365), 5.0)
    rates[1, days] = 0
    with pytest.warns(DataWarning, match="site '1' has no event from 2002-.*not being watched"):
        count_at_sites(rates)


def test_sparse_sites_and_quiet_seasons_get_no_warning():
    count_at_sites(np.geomspace(0.001, 20, 200)[:, None] * np.ones(365))
    count_at_sites(np.array([[5], [1]]) * (abs(np.arange(365) - 200) < 40))


def test_the_end_of_follow_up_and_stops_as_users_write_them():
    people = pd.DataFrame({"id": [1, 2, 3], "birth": "1950-01-01", "exit": ["01/02/1975", "25/03/1980", None]})
    jobs = pd.DataFrame({"id": [1, 2], "from": "1970-01-01", "amount": 1})

    def years(stop, until="exit", people=people):
        spells = jobs.assign(to=[stop, "1971-12-31"])
        return preprocessing.histories_from_dated_spells(spells, people, until=until, amount_is="rate").sum(axis=1)

    for blank in (None, "", " ", b""):
        assert years(blank).tolist() == pytest.approx([5 + 32 / 366, 2, 0])
    assert years("1975-02-01").equals(years(None))
    assert years("1975-11-30", 1975)[1] > 5.9
    assert years(None, people=people.assign(birth=["01/02/1950", "01/02/1950", "25/03/1950"]))[2] == pytest.approx(2)
    for until in ("exit", "1990-12-31"):
        with pytest.warns(DataWarning, match="1 spells stop after the end of follow-up.*'2049-12-31' in row 0"):
            years("2049-12-31", until)
    with pytest.warns(DataWarning, match="stop after today"):
        preprocessing.histories_from_dated_spells(jobs.assign(birth=2000, to=2099, **{"from": 2020}))
    with pytest.raises(ValueError, match="'exit' is missing.*row 0"):
        years(None, people=people.assign(exit=[None, "1980-01-01", None]))


@pytest.mark.parametrize("month", ["1970-07", "07/1970", pd.Period("1970-07")])
def test_spells_by_month_are_told_how_to_choose_a_day(month):
    jobs = pd.DataFrame({"id": [1], "birth": "1950-07-01", "from": month, "to": "1971-06-30", "amount": 1})
    with pytest.raises(ValueError, match="'from' has .*longer than a day.*start_time"):
        preprocessing.histories_from_dated_spells(jobs)
    jobs["from"] = jobs["from"].map(pd.Period).dt.start_time
    assert preprocessing.histories_from_dated_spells(jobs).exposure_21.tolist() == [1]


@pytest.mark.parametrize(("freq", "months"), [("QS", 3), ("QE", 3), ("YS", 12)])
def test_lags_of_quarters_and_years_name_the_spacing(freq, months):
    series = pd.DataFrame({"date": pd.date_range("2000", periods=12, freq=freq), "rain": np.arange(12.0)})
    for step in ("day", "month"):
        with pytest.warns(DataWarning, match=f"{months} months apart.*step='month'.*multiples of {months}"):
            preprocessing.add_lags(series, "rain", 1, step=step)
    with pytest.warns(DataWarning, match="too short"):
        preprocessing.add_lags(series, "rain", 12 * months, step="month")
    assert preprocessing.add_lags(series, "rain", months, step="month").iloc[1:, -1].tolist() == list(range(11))
