"""The tables of other programs, read with no flags."""

import ciw
import numpy as np
import pandas as pd
import pytest
from readers.damage import notes, times
from readers.tables import outcomes, read, visits

import traceq


@pytest.fixture(scope="module")
def ciw_records():
    ciw.seed(4)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(2), None],
        service_distributions=[ciw.dists.Exponential(1), ciw.dists.Exponential(2)],
        reneging_time_distributions=[ciw.dists.Exponential(0.3), None],
        number_of_servers=[2, 1],
        queue_capacities=[3, 1],
        routing=[[0.0, 0.7], [0.2, 0.0]],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(300)
    return pd.DataFrame(simulation.get_all_records(include_incomplete=True))


@pytest.mark.parametrize("through_csv", [False, True])
def test_ciw_gives_its_own_waits_and_counts(tmp_path, ciw_records, through_csv):
    trace = read(tmp_path, ciw_records.to_csv()) if through_csv else traceq.read(ciw_records)
    assert (trace.input.format, trace.input.used) == ("ciw", len(ciw_records))
    stations = traceq.analyze(trace).to_dict()["stations"]
    assert set(ciw_records.record_type) == {"service", "renege", "rejection", "incomplete"}
    for node, servers in ((1, 2), (2, 1)):
        records, found = ciw_records[ciw_records.node == node], stations[str(node)]
        served, counts = records[records.service_start_date.notna()], records.record_type.value_counts()
        assert found["servers"] == servers
        assert found["wait"]["mean"] == pytest.approx(served.waiting_time.mean())
        assert found["service"]["mean"] == pytest.approx((served.service_time + served.time_blocked).mean())
        assert [found[key] for key in ("completions", "abandoned", "dropped", "unfinished")] == [
            counts.get(kind, 0) for kind in ("service", "renege", "rejection", "incomplete")
        ]


def test_simmer_starts_are_arrivals_and_activity_is_service(tmp_path):
    header = '"name","start_time","end_time","activity_time","resource","replication"\n'
    trace = read(tmp_path, header + '"p0",0,2,2,"nurse",1\n"p1",1,5,3,"nurse",1\n"p0",4,NA,NA,"nurse",2\n')
    assert times(trace) == [(0, 0, 2), (1, 2, 5), (4, None, None)]
    assert (trace.input.format, trace.replications) == ("simmer", ("1", "2"))


def test_simmer_arrivals_that_did_not_finish(tmp_path):
    rows = "p0,0,2,2,TRUE,1\np1,1,1.5,0,FALSE,1\np2,1.7,NA,NA,FALSE,1\np3,-1,NA,NA,FALSE,1\n"
    trace = read(tmp_path, "name,start_time,end_time,activity_time,finished,replication\n" + rows)
    assert outcomes(trace) == ["completed", "abandoned", "unfinished"]
    assert trace.input.skipped == {"not yet arrived": 1}


def test_batsim_jobs_hold_several_machines(tmp_path):
    header = "job_id,submission_time,requested_number_of_resources,final_state,starting_time,finish_time\n"
    trace = read(
        tmp_path, header + "a,0,4,COMPLETED_SUCCESSFULLY,0,10\nb,1,2,COMPLETED_KILLED,10,12\nc,2,9,REJECTED,,\n"
    )
    assert outcomes(trace) == ["completed", "completed", "dropped"]
    assert (trace.rows.width.tolist(), trace.clock.unit) == ([4, 2, 9], "s")


JMETER = "timeStamp,elapsed,label,responseMessage,threadName,success,allThreads,Latency\n"


def sample(stamp, elapsed, label, thread=1, message="OK"):
    return f"{1741953600000 + stamp},{elapsed},{label},{message},Group 1-{thread},true,2,1\n"


def test_jmeter_counts_each_request_once(tmp_path):
    lines = [
        sample(0, 300, "Visit", message='"Number of samples in transaction : 2, number of failing samples : 0"'),
        sample(0, 200, "Home"),
        sample(0, 120, "Home-0"),
        sample(120, 80, "Home-1"),
        sample(200, 100, "Cart"),
        sample(50, 500, "Home", thread=2),
        sample(600, "", "Home", thread=2),
    ]
    trace = read(tmp_path, JMETER + "".join(lines))
    assert times(trace, 1000) == [(0, None, 200), (50, None, 550), (200, None, 300)]
    assert trace.input.skipped == {"sub-sample": 2, "transaction around other samples": 1, "no elapsed time": 1}
    assert (trace.input.format, trace.users, trace.classes) == ("jmeter", 2, ("Cart", "Home"))


