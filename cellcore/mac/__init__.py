"""The MAC of a relay: who gets each RB in each millisecond."""
