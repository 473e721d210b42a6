"""Real TCP connections between the lab's hosts."""

import socket
import threading
from contextlib import contextmanager, suppress


@contextmanager
def echo_server(lab, host, port):
    """Answer each connection in turn, by sending back all that it sent."""
    with lab.on(host):
        listener = socket.create_server(("", port), backlog=512)

    def serve():
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                connection.settimeout(20)
                with connection, suppress(OSError):
                    connection.sendall(_read_all(connection))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    with listener:
        try:
            yield
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()


def echo(lab, source, target, port, data=b"hello", timeout=10.0, source_port=0):
    """Return what comes back over a new connection."""
    with lab.on(source):
        connection = socket.socket()
    with connection:
        connection.settimeout(timeout)
        if source_port:
            connection.bind(("", source_port))
        connection.connect((lab.address(target), port))
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return _read_all(connection)


def _read_all(connection):
    return b"".join(iter(lambda: connection.recv(65536), b""))