def test_jmeter_stamps_may_be_ends(tmp_path):
    elapsed = [900, 100] * 8
    ends = np.cumsum(elapsed).tolist()
    trace = read(tmp_path, JMETER + "".join(sample(*pair, "Home") for pair in zip(ends, elapsed, strict=True)))
    assert (trace.rows.departure * 1000).round().tolist() == ends
    assert "end" in notes(trace)["column_assumed"]


def test_vidigi_queues_lead_to_their_resources(tmp_path):
    events = [
        "1,arrival_departure,arrival,0",
        "1,queue,line,0",
        "1,resource_use,wash_begins,1",
        "1,resource_use_end,clean,4",
        "1,resource_use,dry_begins,4",
        "1,resource_use_end,dry_ends,6",
        "1,arrival_departure,depart,6",
        "2,queue,line,2",
        "2,arrival_departure,depart,3",
    ]
    assert visits(read(tmp_path, "\n".join(["entity_id,event_type,event,time", *events, ""]))) == [
        ("dry", 4, 4, 6, "completed", 1),
        ("wash", 0, 1, 4, "completed", 1),
        ("wash", 2, -1, 3, "abandoned", 2),
    ]


def test_a_process_log_of_lifecycle_events(tmp_path):
    events = ["a,start,09:00", "a,complete,09:10", "b,start,09:15", "b,complete,09:16", "c,complete,09:20"]
    rows = "".join("7," + event.replace(",09", ",2025-03-14 09") + "\n" for event in events)
    trace = read(tmp_path, "case:concept:name,concept:name,lifecycle:transition,time:timestamp\n" + rows)
    assert times(trace) == [(0, 0, 600), (600, 900, 960), (960, 1200, 1200)]


def system(path):
    return traceq.analyze(traceq.read(path)).to_dict()["system"]


def test_the_published_answers_of_leemis_and_park(shared):
    ssq, ac = (system(shared / "traces/leemis" / name) for name in ("ssq1.dat", "ac.dat"))
    assert [round(ssq[key]["mean"], 2) for key in ("service", "wait", "response")] == [7.12, 18.59, 25.72]
    assert [round(ac[key]["mean"], 6) for key in ("service", "response")] == [3.031892, 7.569859]


def test_the_published_answers_of_batsim(shared):
    trace = traceq.read(shared / "traces/batsim/easy_out_jobs.csv")
    rows, found = trace.rows, traceq.analyze(trace).to_dict()["stations"]["queue"]
    assert (found["completions"], found["servers"]) == (801, 32)
    assert (found["wait"]["mean"], found["response"]["mean"]) == pytest.approx((9.516326, 160.927071))
    assert (rows.width * (rows.departure - rows.start)).sum() == pytest.approx(256_450.464)


def test_the_published_answer_of_simmer(shared):
    trace = traceq.read(shared / "traces/simulators/simmer_base_arrivals.csv")
    first = next(trace.runs()).rows
    assert np.nanmean(first.start - first.arrival) == pytest.approx(0.0297110677)
    assert (len(trace.replications), outcomes(trace).count("unfinished")) == (10, 18)


def test_public_event_logs(shared):
    trace = traceq.read(shared / "traces/eventlog/ConsultaDataMining201618.csv.gz")
    assert (len(trace), len(set(trace.rows.job.tolist()))) == (6870, 954)
    path = shared / "traces/simulators/simpy_vidigi_carwash.csv"
    cars = pd.read_csv(path).pivot(index="entity_id", columns="event", values="time")
    assert system(path)["wait"]["mean"] == pytest.approx((cars.carwashing_begins - cars.arrival).mean())


def test_public_jmeter_results(shared):
    path = shared / "traces/jmeter/jenkins_filewithtransactions.csv"
    samples = pd.read_csv(path)
    requests = samples[samples.label.str.contains(r"-\d$")]
    found = system(path)
    assert (found["completions"], found["response"]["mean"]) == (210, pytest.approx(requests.elapsed.mean() / 1000))
    assert system(path.with_name("jenkins_multiLineCSV.jtl"))["response"]["mean"] == pytest.approx(1.008)
    assert system(path.with_name("jenkins_JMeterPublisher_formatted_timeStamp.csv"))["completions"] == 3
