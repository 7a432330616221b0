"""Studies: many cells on common draws, with tables and figures. Only `sweep` is public."""

from relaycell.studies.user_sweep import sweep

__all__ = ["sweep"]
