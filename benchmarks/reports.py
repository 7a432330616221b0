"""The figures of docs/claims.md on wrong reports: how much error ξ protects against."""

from statistics import mean

from relaycell import simulate

DRAWS = 40
ERRORS_DB = (0.01, 0.1, 0.25, 0.5, 1, 2)
CASES = (
    *({"allocator": "stable-matching", "uncertainty": xi} for xi in (0, 0.25, 0.5)),
    {"allocator": "stable-matching", "uncertainty": 0.25, "rate_margin": 0.5},
    *({"allocator": "coordinated", "uncertainty": xi} for xi in (0, 0.25, 0.5)),
)


def main() -> None:
    print("% of UEs served; draws that break a limit, at", *ERRORS_DB, "dB")
    for case in CASES:
        cells = []
        for error_db in ERRORS_DB:
            runs = [simulate(seed=s, report_error_db=error_db, **case) for s in range(1, DRAWS + 1)]
            served = mean(float(run.served.mean()) for run in runs)
            broken = sum(not run.limits_kept for run in runs)
            cells.append(f"{100 * served:.0f}; {broken}")
        print(*case.values(), *cells, sep=" | ", flush=True)
