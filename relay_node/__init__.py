"""A relay: it allocates its UEs' RBs and powers, in turn with the other relays."""
