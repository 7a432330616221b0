"""The allocation algorithms. UEs import parts of this package, so it imports nothing itself."""
