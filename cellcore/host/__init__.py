"""What a node needs of its host: addresses, processes, signals and the terminal."""
