"""Loopback servers and processes for the tests and benchmarks of live operation."""

import re
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

PATIENCE_S = 90  # only a failing test waits this long
LOOPBACK = "127.0.0.1"


def wait_until(condition, explain=lambda: ""):
    """Return the first true value of `condition()`."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting\n{explain()}"
        time.sleep(0.02)
    return value


def http_get(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=PATIENCE_S) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


@contextmanager
def reserved_port():
    """A port that refuses connections and that no parallel test gets, until a server takes it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
        yield holder.getsockname()[1]


@contextmanager
def listening(tls=None):
    """Yield the port, and a function that returns the next client."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        listener.settimeout(PATIENCE_S)

        def accept():
            client = listener.accept()[0]
            client.settimeout(PATIENCE_S)
            return tls.wrap_socket(client, server_side=True) if tls else client

        yield listener.getsockname()[1], accept


def connect(port):
    return socket.create_connection((LOOPBACK, port), PATIENCE_S)


def make_certificate(openssl, folder):
    """A self-signed certificate for the loopback address, and its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    files = ["-addext", f"subjectAltName=IP:{LOOPBACK}", "-out", certificate, "-keyout", key]
    subprocess.run([openssl, *options.split(), *files], check=True, capture_output=True)
    return certificate, key


class Process:
    """A child whose output is collected, and which is killed when the `with` block ends."""

    def __init__(self, *command, **options):
        self.process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options
        )
        self.log = ""
        self._collector = threading.Thread(target=self._collect, daemon=True)
        self._collector.start()

    def _collect(self):
        with self.process.stdout as lines:
            for line in lines:
                self.log += line.decode(errors="replace")

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        self.kill()

    def wait_until(self, condition):
        def holds():
            ended = not self._collector.is_alive()
            value = condition()
            assert value or not ended, f"the process ended\n{self.log}"
            return value

        return wait_until(holds, lambda: self.log)

    def wait_for(self, pattern):
        return self.wait_until(lambda: re.search(pattern, self.log))

    def port(self, announced_as):
        return int(self.wait_for(rf"{announced_as} on [a-z-]+://{LOOPBACK}:(\d+)")[1])

    def wait(self):
        code = self.process.wait(PATIENCE_S)
        self._collector.join(PATIENCE_S)
        return code

    def terminate(self):
        self.process.terminate()
        return self.wait()

    def kill(self):
        self.process.kill()
        if self.process.stdin:
            with suppress(BrokenPipeError):
                self.process.stdin.close()
        self.wait()


def ionocast_command(*arguments):
    return sys.executable, "-m", "ionocast", *arguments


def start_broker(mosquitto, folder, port, settings="allow_anonymous true"):
    config = folder / f"mosquitto-{port}.conf"
    # `user` matters to root only, who would otherwise lose access to the test's folder.
    config.write_text(f"user root\nlog_type all\nlistener {port} {LOOPBACK}\n{settings}\n")
    broker = Process(mosquitto, "-c", config)
    try:
        broker.wait_for(r"mosquitto version \S+ running")
    except AssertionError:
        broker.kill()
        raise
    return broker
