import pytest

from nsdp_ryu.cli import main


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
