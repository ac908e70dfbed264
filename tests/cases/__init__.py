"""Small invented inputs, each of which is easy to misread."""

import shutil
from pathlib import Path

from whaletrials import data_path

FOLDER = Path(__file__).parent


def table(name, *choices):
    """The path of a case, with any choices after it."""
    return "::".join([str(FOLDER / "tables" / name), *choices])


def study(parent, name=None, **tables):
    """A copy of the example study, with the tables of a case or these texts in place of its own."""
    folder = Path(shutil.copytree(data_path("two_stocks"), parent / "mine"))
    if name:
        shutil.copytree(FOLDER / "studies" / name, folder, dirs_exist_ok=True)
    if name and name.startswith(("mix_", "hyp_", "brydes_")):
        (folder / "stock_shares.csv").unlink()
    for table_name, text in tables.items():
        (folder / f"{table_name}.csv").write_text(text, encoding="utf-8")
    return folder
