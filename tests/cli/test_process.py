import subprocess
import sys

RUN_AND_COMPARE = """
import gc, os, signal, sys
from spde_sphere.cli import main

def state():
    hidden = [name for name, module in sys.modules.items() if module is None]
    return hidden, gc.isenabled(), signal.getsignal(signal.SIGINT), list(sys.path), os.getcwd()

before = state()
sys.argv[1:] = "sample record -o record.nc".split()
assert main() == 0
assert state() == before
"""


def test_a_command_leaves_the_interpreter_as_it_was():
    done = subprocess.run([sys.executable, "-c", RUN_AND_COMPARE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
