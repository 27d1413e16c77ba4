"""Long work says its size, shows progress, can be stopped, and has limits."""

import signal
import subprocess
import sys

import pytest

from hydraulics.errors import InputError
from schemas import run_size
from tests.schemas.village import MODEL
from workers import make_scenarios
from workers.cli import console, main

ENDLESS = MODEL + "[TIMES]\nDURATION 20000 DAYS\nHYDRAULIC TIME 1 SEC\nREPORT TIMESTEP 99 DAYS\n"
STUCK = """
import signal, sys, threading
from pathlib import Path
from schemas.output import output_folder
from workers.cli.boundary import exit_status

def work():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with output_folder(Path(sys.argv[1])) as folder:
        (folder / "heads.csv").write_text("half")
        # As inside a kernel: the main thread hears nothing, and other threads run.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        print("working", flush=True)
        threading.Event().wait()

sys.exit(exit_status(work, owns_process=True))
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "net.inp").write_text(ENDLESS, "utf-8")
    return tmp_path / "net.inp"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_command_that_cannot_hear_a_signal_is_ended_and_cleared_up(tmp_path, number):
    command = [sys.executable, "-c", STUCK, tmp_path / "new" / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"working\n"
            process.send_signal(number)
            assert process.communicate(timeout=120)[1] == b"Stopped.\n"
        finally:
            process.kill()
    assert (process.returncode, list(tmp_path.iterdir())) == (128 + number, [])


def test_simulate_says_its_size_and_moves_between_report_times(model, monkeypatch, capsys):
    def stop_at_progress(line):
        if line.startswith("Simulating"):
            lines.append(line)
            raise KeyboardInterrupt

    lines = []

    monkeypatch.setattr(console, "LOG_INTERVAL", 0)
    monkeypatch.setattr(console, "say", stop_at_progress)
    assert main(["simulate", model, "--out", model.parent / "out"]) == 130
    said = capsys.readouterr().err
    assert "Rows to write: 203 in each table" in said
    assert "steps to solve: 1,728,000,000 or more" in said
    assert 0 < float(lines[0].split()[1].rstrip("%")) < 100 / 202
    assert list(model.parent.iterdir()) == [model]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["simulate"], "1,728,000,001 rows and 53,568,000,031 values, over the limit"),
        (["series", "--duration=12000d", "--step=1s"], "1,036,800,000 rows, over the limit"),
    ],
)
def test_a_billion_rows_are_refused_with_the_cause(model, capsys, flags, message):
    model.write_text(ENDLESS.replace("99 DAYS", "1 SEC"), "utf-8")
    assert main([*flags, model, "--out", model.parent / "out"]) == 2
    assert message in capsys.readouterr().err
    assert list(model.parent.iterdir()) == [model]


def test_too_many_hours_for_the_network(model, monkeypatch):
    monkeypatch.setattr(run_size, "MOST_HELD_VALUES", 1300)
    with pytest.raises(InputError, match="hours is 101, over the limit of 100 for 13 nodes"):
        make_scenarios(model, model.parent / "out", hours=101)
