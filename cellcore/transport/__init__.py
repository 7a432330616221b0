"""Runs a state machine as a process on ZeroMQ sockets."""
