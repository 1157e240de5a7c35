import json

import pytest
from hypothesis import given
from readers.damage import FUZZ, check_small_file_is_light, damaged, notes, read_or_refuse

import traceq
from traceq.readers import spans
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source

EPOCH = 1_700_000_000
# id, parent, service, start and end in seconds, kind
SHOP = [
    ("a", "", "web", 0, 10, "server"),
    ("b", "a", "web", 1, 8, "internal"),
    ("c", "b", "db", 2, 5, "server"),
    ("d", "b", "db", 4, 6, "server"),
    ("e", "a", "cache", 8, 9, "server"),
]


def zipkin(rows, trace="1"):
    return [
        {"traceId": trace, "id": id_, "parentId": parent, "kind": kind.upper(), "name": "get"}
        | {"timestamp": (EPOCH + start) * 10**6, "localEndpoint": {"serviceName": service}}
        | ({} if end is None else {"duration": (end - start) * 10**6})
        | ({"remoteEndpoint": {"serviceName": peer[0]}} if peer else {})
        for id_, parent, service, start, end, kind, *peer in rows
    ]


def jaeger(rows, reference="CHILD_OF"):
    found = [
        {"traceID": "01", "spanID": id_, "operationName": "get", "processID": service}
        | {"startTime": (EPOCH + start) * 10**6, "duration": (end - start) * 10**6}
        | {"references": [{"refType": reference, "traceID": "01", "spanID": parent}] if parent else None}
        | {"tags": [{"key": "span.kind", "value": kind}]}
        for id_, parent, service, start, end, kind in rows
    ]
    return {"data": [{"spans": found, "processes": {row[2]: {"serviceName": row[2]} for row in rows}}], "errors": None}


def otlp(rows):
    def batch(id_, parent, service, start, end, kind):
        span = {"traceId": "01", "spanId": id_.upper(), "parentSpanId": parent, "name": "get"}
        span |= {"kind": ["", "internal", "server", "client"].index(kind)}
        span |= {"startTimeUnixNano": str((EPOCH + start) * 10**9), "endTimeUnixNano": (EPOCH + end) * 10**9}
        resource = {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]}
        return {"resource": resource, "scopeSpans": [{"spans": [span]}]}

    return {"resourceSpans": [batch(*row) for row in rows]}


def snake_case(text):
    for key in ("resourceSpans", "scopeSpans", "traceId", "spanId", "parentSpanId", "stringValue"):
        text = text.replace(key, "".join(f"_{c.lower()}" if c.isupper() else c for c in key))
    return text.replace("TimeUnixNano", "_time_unix_nano").replace('"kind": 2', '"kind": "SPAN_KIND_SERVER"')


def read(folder, document, **options):
    (folder / "spans.json").write_text(document if isinstance(document, str) else json.dumps(document))
    return traceq.read(folder / "spans.json", **options)


def figures(trace):
    """The system's mean response, and (visit ratio, demand) by service."""
    result = traceq.analyze(trace).to_dict()
    stations = {name: (s["visit_ratio"], round(s["demand"], 9)) for name, s in result["stations"].items()}
    return round(result["system"]["response"]["mean"], 9), stations


