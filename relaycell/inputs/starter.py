"""The scenario that `relaycell init` writes."""

from cellcore.config.settings import Scenario

# Plain ASCII, so that any editor keeps it intact.
_TEMPLATE = """\
# A relaycell scenario. These values are the defaults, and any line can be left out.
# docs/scenario.md lists every setting.

# Also: coordinated, centralized, dual, as-printed, direct, or your own module:Class.
allocator = "{allocator}"
seed = {seed}  # fixes positions, shadowing and fading
epochs = {epochs}  # allocations in a row, while the fading moves on

# Relays stand on a ring round the eNB, which is at the origin.
relays = {relays}
relay_distance_m = {relay_distance_m:g}
# To place them by hand, give one [x, y] for each relay:
# relay_positions_m = [[150, 0], [-60, 110], [-60, -110]]

# UEs are drawn round each relay, unless you give --ues or --channels.
cues_per_relay = {cues_per_relay}
d2d_pairs_per_relay = {d2d_pairs_per_relay}
d2d_distance_m = {d2d_distance_m:g}  # between the two ends of a pair
association = "{association}"  # or "strongest": each UE joins the relay that it reaches best

rbs = {rbs}  # resource blocks, which every relay may use
ue_power_dbm = {ue_power_dbm:g}
relay_power_dbm = {relay_power_dbm:g}
cue_rate_kbps = {cue_rate_kbps:g}  # what each UE requires
d2d_rate_kbps = {d2d_rate_kbps:g}

# The relative error of the gains. Each of its four bounds can be set apart:
uncertainty = {uncertainty:g}
# uncertainty_interference = 0.1
# uncertainty_relay_power = 0.1
# uncertainty_hop1 = 0.1
# uncertainty_hop2 = 0.1
"""


def starter_toml() -> str:
    return _TEMPLATE.format(**Scenario().model_dump())
