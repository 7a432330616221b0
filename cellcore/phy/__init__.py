"""The physical layer: transmissions, who hears whom, SINRs, rates, limits and the medium."""
