"""Run every benchmark, or those named: `python -m tests.benchmarks pcfg cla`.

Each module here has a `run()` that yields (what was measured, its figure) as text.
"""

import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

modules = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
with tempfile.TemporaryDirectory() as kept, threadpool_limits(1):
    os.environ.update(WHALETRIALS_CACHE=kept, WHALETRIALS_JOBS="1")
    for name in sys.argv[1:] or modules:
        for what, figure in import_module(f"tests.benchmarks.{name}").run():
            print(f"| {name} | {what} | {figure} |", flush=True)
