"""Refuses a cell of processes that this machine cannot hold."""

from pathlib import Path

from cellcore.host.memory import require_memory


def check_memory(relays: int, ues: int, rbs: int, root: Path = Path("/")) -> None:
    gains = 16 * relays * ues * rbs  # bytes; the eNB and the relays hold several copies
    advice = "--in-process gives the same result in one process"
    require_memory(relays + ues + 2, 8 * gains, advice, root)
