"""Mosquitto, PostgreSQL and an OPC UA server, from which a site takes its readings."""

import asyncio
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg
import trustme
from asyncua import Server as UaServer
from asyncua import ua
from asyncua.server.history import HistoryDict

from tests.services.processes import LOOPBACK, Process, free_port, wait_until
from tests.services.programs import UNPACKED, library_path, program
from tests.services.servers import Server
from workers.web.server import background_loop

USER, PASSWORD = "reader", "s3cret-Pa55"


def certificates(folder):
    """Write ca.pem, and server.pem and client.pem with their keys, which it has signed."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name, subject in (("server", LOOPBACK), ("client", "client.test")):
        issued = authority.issue_cert(subject)
        issued.private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")


class Mosquitto(Server):
    """It needs USER and PASSWORD, and has TLS on `tls_port`. `stop` keeps its sessions."""

    def __init__(self, folder):
        super().__init__(folder)
        self.tls_port = free_port()
        certificates(folder)
        passwords = [program("mosquitto_passwd"), "-b", "-c", folder / "users", USER, PASSWORD]
        subprocess.run(passwords, check=True, env=os.environ | library_path())
        (folder / "conf").write_text(
            f"user root\npassword_file {folder}/users\nmax_queued_messages 0\n"
            f"persistence true\npersistence_location {folder}/\n"
            f"listener {self.tls_port} {self.host}\ncafile {folder}/ca.pem\n"
            f"certfile {folder}/server.pem\nkeyfile {folder}/server.pem\n"
            f"listener {self.port} {self.host}\n"
        )

    def command(self):
        return [program("mosquitto"), "-c", self.folder / "conf"]

    def stop(self):
        self.process.terminate()


class PostgreSql(Server):
    """It needs USER and PASSWORD, and offers TLS. It will not run as root, so its folder is one
    that another user can reach."""

    def __init__(self):
        super().__init__(Path(tempfile.mkdtemp(prefix="cotree-postgresql-")))
        self._user = "nobody" if os.geteuid() == 0 else None
        self._programs, self._env = Path(program("initdb")).resolve().parent, {}
        if self._programs.is_relative_to(UNPACKED):
            for part in ("usr/lib", "usr/share/postgresql"):
                shutil.copytree(UNPACKED / part, self.folder / part, symlinks=True)
            self._programs = self.folder / self._programs.relative_to(UNPACKED)
            paths = library_path()["LD_LIBRARY_PATH"]
            self._env = {"LD_LIBRARY_PATH": paths.replace(str(UNPACKED), str(self.folder))}
        certificates(self.folder)
        (self.folder / "server.pem").chmod(0o600)
        (self.folder / "password").write_text(PASSWORD)
        for path in (self.folder, self.folder / "server.pem") if self._user else ():
            shutil.chown(path, self._user)
        create = [self._programs / "initdb", "-D", "data", "-U", USER, "--pwfile=password"]
        made = self._run([*create, "--auth=scram-sha-256", "--no-sync", "--no-locale", "-EUTF8"])
        assert made.wait() == 0, made.log()

    def connect(self):
        return psycopg.connect(
            host=self.host, port=self.port, user=USER, password=PASSWORD, dbname="postgres"
        )

    def answers(self):
        with suppress(psycopg.OperationalError), self.connect():
            return True
        return False

    def start(self):
        key = self.folder / "server.pem"
        settings = {"listen_addresses": self.host, "port": self.port, "unix_socket_directories": ""}
        settings |= {"fsync": "off", "ssl": "on", "ssl_cert_file": key, "ssl_key_file": key}
        settings |= {"jit": "off", "timezone": "America/Lima"}
        flags = [f"--{name}={value}" for name, value in settings.items()]
        self.process = self._run([self._programs / "postgres", "-D", "data", *flags])
        wait_until(lambda: self.process.check() or self.answers(), "PostgreSQL to start")
        return self

    def kill(self):
        """By its fast shutdown, which takes its other processes with it."""
        if self.process and self.process.alive:
            self.process.child.send_signal(signal.SIGINT)
            self.process.wait()

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)

    def _run(self, command):
        return Process(command, self.folder / "log", self._env, user=self._user)


class OpcUa:
    """asyncua's server, in a thread, with a variable Plant/NAME of the NodeId ns=2;s=NAME.PV for
    each name. It keeps their history, also while it does not listen."""

    def __init__(self, names, prepare=None):
        self.url = f"opc.tcp://{LOOPBACK}:{free_port()}"
        self._names, self._prepare, self._stack = names, prepare, ExitStack()

    def __enter__(self):
        self._loop = self._stack.enter_context(background_loop())
        self._call(self._build())
        return self

    def __exit__(self, *_):
        with self._stack:
            self._call(self._stop())

    def write(self, values):
        """Each is (name, time, value), and perhaps a status code."""
        self._call(self._write(values))

    def stop_listening(self):
        self._call(self._server.bserver.stop())

    def listen(self):
        self._call(self._listen())

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    async def _build(self):
        self._server = server = UaServer()
        await server.init()
        server.set_endpoint(self.url)
        self._history = HistoryDict(max_history_data_response_size=150)
        server.iserver.history_manager.set_storage(self._history)
        await server.register_namespace("urn:test:plant")
        plant = await server.nodes.objects.add_object(2, "Plant")
        waiting = ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData)
        for name in self._names:
            node = await plant.add_variable(ua.NodeId(f"{name}.PV", 2), f"2:{name}", 0.0)
            await server.write_attribute_value(node.nodeid, ua.DataValue(None, waiting))
            await self._history.new_historized_node(node.nodeid, None)
        if self._prepare:
            await self._prepare(server)
        await server.start()

    async def _stop(self):
        await self._server.stop()
        left = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*(task for task in left if task.cancel()), return_exceptions=True)

    async def _listen(self):
        old = self._server.bserver
        self._server.bserver = type(old)(old.iserver, old.hostname, old.port, old.limits)
        self._server.bserver.set_policies(old._policies)
        await self._server.bserver.start()

    async def _write(self, values):
        for name, time, value, *status in values:
            node = ua.NodeId(f"{name}.PV", 2)
            data = ua.DataValue(ua.Variant(value), ua.StatusCode(*status), SourceTimestamp=time)
            await self._server.write_attribute_value(node, data)
            await self._history.save_node_value(node, data)
