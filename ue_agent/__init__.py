"""A UE: one CUE or one D2D pair."""
