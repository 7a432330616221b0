"""What it costs to let distant relays move together, on hexagonal layouts."""

from statistics import mean, median

from relaycell import simulate

CELLS = [
    ({"relays": 21, "cues_per_relay": 6, "d2d_pairs_per_relay": 4}, 40),
    ({"relays": 57, "cues_per_relay": 19, "d2d_pairs_per_relay": 11, "rbs": 50}, 5),
]


def main() -> None:
    print("cell | draws | turns per round | converged | median rounds | served | within limits")
    for cell, draws in CELLS:
        for limit in ({"max_turns": cell["relays"]}, {}):
            results = [
                simulate(layout="hexagonal", seed=seed, **cell, **limit).to_dict()
                for seed in range(1, draws + 1)
            ]
            print(
                f"{cell['relays']} relays, {len(results[0]['ues'])} UEs",
                draws,
                results[0]["turns_per_round"],
                sum(r["converged"] for r in results),
                f"{median(r['rounds'] for r in results):g}",
                f"{mean(r['summary']['served_share'] for r in results):.1%}",
                sum(r["audit"]["clean"] for r in results),
                sep=" | ",
                flush=True,
            )
