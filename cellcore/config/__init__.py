"""Settings, units, errors and seeded random numbers: what every other room builds on."""
