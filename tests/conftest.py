"""Tests marked ``mininet`` get real switches, hosts and VNFs from the ``make_lab`` fixture.

    @pytest.mark.mininet
    def test_something(make_lab):
        lab = make_lab("nodes: [a, b]\\nlinks: [{from: a, to: b}]")
        assert lab.ping("a", "b")

Each lab has a network and an Open vSwitch of its own, so several runs can share a machine.
"""

import contextlib
import json
import os
import signal

import pytest

from mininet_scenarios import sandbox

_open_labs = []


def pytest_configure(config):
    # A shell's background job ignores Ctrl-C, and so would the programs that tests send it to.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "mininet: needs root, Mininet and Open vSwitch")
    config.addinivalue_line("markers", "alone: needs both cores, so scripts/test runs it last")


def pytest_collection_finish(session):
    tests = [item for item in session.items if item.get_closest_marker("mininet")]
    if not tests or session.config.option.collectonly:
        return
    missing = sandbox.missing_requirements()
    if not missing:
        sandbox.isolate()
        return
    reason = "the lab needs " + "; ".join(missing)
    if os.environ.get("CI"):
        pytest.exit(reason, returncode=1)
    for item in tests:
        item.add_marker(pytest.mark.skip(reason=reason))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.failed:
        report.sections += [("Controller log", lab.controller.log(200)) for lab in _open_labs]
    return report


@contextlib.contextmanager
def _lab_factory(tmp_path_factory):
    from mininet_scenarios.lab import Lab

    def make(scenario, controller=True):
        """Build a lab from a path, YAML text or a dict, and wait for its controller unless told not to.

        Text and dicts are saved as ``lab.path``, which a test may rewrite before a reload.
        """
        if not isinstance(scenario, os.PathLike):
            text = scenario if isinstance(scenario, str) else json.dumps(scenario)
            scenario = tmp_path_factory.mktemp("lab") / "scenario.yaml"
            scenario.write_text(text, encoding="utf-8")
        lab = stack.enter_context(Lab(scenario))
        _open_labs.append(lab)
        stack.callback(_open_labs.remove, lab)
        if controller:
            lab.start()
        return lab

    with contextlib.ExitStack() as stack:
        yield make


@pytest.fixture
def make_lab(tmp_path_factory):
    """Make labs that last for one test. Only the newest open lab can be used."""
    with _lab_factory(tmp_path_factory) as make:
        yield make


@pytest.fixture(scope="module")
def make_module_lab(tmp_path_factory):
    """Make a lab that the tests of a module share."""
    with _lab_factory(tmp_path_factory) as make:
        yield make
