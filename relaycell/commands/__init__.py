"""The commands that users type. Each module holds the function of its name."""
