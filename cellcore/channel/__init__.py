"""The channel: placement, path loss, shadowing, fading, mobility and association."""
