"""How the two forms of Algorithm 3 fare on seeds 1 to 200."""

from statistics import mean, median

from relaycell import simulate

DRAWS = 200


def main() -> None:
    print("UEs | allocator | converged | median rounds | served | delivered kbit/s | broke a limit")
    for pairs in (3, 6):
        for allocator in ("stable-matching", "as-printed"):
            results = [
                simulate(allocator=allocator, d2d_pairs_per_relay=pairs, seed=seed).to_dict()
                for seed in range(1, DRAWS + 1)
            ]
            print(
                3 * (5 + pairs),
                allocator,
                f"{mean(r['converged'] for r in results):.1%}",
                f"{median(r['rounds'] for r in results):g}",
                f"{mean(r['summary']['served_share'] for r in results):.1%}",
                f"{mean(r['summary']['delivered_bps'] for r in results) / 1000:.0f}",
                f"{mean(not r['audit']['clean'] for r in results):.1%}",
                sep=" | ",
                flush=True,
            )
