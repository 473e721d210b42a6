"""``nsdp controller`` refuses bad flags with status 2 and one line."""

import socket

import pytest

from tests.installs.certificates import make_certificates, openssl
from tests.installs.environments import under

CERTIFICATE = ["--tls-cert", "controller.pem"]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = make_certificates(tmp_path_factory.mktemp("keys"))
    openssl(
        folder, "pkey", "-in", "controller.key", "-aes128", "-passout", "pass:secret", "-out", "locked.key"
    )
    return folder


def refusal(install, *flags, **options):
    free_ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
    ended = install.run("nsdp", "controller", "tutorial", *free_ports, *flags, timeout=60, **options)
    assert (ended.returncode, ended.stdout) == (2, ""), ended.stderr
    [line] = ended.stderr.splitlines()
    return line


@under("ryu", "wheel")
@pytest.mark.parametrize("flag", ["--listen", "--http"])
def test_a_busy_port(install, flag):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        line = refusal(install, flag, address)
    assert line == f"nsdp: {flag}: cannot listen on {address}: Address already in use"


@under("ryu")
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--listen", "6653"], "--listen: expected HOST:PORT"),
        (["--http", "127.0.0.1:65536"], "--http: expected HOST:PORT"),
        (["--tls-ca", "ca.pem"], "need --tls-cert"),
        (["--tls-cert", ""], "--tls-cert: cannot read"),
        (["--tls-cert", "absent.pem"], "--tls-cert: cannot read absent.pem: No such file"),
        (CERTIFICATE, "its private key there too, or in --tls-key"),
        ([*CERTIFICATE, "--tls-key", "switch.key"], "switch.key: the private key is not that of"),
        ([*CERTIFICATE, "--tls-key", "locked.key"], "locked.key: the private key has a passphrase"),
        ([*CERTIFICATE, "--tls-key", "controller.key", "--tls-ca", "ca.key"], "--tls-ca: expected a PEM"),
    ],
)
def test_a_bad_value(install, keys, flags, cause):
    assert cause in refusal(install, *flags, cwd=keys)
