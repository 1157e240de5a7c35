"""A conclusion is right, or it is withheld. The traces and the truth come from the benchmark's own simulator."""

import conclusions
import numpy as np
import pandas as pd
import pytest
import systems
from pytest import approx
from systems import System

import traceq


def logged(system, seed=1):
    return systems.log(system, np.random.default_rng(seed)).drop(columns=[] if system.order == "priority" else "class")


def codes(result):
    return [note.code for note in result.notes]


def message(result, code):
    return next(note.message for note in result.notes if note.code == code)


@pytest.fixture(params=["in memory", "in partitions"])
def analyze(request, tmp_path, monkeypatch):
    """Analyse a table by way of a file."""
    monkeypatch.setenv("TRACEQ_PARTITION_ROWS", "1500")

    def call(table, **options):
        table.to_csv(tmp_path / "log.csv", index=False)
        memory = {"memory": "1GB"} if request.param == "in partitions" else {}
        return traceq.analyze(tmp_path / "log.csv", time_unit="s", **memory, **options)

    return call


def test_random_systems():
    rows = pd.DataFrame(map(conclusions.judge, range(1000, 1016)))
    judged, clean = rows[conclusions.CONCLUSIONS].to_numpy(), (rows.faults.map(len) == 0).to_numpy()
    assert np.nanmean(judged) >= 0.97
    assert np.mean(~np.isnan(judged[clean])) >= 0.9
    assert clean.sum() >= 4 and not rows.alarm[clean].any()


@pytest.mark.parametrize("servers", [1, 4])
@pytest.mark.parametrize("tick", [1e-9, 1e-3, 0.02])
def test_durations_rounded_one_by_one_add_no_server(analyze, servers, tick):
    result = analyze(logged(System(servers, 0.7, 1.0, tick=tick, summed=True)))
    assert (result.stations["queue"].servers, result.system.headroom) == (servers, approx(1 / 0.7, rel=0.05))


def test_a_rounded_trace_is_still_like_its_model():
    table = logged(System(1, 0.7, 1.0, jobs=50_000, tick=1e-9, summed=True))
    assert traceq.compare(table, model="M/M/1").verdict != "different"


def test_lost_ends_are_skipped_by_line_and_hold_no_server(analyze):
    table = logged(System(3, 0.8, 1.0, lost_ends=0.002))
    result, first = analyze(table), table.departure.isna().idxmax() + 2
    assert (result.stations["queue"].servers, result.system.utilization) == (3, approx(0.8, abs=0.03))
    assert f"lines {first}, " in message(result, "records_skipped")


def test_where_nobody_waits_the_servers_are_a_bound(analyze):
    result = analyze(logged(System(50, 0.2, 1.0, jobs=3000)))
    assert result.stations["queue"].servers < 50 and "lower bound" in message(result, "servers_inferred")


@pytest.mark.parametrize(
    "system",
    [
        System(1, 0.9, 1.0, jobs=30_000, logged=0.1),
        System(8, 0.85, 1.0, logged=0.5),
        System(1, 0.7, 1.0, breaks=0.2),
    ],
    ids=["one in ten logged", "half logged", "breaks"],
)
def test_waiting_beside_free_servers_withholds_the_headroom(analyze, system):
    result = analyze(logged(system))
    assert (result.system.headroom, codes(result)[0]) == (None, "idle_while_waiting")
    assert result.stations["queue"].idle_while_waiting > 0.15 and result.stations["queue"].roster is None


def test_the_share_of_waiting_beside_a_free_server():
    # The second job waits 3 behind the first, and 1 more beside nobody.
    table = pd.DataFrame({"arrival": [0, 1], "start": [0, 5], "departure": [4, 6]})
    assert traceq.analyze(table).stations["queue"].idle_while_waiting == 0.25


def test_one_shift_of_two_has_its_own_servers(analyze):
    table = logged(System(6, 0.8, 60.0, night_servers=3))
    assert analyze(table, from_=46_000, to=86_000).stations["queue"].servers == 3


def test_with_a_daily_peak_the_headroom_is_the_busiest_hours(analyze):
    result = analyze(logged(System(21, 0.95, 300.0, jobs=30_000, swing=0.9)))
    assert result.system.utilization < 0.55
    assert result.system.headroom == approx(1 / 0.95, rel=0.07)


def test_without_starts_even_service_is_not_one_server(analyze):
    table = logged(System(4, 0.5, 1.0, service_shape="constant"))
    station = analyze(table.drop(columns="start")).stations["queue"]
    assert (station.servers, station.wait.mean) == (4, approx((table.start - table.arrival).mean()))


@pytest.mark.parametrize("shape", ["exponential", "constant", "lognormal"])
def test_without_starts_one_server_is_one(analyze, shape):
    table = logged(System(1, 0.8, 1.0, jobs=3000, service_shape=shape))
    station = analyze(table.drop(columns="start")).stations["queue"]
    assert (station.servers, station.wait.mean) == (1, approx((table.start - table.arrival).mean()))


