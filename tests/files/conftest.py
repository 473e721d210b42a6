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
def nsdp(capfd):
    """Run a command and return its status, output and errors."""

    def run(*words):
        status = main([str(word) for word in words])
        return (status, *capfd.readouterr())

    return run
