"""Traffic sources, queues and delay bins, in plain Python so that a UE's process stays small."""
