"""What release 0.1 gave its users.

`init_0_1.zip` is the folder that its `whaletrials init` made, less the notebooks' outputs. Users'
copies never change, so neither does this one.
"""

import zipfile
from pathlib import Path


def unpack(folder):
    with zipfile.ZipFile(Path(__file__).with_name("init_0_1.zip")) as archive:
        archive.extractall(folder)
    return folder