@pytest.mark.parametrize("columns", [["departure"], ["arrival", "start", "departure"]])
def test_a_mistyped_year_is_named_and_can_be_skipped(analyze, columns):
    table = logged(System(1, 0.8, 60.0, jobs=2000))
    busy = (table.departure - table.start).sum() / table.departure.max()
    table.loc[700, columns] += 27 * 365 * 86400
    result = analyze(table)
    assert result.system.headroom is None
    assert "line 702" in message(result, "outlying_times") and "--skip-outliers" in message(result, "outlying_times")
    without = analyze(table, skip_outliers=True)
    assert (without.system.utilization, without.input.skipped) == (approx(busy, abs=0.01), {"outlying times": 1})
    assert without.system.headroom == approx(1 / busy, rel=0.02)


def test_with_gaps_the_note_gives_what_was_observed(analyze):
    table = logged(System(1, 0.6, 1.0, jobs=3000))
    busy = (table.departure - table.start).sum() / table.departure.max()
    result = analyze(pd.concat([table, table + 50_000, table + 200_000]))
    assert result.system.headroom is None
    assert "2 long gaps. In the " in message(result, "gaps") and f"U is {busy:.0%}" in message(result, "gaps")


def test_rows_that_summarise_a_period_are_refused():
    seconds = np.arange(60)
    table = pd.DataFrame({"start": seconds, "end": seconds + 1, "requests": 40 + seconds % 7})
    with pytest.raises(traceq.TraceError, match="summaries"):
        traceq.read(table)


def test_whole_second_stamps_size_nothing(analyze):
    table = logged(System(6, 0.8, 0.2, tick=1.0))
    assert (analyze(table).system.headroom, codes(analyze(table))[0]) == (None, "rounded_stamps")
    sizing = traceq.replay(table, time_unit="s", target="p95 wait < 50ms").sizing
    assert (sizing.sound, sizing.servers) == (False, None)


def test_a_threshold_below_the_tick_sizes_nothing():
    table = logged(System(2, 0.8, 100.0, tick=1.0))
    assert traceq.replay(table, time_unit="s", target="p95 wait < 60s").sizing.sound
    assert not traceq.replay(table, time_unit="s", target="p95 wait < 500ms").sizing.sound


def test_loss_includes_those_who_give_up():
    system = System(10, 0.9, 1.0, jobs=30_000, patience=1.0)
    goal, meets = systems.goal(system, None)
    found = traceq.replay(logged(system), target=goal).sizing
    assert found.servers == approx(systems.true_size(system, meets, 1), abs=1)


def test_a_closed_system_is_replayed_as_closed(analyze):
    # 50 users who think for 1 s, on 2 servers of 0.1 s.
    system = System(2, 50 / 1.1 * 0.1 / 2, 0.1, users=50)
    table, goal = logged(system), "p95 response < 500ms"
    assert (analyze(table).system.headroom, codes(analyze(table))[0]) == (None, "closed_system")
    assert not traceq.replay(table, time_unit="s", target=goal).sizing.sound
    truth = systems.true_size(system, lambda run: (run.departure - run.arrival).quantile(0.95) < 0.5, 1)
    assert traceq.replay(table, time_unit="s", target=goal, users=50).sizing.servers == truth == 5
    with pytest.raises(traceq.TraceError, match="more jobs than that"):
        traceq.replay(table, users=10)


@pytest.mark.parametrize(
    ("order", "words"),
    [("fcfs", "first come, first served"), ("lcfs", "last come"), ("priority", "class (urgent, then normal)")],
)
def test_replay_keeps_the_order_of_service(order, words):
    system = System(4, 0.85, 1.0, order=order)
    result = traceq.replay(logged(system), servers=5)
    truth = systems.run(system, np.random.default_rng(1), system.jobs, servers=5)
    truth["wait"] = truth.start - truth.arrival
    assert words in result.order_of_service["queue"] and result.unchanged is None
    assert result.replayed.system.wait.p95 == approx(truth.wait.quantile(0.95))
    for name, kind in result.replayed.classes.items():
        assert kind.wait.mean == approx(truth.wait[truth["class"] == name].mean())


def test_breaks_are_not_blamed_on_the_service_times_nor_replayed_away():
    table = logged(System(1, 0.7, 1.0, jobs=30_000, breaks=0.2))
    compared = traceq.compare(table, model="M/M/1")
    assert (compared.diagnosis.cause, "idle_while_waiting" in codes(compared)) == ("structure", True)
    result = traceq.replay(table)
    assert (result.difference["wait"].estimate, result.difference["wait"].high) == (0, 0)
    assert {"idle_while_waiting", "replay_differs"} <= set(codes(result))
    assert "idle_while_waiting" in codes(traceq.fit(table))


