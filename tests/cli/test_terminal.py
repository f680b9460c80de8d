"""The command as a real process, on terminals and pipes."""

import json
import os
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "tvmodel"]
ENDLESS = """
minimize = "sum(1e6 * (y[i+1] - y[i]^2)^2 + (1 - y[i])^2 for i in range(29))"
[variables]
y = { size = 30, start = -1.2 }
"""


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_prints_the_best_point(tmp_path):
    (tmp_path / "slow.toml").write_text(ENDLESS)
    options = ["--json", "--method", "topkis-veinott", "--max-iterations", "10000000", "--time-limit", "120"]
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*COMMAND, "solve", tmp_path / "slow.toml", *options],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"objective" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        data = json.load(process.stdout)
    os.close(screen)
    assert (process.returncode, data["status"]) == (1, "interrupted")
    assert data["objective"] == min(iterate["objective"] for iterate in data["history"])


def test_an_ascii_terminal_gets_names_spelt_out(tmp_path):
    (tmp_path / "greek.toml").write_text('minimize = "α^2"\n[variables]\n"α" = {}', encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run([*COMMAND, "check", tmp_path / "greek.toml"], capture_output=True, env=environment)
    assert (run.returncode, run.stderr) == (0, b"")
    assert rb"\u03b1" in run.stdout


def test_a_closed_pipe_is_no_error_and_files_are_still_written(examples, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["solve", examples / "p2.toml", "--save", tmp_path / "out.json"]
    run = subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, b"")
    assert json.loads((tmp_path / "out.json").read_text())["objective"] == pytest.approx(2)
