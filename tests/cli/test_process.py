"""The command as a real process: its imports, its terminal and its signals."""

import os
import select
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from sparsered.cli._root import root

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a terminal")

PATIENCE = 120  # Seconds after which a hang counts as a failure.


@contextmanager
def command(preamble, line, **streams):
    """The command, started after some code that stands in for long work."""
    code = f"import sparsered as sr\n{preamble}\nfrom sparsered.cli import main\nmain()"
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
    with subprocess.Popen([sys.executable, "-c", code, *line.split()], **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from sparsered.cli._root import run\n"
        f"assert not any(run([*name, '--help']) for name in {[[], *zip(root.commands)]})\n"
        "assert not {'numpy', 'scipy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)


def test_the_module_runs_and_exits_with_the_status():
    done = subprocess.run([sys.executable, "-m", "sparsered", "reduce"], capture_output=True)
    assert done.returncode == 2
    assert done.stderr.startswith(b"Error: Missing argument")


def test_a_fault_is_not_taken_for_a_verdict():
    with command("import sparsered.io; sr.io.load_with_question = None", "verify a b") as process:
        assert b"Traceback" in process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == 3


def test_a_reader_that_left_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    with command("", "--help", stdout=writing) as process:
        os.close(writing)
        assert process.communicate(timeout=PATIENCE)[1] == b""
        assert process.returncode == 141


ENDLESS_WRITE = """
import numba, signal
from sparsered._support import atomic_write

signal.signal(signal.SIGINT, signal.default_int_handler)  # The tests may run with it ignored.

@numba.njit("f8(f8)", nogil=True)
def spin(x):
    while x > 0:
        x = 3.9 * x * (1 - x)
    return x

def save(model, path, format):
    with atomic_write(path) as stream:
        stream.write(b"half")
        print("writing", flush=True)
        spin(0.3)

sr.save = save
"""


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_an_endless_kernel_and_leaves_the_old_file(tmp_path, number):
    (tmp_path / "out.npz").write_bytes(b"old")
    with command(ENDLESS_WRITE, "generate paper_example -o out.npz", cwd=tmp_path) as process:
        assert process.stdout.readline() == b"writing\n"
        assert len(os.listdir(tmp_path)) == 2
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.2)
        process.send_signal(number)
        assert process.communicate(timeout=PATIENCE)[1] == b"Interrupted.\n"
        assert process.returncode == -number
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"out.npz": b"old"}


WAITS_TWICE = """
import numba
from numba.extending import overload

def slow_to_compile(): ...

@overload(slow_to_compile)
def _():
    input()
    return lambda: 0

def save(*_, **__):
    numba.njit(lambda: slow_to_compile())()
    input()

sr.save = save
"""


@pytest.mark.slow
def test_a_terminal_shows_the_compile_and_then_the_stage(tmp_path):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))

    def wait_for(text):
        shown = b""
        for _ in range(5 * PATIENCE):
            assert select.select([screen], [], [], PATIENCE)[0]
            if text in (shown := shown + os.read(screen, 4096)):
                return
        pytest.fail(f"the terminal shows {shown[-200:]}")

    line = "generate paper_example -o out.npz"
    with command(WAITS_TWICE, line, cwd=tmp_path, stderr=terminal) as process:
        for text in (b"compiling kernels", b"writing out.npz"):
            wait_for(text)
            process.stdin.write(b"\n")
            process.stdin.flush()
        assert process.communicate(timeout=PATIENCE)[0].endswith(b"Wrote out.npz\n")
    os.close(screen)
    os.close(terminal)