@pytest.mark.parametrize("power", [0.5, 0.7, 0.85, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_steady_growth_or_decline_is_no_cycle(power, seed):
    rng = np.random.default_rng(seed)
    arrival = np.sort(rng.random(20_000)) ** power * 100_000
    table = pd.DataFrame({"arrival": arrival, "service": rng.exponential(1.5, len(arrival))})
    assert traceq.analyze(table).system.steady_state.wait.cause == "trend"


def test_the_sample_ns2_report_keeps_its_side_links_for_all(cli, samples):
    brief, full = (cli("analyze", samples / "dumbbell.tr.gz", *more)[1].count("\n- ") for more in ([], ["--all"]))
    assert brief <= 3 < full


@pytest.mark.parametrize(("servers", "load"), [(8, 0.95), (20, 0.7), (12, 0.85)])
def test_without_starts_many_even_servers_are_not_one_that_is_always_busy(servers, load):
    table = logged(System(servers, load, 1.0, service_shape="constant"))
    station = traceq.analyze(table.drop(columns="start")).stations["queue"]
    assert (station.servers, station.wait.mean) == (servers, approx((table.start - table.arrival).mean()))


@pytest.mark.parametrize("seed", range(5))
def test_without_starts_an_overloaded_server_is_one(seed):
    table = logged(System(1, 3.0, 1.0, jobs=500), seed)
    assert traceq.analyze(table.drop(columns="start")).stations["queue"].servers == 1


@pytest.mark.parametrize(("users", "servers"), [(400, 30), (200, 16), (500, 4)])
def test_many_users_are_seen_as_closed(users, servers):
    table = logged(System(servers, users / 11 / servers, 0.1, jobs=20_000, users=users))
    assert codes(traceq.analyze(table))[0] == "closed_system"


def test_a_replay_does_not_take_the_peak_in_service_for_a_limit():
    table = logged(System(500, 0.08, 1.0, jobs=5000))
    assert codes(traceq.replay(table, load=2))[0] == "servers_unknown"
    assert traceq.replay(table, load=2, measured_servers=500).replayed.system.wait.max == 0


def test_the_headroom_is_that_of_a_stretch_of_slow_service():
    rng = np.random.default_rng(1)
    arrival = np.cumsum(rng.exponential(1, 30_000))
    service = rng.exponential(np.where(arrival > 21_000, 0.9, 0.4))
    found = traceq.analyze(pd.DataFrame({"arrival": arrival, "service": service})).system
    assert found.headroom == approx(1 / 0.9, rel=0.06)


def test_the_drain_after_an_overload_is_no_headroom():
    table = logged(System(10, 1.5, 1.0, jobs=300, arrival_shape="constant", service_shape="constant"))
    assert traceq.analyze(table).system.headroom == approx(1 / 1.5, rel=0.03)


@pytest.mark.parametrize("seed", range(10))
def test_a_heavy_tail_withholds_nothing(seed):
    assert traceq.analyze(logged(System(30, 0.9, 1.0, jobs=3000, service_shape="lognormal"), seed)).system.headroom


@pytest.mark.parametrize("patience", [np.inf, 0.3])
def test_a_trace_with_hardly_any_loss_does_not_say_that_one_server_loses_none(patience):
    found = traceq.replay(logged(System(20, 0.6, 1.0, patience=patience)), target="loss < 1%").sizing
    assert found.servers is None if patience == np.inf else found.servers >= 16


def test_the_daily_peak_keeps_to_the_wall_clock_when_summer_time_begins():
    """Jobs of 45 s come 60 times an hour from 14:00 to 15:00, a load of 0.75, and 6 times an hour otherwise."""
    rng, days = np.random.default_rng(5), pd.date_range("2025-03-10", periods=40)
    hours = [(day + pd.Timedelta(hours=hour), 60 if hour == 14 else 6) for day in days for hour in range(4, 24)]
    times = [begin + pd.to_timedelta(rng.uniform(0, 3600, rng.poisson(rate)), "s") for begin, rate in hours]
    table = pd.DataFrame({"arrival": np.concatenate(times), "service_s": 45})
    found = traceq.analyze(table, timezone="Europe/Berlin")
    assert found.system.headroom == approx(1 / 0.75, rel=0.1)


def test_a_few_long_stays_that_lengthen_the_window_are_pointed_out(analyze):
    arrival = np.cumsum(np.random.default_rng(1).exponential(1, 3000))
    stays = np.append(np.ones(2980), np.linspace(10, 1500, 20))
    table = pd.DataFrame({"arrival": arrival, "departure": arrival + stays})
    until = message(analyze(table), "late_ends").split("'")[1]
    assert analyze(table, to=until).system.arrival_rate == approx(3000 / arrival[-1], rel=0.01)
    assert "late_ends" not in codes(analyze(table[:2980]))
