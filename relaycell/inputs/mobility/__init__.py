"""Tracks from users' files. docs/mobility.md describes the formats.

A format's reader fills a `Recording`, in the file's own clock and coordinates. `placing` turns that
into tracks round the eNB, and `match_tracks` gives each to its UE.
"""
