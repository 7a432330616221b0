"""A UE's gate: where real programs' packets come in, and where they go out at the far end.

It opens and dials only what its own command line names. A payload that comes back from the relay
can name one of the doors and connections that exist, and nothing else.
"""
