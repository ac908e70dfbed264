"""Running a notebook's cells in this process, which is far quicker than starting a kernel."""

import contextlib
import io

from whaletrials.files.workspace import report_folders
from whaletrials.reporting import parameters
from whaletrials.reporting.working_copy import notebooks


def run_cells(name, **values):
    """The namespace that a bundled notebook leaves, with these parameters."""
    namespace = {}
    with contextlib.redirect_stdout(io.StringIO()), contextlib.ExitStack() as after:
        after.callback(report_folders.clear)
        for cell in parameters.cells(notebooks()[name]):
            if cell["cell_type"] == "code":
                exec(cell["source"], namespace)
                namespace |= values if "parameters" in cell["tags"] else {}
    return namespace
