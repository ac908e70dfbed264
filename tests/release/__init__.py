"""What each release gave its users, and the values that it computed.

`init_0_1.zip` is the folder that `whaletrials init` of release 0.1 made, less the notebooks' outputs.
`init_0_2.zip` is the same for `whaletrials init --study my_study` of release 0.2, and also leaves out
the READMEs. Users' copies never change, so neither do these.
"""

import zipfile
from pathlib import Path


def stored(kind, release, suffix):
    """The file in which something of a release is kept, such as `init_0_2.zip`."""
    return Path(__file__).with_name(f"{kind}_{release.replace('.', '_')}{suffix}")


def unpack(folder, release="0.1"):
    with zipfile.ZipFile(stored("init", release, ".zip")) as archive:
        archive.extractall(folder)
    return folder


def stored_value(release, name):
    """The text of one file in a release's `values_*.zip`, which `freeze.py` writes."""
    with zipfile.ZipFile(stored("values", release, ".zip")) as archive:
        return archive.read(name).decode()
