"""A program or a command line that was written for release 0.2 can still be run as it stands."""

import json

import pytest
from tests.release import interface, stored

import whaletrials as wt

RELEASED = json.loads(stored("interface", "0.2", ".json").read_text("utf-8"))


def test_every_name_is_still_exported():
    exported = {path for path in RELEASED["names"] if path.isidentifier()}
    assert exported - set(wt.__all__) == set()


def test_every_module_and_class_still_has_its_members():
    lost = []
    for path, members in RELEASED["names"].items():
        thing = interface.find(path)
        if members:
            current = {*dir(thing), *interface.members_of(thing)}
            lost += [f"{path}.{name}" for name in members if name not in current]
    assert lost == []


def test_every_call_that_fitted_a_signature_still_does():
    broken = {}
    for path, released in RELEASED["signatures"].items():
        current = interface.signature_of(interface.find(path))
        if found := interface.breaks(released, current):
            broken[path] = found
    assert broken == {}


@pytest.mark.parametrize("command", RELEASED["flags"], ids=lambda name: name or "whaletrials")
def test_a_command_keeps_its_flags_and_requires_no_more(command):
    released = RELEASED["flags"][command]
    current = interface.flags_of(command)
    for flag, form in released.items():
        assert flag in current
        assert current[flag]["takes_value"] == form["takes_value"], flag
    for flag, form in current.items():
        if form["required"]:
            assert flag in released and released[flag]["required"], flag


def test_every_report_keeps_its_parameters_and_their_defaults(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for report, released in RELEASED["parameters"].items():
        current = interface.parameters_of(report)
        assert {name: current.get(name) for name in released} == released, report


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda trial, years=100, cycle=5, *, seed=1, lag=2: None, []),
        (lambda trial="T1", years=100, seed=1: None, []),
        (lambda trial, years=100: None, ["seed is gone"]),
        (lambda trial, cycle=5, years=100, *, seed=1: None, ["years has moved"]),
        (lambda trial, *, years=100, seed=1: None, ["years has moved"]),
        (lambda trial, /, years=100, *, seed=1: None, ["trial cannot be given by name"]),
        (lambda trial, years=50, *, seed=1: None, ["the default of years was 100 and is 50"]),
        (lambda trial, years=100, *, seed=1, lag: None, ["lag is new and required"]),
    ],
)
def test_a_signature_may_grow_but_not_break(changed, expected):
    released = interface.signature_of(lambda trial, years=100, *, seed=1: None)
    assert interface.breaks(released, interface.signature_of(changed)) == expected
