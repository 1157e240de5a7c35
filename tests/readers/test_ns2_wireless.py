"""Wireless traces. The flow in the small ones goes from node 0 through node 1 to node 2."""

import gzip
import re
import shutil
import subprocess

import pytest
from readers.damage import notes
from readers.ns2_lines import hop, job_outcomes, radio, read, visits

import traceq

FIRST_HOP = [
    radio("s", 1.0, 0, "AGT", 0),
    radio("r", 1.0, 0, "RTR", 0),
    radio("s", 1.1, 0, "RTR", 0, size=532),
    "s 1.150000000 _0_ MAC  --- 0 RTS 44 [c16 1 0 0] ",
    radio("s", 1.2, 0, "MAC", 0, size=590),
    radio("r", 1.3, 1, "MAC", 0, size=532),
    radio("r", 1.3, 1, "RTR", 0, size=532),
    radio("f", 1.3, 1, "RTR", 0, size=532),
]
SECOND_HOP = [radio("s", 1.6, 1, "MAC", 0), radio("r", 1.7, 2, "MAC", 0), radio("r", 1.7, 2, "AGT", 0, size=532)]
STAYS = [("node 0", 1.0, None, 1.2, "completed"), ("node 1", 1.3, None, 1.6, "completed")]


def test_a_stay_ends_when_the_mac_sends_and_is_called_approximate(tmp_path):
    trace = read(tmp_path, FIRST_HOP + SECOND_HOP)
    result = traceq.analyze(trace)
    assert (trace.input.format, visits(trace)) == ("ns-2 wireless", STAYS)
    assert result.classes["cbr 0.0>2.0"].response.mean == pytest.approx(0.7)
    assert trace.rows.size[0] == 512
    assert (result.stations["node 1"].utilization, result.stations["node 1"].wait.mean) == (None, None)
    assert "approximated" in notes(trace)["stay_approximated"]


def test_without_the_mac_a_stay_lasts_until_the_next_node(tmp_path):
    trace = read(tmp_path, [line for line in FIRST_HOP + SECOND_HOP if " MAC " not in line])
    assert visits(trace) == [("node 0", 1.0, None, 1.3, "completed"), ("node 1", 1.3, None, 1.7, "completed")]
    assert trace.details["control_frames"] is None


def test_the_drop_of_a_copy_is_no_loss(tmp_path):
    unacknowledged = [radio("s", 1.4, 0, "MAC", 0), radio("D", 1.5, 0, "RTR", 0, "CBK")]
    trace = read(tmp_path, FIRST_HOP + unacknowledged + SECOND_HOP)
    assert (visits(trace), job_outcomes(trace)) == (STAYS, (1, 0, 0))
    assert (trace.details["drops_by_reason"], trace.details["drop_records"]) == ({}, {"RTR CBK": 1})


@pytest.mark.parametrize("layers", ["AGT RTR MAC", "AGT RTR", "AGT"])
def test_a_drop_is_counted_by_its_reason_at_its_node(tmp_path, layers):
    lines = [line for line in FIRST_HOP if line.split()[3] in layers] + [radio("D", 1.5, 1, "RTR", 0, "NRTE")]
    trace = read(tmp_path, lines)
    assert (job_outcomes(trace), trace.details["drops_by_reason"]) == ((0, 1, 0), {"RTR NRTE": 1})
    assert traceq.analyze(trace).stations["node 1"].dropped == 1


def test_the_flush_at_the_end_is_no_loss(tmp_path):
    trace = read(tmp_path, [*FIRST_HOP, radio("D", 90, 1, "IFQ", 0, "END")])
    assert (job_outcomes(trace), trace.details["drops_by_reason"]) == ((0, 0, 1), {})


def test_routing_loads_the_nodes_but_is_no_job_though_it_shares_id_0(tmp_path):
    request = {"kind": "AODV", "size": 48, "flow": "1:255 -1:255"}
    routing = [radio("s", 1.4, 1, "RTR", 0, **request), radio("s", 1.5, 1, "MAC", 0, **request)]
    routing += [radio("r", 1.55, node, "RTR", 0, **request) for node in (0, 2)]
    trace = read(tmp_path, FIRST_HOP + routing + SECOND_HOP)
    assert (visits(trace), job_outcomes(trace)) == ([*STAYS, ("node 1", 1.4, None, 1.5, "completed")], (1, 0, 0))
    figures = ("routing_overhead", "routing_bytes", "routing_load", "control_frames", "delivery_ratio")
    assert [trace.details[name] for name in figures] == [1, 48, 1, 1, 1]


