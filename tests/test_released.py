"""A program written against any release keeps working, and gets the same answers unless they were wrong."""

import gzip
import json

import pytest
import release
from release import differences

import traceq

RECORDS = {path.name[:-8]: json.loads(gzip.decompress(path.read_bytes())) for path in release.RECORDS.glob("*.gz")}
each_release = pytest.mark.parametrize("record", RECORDS.values(), ids=list(RECORDS))


@each_release
def test_names_and_attributes_stay(record):
    assert set(record["names"]) <= set(traceq.__all__)
    today = release.attributes()
    assert not {kind: lost for kind, names in record["attributes"].items() if (lost := set(names) - set(today[kind]))}


@each_release
def test_keywords_positions_and_defaults_stay(record):
    today = release.functions()
    for name, then in record["functions"].items():
        now = today[name]
        assert now["positional"][: len(then["positional"])] == then["positional"], name
        assert set(then["keywords"]) <= set(now["keywords"]), name
        assert then["defaults"].items() <= now["defaults"].items(), name


@each_release
def test_flags_stay(record):
    today = release.flags()
    assert not {name: lost for name, flags in record["flags"].items() if (lost := set(flags) - set(today[name]))}


def test_the_comparison_sees_a_change():
    then = {"a": {"b": 1.0, "c": None}, "notes": ["x"], "d": [1]}
    assert not list(differences(then, then | {"new": 1, "notes": ["y", "x"]}))
    assert len(list(differences(then, {"a": {"b": 1.001}, "notes": [], "d": [1, 2]}))) == 4


@pytest.mark.parametrize(
    ("version", "command"), [(version, command) for version, record in RECORDS.items() for command in record["answers"]]
)
def test_answers_on_the_samples_stay(version, command, samples, monkeypatch):
    monkeypatch.chdir(samples)
    assert not list(differences(RECORDS[version]["answers"][command], release.answer(command)))
