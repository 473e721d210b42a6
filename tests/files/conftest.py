import pytest
import yaml

from nsdp_ryu.cli import main
from solver.scenario import load_scenario, parse_scenario


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, exactly as given, and return its path."""

    def write(content, name="s.yaml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write


@pytest.fixture
def nsdp(capfd, monkeypatch):
    """Run a command and return its status, output and errors."""
    monkeypatch.setenv("NSDP_LOG_LEVEL", "info")  # so that what --log-level exports is undone

    def run(*words):
        status = main([str(word) for word in words])
        return (status, *capfd.readouterr())

    return run


@pytest.fixture
def imported(nsdp, save):
    """Run `nsdp import`, which must succeed, and return the scenario and the notes."""

    def run(*words):
        status, text, notes = nsdp("import", *words)
        assert status == 0, notes
        scenario = load_scenario(save(text, "imported.yaml"))
        assert scenario == parse_scenario(yaml.safe_load(text))  # any YAML reader sees the same
        comments = " ".join(
            word for line in text.splitlines() if line[:1] == "#" for word in line.split()[1:]
        )
        assert all(note.removeprefix("note: ") in comments for note in notes.splitlines())
        return scenario, notes

    return run