def test_a_broadcast_is_delivered_once(tmp_path):
    all_nodes = {"flow": "0:0 -1:0"}
    heard = [radio("r", 1 + node / 10, node, "AGT", 3, **all_nodes) for node in (1, 2, 3)]
    trace = read(tmp_path, [radio("s", 1, 0, "AGT", 3, **all_nodes), *heard])
    assert (job_outcomes(trace), trace.details["further_receptions"]) == ((1, 0, 0), 2)


def test_a_packet_is_followed_between_wire_and_air(tmp_path):
    up = [radio("s", 1, 3, "AGT", 5, flow="4194305:0 0:0"), *hop("2-0", 5, 1.1, 1.1, 1.2, flow="1.0.1.0 0.0.0.0")]
    down = hop("0-2", 6, 2, 2, 2.1, flow="0.0.0.0 1.0.1.0")
    trace = read(tmp_path, [*up, *down, radio("r", 2.4, 3, "AGT", 6, flow="0:0 4194305:0")])
    response = traceq.analyze(trace).system.response
    assert (trace.input.format, trace.details["delivery_ratio"]) == ("ns-2 wired and wireless", 1)
    assert (response.count, response.min, response.max) == (2, pytest.approx(0.2), pytest.approx(0.4))


def test_half_a_network_has_no_delivery_ratio(tmp_path):
    lines = [radio("s", 1, 3, "AGT", 5, flow="4194305:0 0:0"), radio("r", 9, 3, "AGT", 6, flow="0:0 4194305:0")]
    trace = read(tmp_path, lines)
    assert trace.details["delivery_ratio"] is None
    assert "half_traced" in notes(trace)


def test_a_trace_that_cannot_show_deliveries_is_refused(tmp_path):
    with pytest.raises(traceq.TraceError, match="-agentTrace ON"):
        read(tmp_path, [line for line in FIRST_HOP if " RTR " in line])


def test_the_sample_agrees_with_a_count_of_its_agent_lines(samples):
    sent, delays, routing = {}, {}, 0
    with gzip.open(samples / "wireless.tr.gz", "rt") as file:
        for event, time, _, layer, _, uid, kind, *_ in map(str.split, file):
            if (event, layer) == ("s", "AGT"):
                sent[uid] = float(time)
            elif (event, layer) == ("r", "AGT"):
                delays.setdefault(uid, float(time) - sent[uid])
            routing += event in "sf" and (layer, kind) == ("RTR", "AODV")
    trace = traceq.read(samples / "wireless.tr.gz")
    system = traceq.analyze(trace).system
    assert (system.arrivals, system.completions) == (len(sent), len(delays))
    assert system.response.mean == pytest.approx(sum(delays.values()) / len(delays))
    assert (trace.details["delivery_ratio"], trace.details["routing_overhead"]) == (len(delays) / len(sent), routing)
    assert sum(trace.details["drops_by_reason"].values()) == system.dropped > 0


@pytest.mark.skipif(not shutil.which("ns"), reason="ns-2 is not installed")
def test_every_dialect_of_one_run_gives_what_the_receivers_counted(samples, tmp_path):
    figures = []
    for dialect in ("old", "new", "tagged", "nam"):
        command = ["ns", samples / "wireless.tcl", tmp_path / dialect, "2", "1", dialect]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        trace = traceq.read(tmp_path / dialect)
        system = traceq.analyze(trace).system
        assert system.completions == int(re.search(r"delivered (\d+)", printed)[1]) > 50
        assert dialect == "nam" or "cbr 0.0>7.0" in trace.classes
        figures.append([len(trace), system.arrivals, system.response.mean, trace.details["routing_overhead"]])
    assert figures[1:] == [pytest.approx(figures[0], rel=1e-6)] * 3
