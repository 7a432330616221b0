"""The radio model: gains, worst-case rates and the five limits."""
