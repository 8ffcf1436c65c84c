"""Folders that a child process cannot write, even if the tests run as root."""

import os

# Put before a command. Without this capability, root too must respect the modes of its files.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []


def make_read_only(folder):
    """Returns its paths."""
    paths = {folder, *folder.rglob("*")}
    for path in paths:
        path.chmod(0o555)
    return paths
