"""From settings and users' data to the cell that will run, and the limits on its size."""