DIALECTS = {
    "zipkin": json.dumps(zipkin(SHOP), indent=1),
    "zipkin api": json.dumps([zipkin(SHOP[::-1])]),
    "jaeger": json.dumps(jaeger(SHOP)),
    "otlp": json.dumps(otlp(SHOP), indent=2),
    "otlp lines": "\n".join(json.dumps(otlp([row])) for row in SHOP),
    "otlp snake case": snake_case(json.dumps(otlp(SHOP))),
    "tempo": json.dumps(otlp(SHOP)).replace("resourceSpans", "batches").replace("scope", "instrumentationLibrary"),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_demand_is_own_time_without_the_union_of_children(tmp_path, dialect):
    assert figures(read(tmp_path, DIALECTS[dialect])) == (10, {"web": (1, 10 - 4 - 1), "db": (2, 5), "cache": (1, 1)})


def test_no_wait_is_reported_even_with_servers_given(tmp_path):
    result = traceq.analyze(read(tmp_path, zipkin(SHOP), servers=2)).to_dict()
    for part in (result["system"], *result["stations"].values(), *result["classes"].values()):
        assert (part["wait"]["mean"], part["mean_in_queue"]) == (None, None)


def test_each_trace_is_a_job_though_its_spans_lie_in_several_files(tmp_path):
    (tmp_path / "a").write_text(json.dumps(zipkin(SHOP[:3]) + zipkin([("a", "", "web", 20, 22, "server")], "2")))
    (tmp_path / "b").write_text(json.dumps(otlp(SHOP[2:])))
    trace = traceq.read([tmp_path / "b", tmp_path / "a"])
    assert figures(trace) == (6, {"web": (1, 3.5), "db": (1, 2.5), "cache": (0.5, 0.5)})
    assert trace.input.skipped == {"span listed again": 1}
    assert set(trace.visits.job) == {"0000000000000001", "0000000000000002"}


def test_a_child_that_outlasts_the_root_does_not_lengthen_the_response(tmp_path):
    rows = [("a", "", "web", 0, 4, "server"), ("b", "a", "mail", 3, 9, "server"), ("c", "a", "log", 6, 7, "server")]
    assert figures(read(tmp_path, otlp(rows))) == (4, {"web": (1, 3), "mail": (1, 6), "log": (1, 1)})
    assert figures(read(tmp_path, jaeger(rows, "FOLLOWS_FROM")))[1]["web"] == (1, 4)


def test_a_database_without_spans_gets_its_callers_waiting_time(tmp_path):
    rows = [
        ("a", "", "web", 0, 9, "server"),
        ("b", "a", "web", 1, 7, "client", "sql"),
        ("c", "a", "web", 7, 8, "client"),
    ]
    trace = read(tmp_path, zipkin(rows))
    assert figures(trace) == (9, {"web": (1, 3), "sql": (1, 6)})
    assert {"seen_by_caller", "spans_unanswered"} <= set(notes(trace))


def test_a_service_that_calls_itself_is_visited_twice(tmp_path):
    rows = [("a", "", "web", 0, 9, "server"), ("b", "a", "web", 1, 7, "client"), ("c", "b", "web", 2, 6, "server")]
    assert figures(read(tmp_path, otlp(rows))) == (9, {"web": (2, 9)})


def test_a_skewed_server_that_shares_its_clients_id_is_moved_inside_it(tmp_path):
    rows = [("a", "", "web", 50, 60, "server"), ("b", "a", "web", 51, 59, "client"), ("b", "a", "app", 0, 6, "server")]
    trace = read(tmp_path, zipkin([*rows, ("c", "b", "app", 1, 3, "client", "sql")]))
    assert figures(trace) == (10, {"web": (1, 4), "app": (1, 4), "sql": (1, 2)})
    assert trace.rows.arrival.tolist() == [0, 2, 3]
    assert "1 span lay outside" in notes(trace)["spans_skewed"]


def test_servers_count_calls_that_really_overlap(tmp_path):
    first = zipkin([("a", "", "web", 0, 10, "server"), ("b", "a", "db", 1, 7, "server")])
    trace = read(tmp_path, first + zipkin([("a", "", "web", 2, 5, "server")], "2"))
    web = traceq.analyze(trace).to_dict()["stations"]["web"]
    assert (web["servers"], web["utilization"]) == (1, 0.7)


def test_children_of_a_span_with_no_duration_go_to_its_parent(tmp_path):
    rows = [("a", "", "web", 0, 9, "server"), ("b", "a", "web", 1, None, ""), ("c", "b", "db", 2, 6, "server")]
    trace = read(tmp_path, zipkin(rows))
    assert figures(trace) == (9, {"web": (1, 5), "db": (1, 4)})
    assert trace.input.skipped == {"span with no start or duration": 1}


def test_a_deep_chain_needs_no_recursion_and_a_loop_is_rejected(tmp_path):
    chain = [(f"s{n}", f"s{n - 1}" if n else "", "web", n, 6000 - n, "") for n in range(3000)]
    trace = read(tmp_path, zipkin([*chain, ("x", "y", "db", 1, 2, ""), ("y", "x", "db", 1, 2, "")]))
    assert (figures(trace), trace.input.skipped) == ((6000, {"web": (1, 6000)}), {"its parents form a loop": 2})


def test_a_cut_off_line_is_skipped_and_a_cut_off_document_refused(tmp_path):
    assert read(tmp_path, DIALECTS["otlp lines"][:-30]).input.skipped == {"broken JSON, or no span": 1}
    with pytest.raises(traceq.TraceError, match=r"line \d+: is not valid JSON"):
        read(tmp_path, DIALECTS["otlp"][:-30])


def test_absurd_nesting_and_zipkin_1_are_refused(tmp_path):
    with pytest.raises(traceq.TraceError, match="nested"):
        read(tmp_path, '{"resourceSpans":' + "[" * 200_000)
    with pytest.raises(traceq.TraceError, match="version 1"):
        read(tmp_path, [{"traceId": "1", "id": "1", "binaryAnnotations": []}])


def test_a_json_table_with_trace_ids_is_not_claimed(tmp_path):
    (tmp_path / "a").write_text(json.dumps({"traceId": "1", "id": 1, "arrival": 0, "departure": 1}))
    assert not spans.recognises(Source(tmp_path / "a", "a"), ReadOptions())


# Microseconds, from the durations in each file.
PUBLIC = {
    "otlp_spec_example": (1e6, {"my.service": (1, 1e6)}),
    "otlp_multi_combined": (176_321.958, {"example-trace": (1, 176_321.958)}),
    "jaeger_ui_flamegraph": (1_181_596, {"load-generator": (1, 1_181_596 - 967_066), "ride-sharing-app": (1, 967_066)}),
    "zipkin_skew": (99_411, {"servicea": (1, 99_411 - 93_577), "serviceb": (1, 93_577)}),
    "zipkin_yelp": (
        131_848,
        {
            "routing": (1, 131_848 - 125_000),
            "unknown": (1, 125_000 - 88_935),
            "yelp_main/api_proxy": (1, 88_935 - 993 - 3884),
            "yelp-main": (3, 993 + (3884 - 445 - 1068 - 233 - 374) + (56_000 - 41_740)),
            "mobile_api": (1, 41_740 - 1066 - 1026 - 1490 - 14_000),
            "memcache": (4, 1068 + 233 + 1066 + 1026),
            "mysql": (2, 445 + 374),
            "spectre": (1, 1490),
            "blt": (1, 14_000),
        },
    ),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_traces(shared, name):
    response, services = PUBLIC[name]
    expected = round(response / 1e6, 9), {key: (v, round(d / 1e6, 9)) for key, (v, d) in services.items()}
    assert figures(traceq.read(shared / f"traces/spans/{name}.json", strict=True)) == expected


def test_a_small_file_loads_neither_numba_nor_pandas(tmp_path):
    (tmp_path / "a").write_text(DIALECTS["jaeger"])
    check_small_file_is_light(tmp_path / "a")


SAMPLE = "\n".join(json.dumps(form(SHOP[:3])) for form in (zipkin, jaeger, otlp)).encode()


@FUZZ
@given(data=damaged(SAMPLE))
def test_damaged_input_gives_a_sound_trace_or_an_error(tmp_path, data):
    read_or_refuse(tmp_path, data, "spans")
