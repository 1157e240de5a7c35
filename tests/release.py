"""What a release promises: its names, keywords and flags, and its answers on the samples.

`python tests/release.py` records them for the traceq that it imports, under tests/released/. Run it once, from the
root of a checkout, when a version is released. test_released.py holds every later version to all the records.
"""

import contextlib
import gzip
import inspect
import io
import json
import shlex
import tempfile
from pathlib import Path

import pytest

import traceq
from traceq.cli import app, run

RECORDS = Path(__file__).parent / "released"
NGINX = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent" $request_time $msec'
)
COMMANDS = [
    "analyze single_queue.csv",
    "analyze single_queue.csv --percentiles --within 2 --precision 5% --every 1000 --confidence 0.9",
    "analyze single_queue.csv --method all --warmup mser",
    "analyze single_queue.csv --from 1000 --to 3000 --servers 2",
    "analyze cpu_disks.csv --users 20",
    "analyze cpu_disks.csv --memory 1GB",
    "analyze dumbbell.tr.gz",
    "analyze wireless.tr.gz",
    "analyze haproxy_maxconn2.log.gz --every 1m --open auto",
    "analyze haproxy_maxconn2.log.gz haproxy_maxconn3.log.gz --replications",
    "analyze nginx_access.log --log-format {nginx}",
    "estimate single_queue.csv --column 1 --percentiles",
    "export single_queue.csv -o {scratch}/visits.csv",
    "replay haproxy_maxconn2.log.gz --servers 2,3",
    "replay haproxy_maxconn2.log.gz --load 1.3 --target 'p95 wait < 100ms'",
    "replay cpu_disks.csv --speed disk2=2 --discipline cpu=ps",
    "replay dumbbell.tr.gz --link 0-1=20Mb --buffer 0-1=100",
    "simulate M/M/4 --arrival-rate 0.35 --service-time 10 --jobs 5000",
    "simulate M/D/1 --load 0.5,0.8 --jobs 5000",
    "fit cpu_disks.csv",
    "compare single_queue.csv --model M/M/1",
    "compare haproxy_maxconn2.log.gz haproxy_maxconn3.log.gz",
]
# Version 0.1.0 took these through **options, so its signatures do not show them.
_READING = "format from_ to replications column event servers link time_unit timezone day_first encoding decimal sheet "
_READING += "log_format pattern strict progress"
_ANALYZING = " warmup method confidence batches batch_size precision percentiles within every open users think_time"
_RESOURCES = " memory workers scheduler scratch"
_PASSED_ON = {"read": _READING, "fit": _READING, "analyze": _READING + _ANALYZING + _RESOURCES}
_PASSED_ON |= dict.fromkeys(("replay", "compare"), _READING + _ANALYZING)


def parameters(function, name=""):
    """The names of the positional parameters in order, and the default of each parameter."""
    found = inspect.signature(function).parameters.values()
    hidden = _PASSED_ON.get(name, "").split() if any(p.kind == p.VAR_KEYWORD for p in found) else []
    return {
        "positional": [p.name for p in found if p.kind == p.POSITIONAL_OR_KEYWORD],
        "keywords": sorted({p.name for p in found if p.kind != p.VAR_KEYWORD} | set(hidden)),
        "defaults": {p.name: repr(p.default) for p in found if p.default is not p.empty},
    }


def functions():
    found = {}
    for module in (traceq, traceq.laws, traceq.stats):
        for name in module.__all__:
            if inspect.isfunction(item := getattr(module, name)) or name == "Model":
                found[f"{module.__name__}.{name}"] = parameters(item, name)
    return found


def flags():
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag.startswith("-"))
        for name, command in app.commands.items()
    }


def attributes():
    """The public attributes of each kind of object that the functions return."""
    trace = traceq.simulate("M/M/1", load=0.5, jobs=2000)
    analysis = traceq.analyze(trace)
    held = {
        "analysis": analysis,
        "station": analysis.stations["queue"],
        "estimate": traceq.estimate(trace.visits["wait"]),
        "replay": traceq.replay(trace, servers=2),
        "fit": traceq.fit(trace),
        "comparison": traceq.compare(trace, model="M/M/1"),
        "model": traceq.Model("M/M/1", arrival_rate=0.5),
    }
    return {name: [key for key in dir(item) if key[0] != "_"] for name, item in held.items()} | {
        "trace": [name for name in ("visits", "to_arrow") if hasattr(trace, name)],
        "visits": list(trace.visits.columns),
        "frame": list(analysis.to_frame().columns),
    }


def answer(command):
    """The command's JSON, with each note as its code. The working folder must be sample_traces."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()) as printed:
        arguments = [word.format(scratch=scratch, nginx=NGINX) for word in shlex.split(command)]
        assert run([*arguments, "--json"]) == 0, command
    text = printed.getvalue().replace(scratch, "")
    return json.loads(text, object_hook=lambda item: item["code"] if item.keys() == {"code", "message"} else item)


def _as_released(then, now):
    """The default interval may be tuned, which moves the ends of a sound one by less than its width.

    The ends of an unsound one are guesses, and one that was barely too short may come to pass.
    """
    ends = [side.get(end) for side in (then, now) for end in ("low", "high")]
    if None in ends or not then.get("method", "auto").startswith(("auto", "wilson", "replications")):
        return {}
    unsound = {then.get("verdict"), now.get("verdict")} & {"too_short", "not_stationary"}
    free = [end for end in ("low", "high") if unsound or abs(now[end] - then[end]) < ends[1] - ends[0]]
    if "length_needed" in then and max(then["length_needed"] or 0, now["length_needed"] or 0) == 1.5:
        free += ["verdict", "length_needed"] if then["cause"] == now["cause"] else []
    elif then.get("length_needed") and now["length_needed"]:
        free.append("length_needed")
    return {key: then[key] for key in free}


def differences(then, now, path=""):
    """The paths at which a released value is missing or has changed. New keys and new notes are no change."""
    if isinstance(then, dict) and isinstance(now, dict):
        now = now | _as_released(then, now)
        for key, value in then.items():
            yield from differences(value, now[key], f"{path}/{key}") if key in now else [f"{path}/{key} is gone"]
    elif path.endswith("/notes"):
        yield from (f"{path} lost {code}" for code in then if code not in now)
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif now != (pytest.approx(then, rel=1e-7, abs=1e-11) if isinstance(then, float) else then):
        yield f"{path} was {then!r:.60}, is {now!r:.60}"


if __name__ == "__main__":
    with contextlib.chdir("sample_traces"):
        answers = {command: answer(command) for command in COMMANDS}
    record = {"names": traceq.__all__, "functions": functions(), "flags": flags(), "attributes": attributes()}
    text = json.dumps(record | {"answers": answers})
    (RECORDS / f"{traceq.__version__}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
