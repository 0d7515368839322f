"""Time and memory of `corp-env fit` on a million rows. On Linux: python benchmarks/large_log.py"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import pandas as pd

ROWS = 1_000_000
FIT = (
    "from training.cli.app import main\n"
    "assert main('fit {} --bid bid --features a,b,c,site,slot --buyer who {}'.split()) == 0\n"
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def simulate() -> pd.DataFrame:
    """Nearly every number is distinct, which is the slow case."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame(rng.random((ROWS, 3)), columns=["a", "b", "c"])
    for name, levels in (("site", 60), ("slot", 8), ("who", 10)):
        log[name] = np.char.add(name, rng.integers(levels, size=ROWS).astype(str))
    return log.assign(bid=2 + log.a + (log.slot == "slot0") + rng.uniform(-0.5, 0.5, ROWS))


def main() -> None:
    log = simulate()
    lots = log.assign(
        lot=np.arange(ROWS) // 4, who=np.random.default_rng(1).integers(5000, size=ROWS)
    )
    floored = lots.assign(floor=np.random.default_rng(2).uniform(2, 3, ROWS // 4)[lots.lot])
    zeros = floored.assign(bid=floored.bid.where(floored.bid >= floored.floor, 0))
    # Twice the lots, with the bids under the floor missing, leave about a million rows.
    both = pd.concat([floored, floored.assign(lot=floored.lot + ROWS, a=1 - floored.a)])
    both = both.assign(bid=2 + both.a + np.random.default_rng(3).uniform(-0.5, 0.5, 2 * ROWS))
    missing = both[both.bid >= both.floor]
    for style, name, write, flags in (
        ("plain", "log.csv", log.to_csv, ""),
        ("decimal commas", "log.csv", partial(log.to_csv, sep=";", decimal=","), ""),
        ("auctions among 5,000 buyers", "log.csv", lots.to_csv, "--auction lot"),
        ("those under a floor, as 0", "log.csv", zeros.to_csv, "--auction lot --floor floor"),
        ("those under a floor, missing", "log.csv", missing.to_csv, "--auction lot --floor floor"),
        ("Parquet", "log.parquet", log.to_parquet, ""),
        ("JSON Lines", "log.jsonl", partial(log.to_json, orient="records", lines=True), ""),
        ("xlsx", "log.xlsx", log.to_excel, ""),
    ):
        with tempfile.TemporaryDirectory() as folder:
            write(f"{folder}/{name}", index=False)
            start, before = time.perf_counter(), sum(os.times()[2:4])
            command = [sys.executable, "-c", FIT.format(name, flags)]
            printed = subprocess.check_output(command, cwd=folder)
            seconds, peak = time.perf_counter() - start, 1024 * int(printed.split()[-1])
        busy = sum(os.times()[2:4]) - before
        print(f"{style}: {seconds:.0f} s, {busy:.0f} s of processor time, {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
