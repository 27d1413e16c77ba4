import errno
import signal
import subprocess
import sys
import warnings
from importlib.metadata import version

import pytest

from hydraulics.errors import InputError, InputWarning, Problem
from schemas.output import output_folder
from workers.cli import console, main
from workers.cli.app import COMMANDS
from workers.cli.boundary import exit_status
from workers.cli.console import Failure, progress, say


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError(Problem("one", "a.inp", 3), "two"), 2, "error: a.inp:3: one\nerror: two\n"),
        (FileNotFoundError(errno.ENOENT, "No such file", "a"), 2, "error: a: No such file\n"),
        (Failure("no broker"), 1, "error: no broker\n"),
        (OSError(errno.ENOSPC, "No space"), 1, "error: the disk is full"),
        (MemoryError(), 1, "error: out of memory"),
        (KeyError("x"), 1, "error: a fault in cotree (KeyError: 'x')"),
        (KeyboardInterrupt(), 130, "Stopped.\n"),
    ],
)
def test_each_ending_has_its_status_and_message(capsys, monkeypatch, error, status, message):
    def fail():
        raise error

    monkeypatch.delenv("COTREE_TRACEBACK", raising=False)
    assert exit_status(fail) == status
    assert capsys.readouterr().err.startswith(message)


def test_termination_clears_unfinished_output(tmp_path):
    def work():
        with output_folder(tmp_path / "out") as folder:
            (folder / "heads.csv").write_text("half")
            signal.raise_signal(signal.SIGTERM)

    assert exit_status(work) == 143
    assert list(tmp_path.iterdir()) == []


def test_a_warning_is_shown_once(capsys):
    def work():
        for text in ("a", "b", "a"):
            warnings.warn(InputWarning(text), stacklevel=1)

    assert exit_status(work) == 0
    assert capsys.readouterr().err == "warning: a\nwarning: b\n"


def test_users_text_is_never_markup(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    with progress("[/b] :smile:", 2) as advance:
        say("[bold]J1[/red] \x1b[2J")
        advance(2)
    shown = capsys.readouterr().err
    assert "[bold]J1[/red] \\x1b[2J" in shown
    assert "[/b] :smile:" in shown
    assert "100%" in shown


def test_progress_in_a_log_is_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(console, "LOG_INTERVAL", 0)
    with progress("Working", 4) as advance:
        advance(1)
        advance(2)
    assert capsys.readouterr().err == "Working: 25%\nWorking: 75%\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    assert main([command, "--help"]) == 0
    assert f"Usage: cotree {command}" in capsys.readouterr().out


def test_usage_mistakes_and_version(capsys):
    assert main(["simulat"]) == 2
    assert main(["simulate", "net.inp"]) == 2
    assert "--out" in capsys.readouterr().err
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"cotree {version('cotree')}\n"


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "workers", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {
        "numpy",
        "numba",
        "pyarrow",
        "scipy",
        "faust",
        "redis",
        "aiohttp",
        "rich",
    }
