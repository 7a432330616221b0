"""The X2 bus, which multicasts each relay's messages to all relays."""
