"""The image's entry point: it gives up root, and becomes the command.

A Compose file cannot know who will start it, yet the results must be that user's, and the user's
private files must be readable. So a container runs as the owner of what is mounted into it. Under
a rootless engine that owner appears as root, who is the user outside.
"""

import os
import signal
import sys

WORK = "/cell"  # the image's working folder
OUT = f"{WORK}/out"
PROJECT = "/root/project"  # the Compose file's folder, for its owner; only root can reach it there
HOME = "/tmp"  # a user has none here, and matplotlib keeps a cache in it
NOBODY = 65534


def main() -> None:
    words = sys.argv[1:]
    if os.getpid() == 1 and words[0] in ("enb", "relay-node"):
        # Process 1 misses a signal for which it has no handler yet. A node unblocks it when it has.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    if os.getuid() == 0:
        user, group = _owner(words)
        if user:
            _hand_over_results(user, group)
            os.setgroups([])
            os.setgid(group)
            os.setuid(user)
    os.environ["HOME"] = HOME
    try:
        os.execvp(words[0], words)
    except OSError as error:
        sys.exit(f"relaycell: error: cannot run {words[0]}: {error.strerror}")


def _owner(words: list[str]) -> tuple[int, int]:
    places = [OUT, PROJECT, WORK, *(f"{WORK}/{name}" for name in sorted(os.listdir(WORK))), *words]
    mounts = [os.stat(place) for place in places if os.path.ismount(place)]
    owners = [(mount.st_uid, mount.st_gid) for mount in mounts]
    return min(owners, key=lambda owner: owner[0] == 0, default=(NOBODY, NOBODY))


def _hand_over_results(user: int, group: int) -> None:
    """The engine makes a missing folder as root. One that holds anything but a run is left."""
    if not os.access(OUT, os.W_OK) or os.stat(OUT).st_uid:
        return
    if (names := os.listdir(OUT)) and "epochs.jsonl" not in names:
        return
    for folder, _, files in os.walk(OUT, topdown=False):
        for path in [*(f"{folder}/{name}" for name in files), folder]:
            if os.lstat(path).st_uid == 0:
                os.lchown(path, user, group)


if __name__ == "__main__":
    main()
