"""--every and --open, on an office that works from 9 to 17."""

import pandas as pd
from pytest import approx

import traceq


def office(days):
    """One 6-minute call every 20 minutes, and every 10 between 11 and 12."""
    minutes = [m for m in range(9 * 60, 17 * 60, 10) if m % 20 == 0 or 11 * 60 <= m < 12 * 60]
    arrival = pd.Timestamp("2025-03-10") + pd.to_timedelta(
        [day * 1440 + m for day in range(days) for m in minutes], "min"
    )
    return pd.DataFrame({"arrival": arrival, "start": arrival, "departure": arrival + pd.Timedelta("6min")})


def test_each_period_has_its_own_quantities_and_the_peak_is_marked():
    periods = traceq.analyze(office(1), every="1h", to="17:00").periods
    assert [p.system.arrivals for p in periods] == [3, 3, 6, 3, 3, 3, 3, 3]
    assert [p.start_date for p in periods if p.peak] == ["2025-03-10T11:00:00"]
    assert periods[2].system.utilization == approx(0.6)


def test_closed_hours_do_not_dilute_the_rates():
    window = {"from_": "2025-03-10 00:00", "to": "2025-03-13 00:00"}
    assert traceq.analyze(office(3), **window).system.arrival_rate == approx(27 / 86400)
    for hours in ({"open": "Mon-Fri 09:00-17:00"}, {"open": "auto", "every": "1h"}):
        system = traceq.analyze(office(3), **window, **hours).system
        assert (system.arrival_rate, system.utilization) == approx((27 / (8 * 3600), 27 * 6 / 480))


def test_a_daily_cycle_is_called_so():
    assert traceq.analyze(office(14)).system.steady_state.wait.cause == "daily_cycle"


def test_a_day_on_which_the_clocks_change_is_one_period():
    arrival = pd.date_range("2025-03-29", "2025-04-01", freq="h", tz="Europe/Paris")
    periods = traceq.analyze(pd.DataFrame({"arrival": arrival, "departure": arrival}), every="1d").periods
    assert [(p.end - p.start) / 3600 for p in periods] == [24, 23, 24]
