"""Child processes with a log, and waiting for things to happen."""

import os
import socket
import subprocess
import time
import urllib.error
import urllib.request

LOOPBACK = "127.0.0.1"
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Process:
    """A child process whose output is appended to a file."""

    def __init__(self, command, log, env=None, detached=False, user=None):
        self._log = log
        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab") as output:
            self.child = subprocess.Popen(
                [str(word) for word in command],
                cwd=log.parent,
                env=os.environ | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=detached,
                user=user,
            )

    @property
    def alive(self):
        return self.child.poll() is None

    def log(self):
        return self._log.read_text(errors="replace")

    def check(self):
        """Fail, showing the log, if the process has ended."""
        assert self.alive, f"{self.child.args} exited {self.child.returncode}:\n{self.log()}"

    def wait(self, timeout=240):
        return self.child.wait(timeout)

    def terminate(self):
        """SIGTERM; returns the exit status."""
        self.child.terminate()
        return self.wait()

    def kill(self):
        self.child.kill()
        self.wait()


def wait_until(condition, what, timeout=120):
    """The first true value that `condition` returns."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.1)
    return value


def free_port():
    with socket.create_server((LOOPBACK, 0)) as server:
        return server.getsockname()[1]


def listening(port, host=LOOPBACK):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def get(url):
    """Status and text of an HTTP response; status 0 when nothing answers."""
    try:
        with _direct.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""
