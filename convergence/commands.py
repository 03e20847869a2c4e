"""The commands' times, over that of importing NumPy, SciPy and Matplotlib and saving a figure.

Each is a new process, and the least of several runs counts. To measure another release, put it
first on PYTHONPATH.
"""

import os
import subprocess
import sys
import time

from common import options

YARDSTICK = "import scipy.linalg, matplotlib.pyplot as plt; plt.figure().savefig('empty.png')"


def clock():
    """The processor time of finished children, which other work disturbs less. Windows has none."""
    times = os.times()
    return time.perf_counter() if os.name == "nt" else times.children_user + times.children_system


def timed(*words):
    """The seconds that Python takes with these arguments, and what it prints."""
    started = clock()
    done = subprocess.run(
        [sys.executable, *words], cwd=arguments.out, stdout=subprocess.PIPE, text=True, check=True
    )
    return clock() - started, done.stdout


arguments = options(__doc__)
commands = ["solve single_patch"] if arguments.quick else ["solve reactor", "study reactor"]
work = {"yardstick": ["-c", YARDSTICK]}
work |= {command: ["-m", "galerkin_lqr", *command.split(), "--out", "."] for command in commands}
times, printed = {name: [] for name in work}, {}
for _ in range(1 if arguments.quick else 3):  # In turns, so that a busy spell hits all alike.
    for name, words in work.items():
        seconds, printed[name] = timed(*words)
        times[name].append(seconds)

print(printed[commands[0]].partition("\nWrote")[0])
print(f"{'':20}{'seconds':>9}{'ratio':>7}")
for name, seconds in times.items():
    print(f"{name:20}{min(seconds):9.2f}{min(seconds) / min(times['yardstick']):7.1f}")
