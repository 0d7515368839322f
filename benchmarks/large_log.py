"""Time and memory of `corp-env fit` on a million rows. On Linux: python benchmarks/large_log.py"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

ROWS = 1_000_000
BIDS_PER_LOT = 4
FEATURES = ["a", "b", "c", "site", "slot"]
FIT_AND_PRINT_PEAK_KIB = (
    "from training.cli.app import main\n"
    "assert main('fit {} --bid bid --features a,b,c,site,slot --buyer who {}'.split()) == 0\n"
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def with_bids(items: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The rows with a bid each. Nearly every number is distinct, which is the slow case."""
    noise = rng.uniform(-0.5, 0.5, len(items))
    return items.assign(bid=2 + items.a + (items.slot == "slot0") + noise)


def single_bids(rows: int) -> pd.DataFrame:
    """Bids of ten buyers, each on an item of its own."""
    rng = np.random.default_rng(0)
    log = pd.DataFrame(rng.random((rows, 3)), columns=["a", "b", "c"])
    for name, levels in (("site", 60), ("slot", 8), ("who", 10)):
        log[name] = np.char.add(name, rng.integers(levels, size=rows).astype(str))
    return with_bids(log, rng)


def auctions(rows: int) -> pd.DataFrame:
    """Auctions among 5,000 buyers, each with a floor that hides no bid yet."""
    rng = np.random.default_rng(1)
    lots = single_bids(rows // BIDS_PER_LOT)[FEATURES]
    lots = lots.assign(lot=lots.index, floor=rng.uniform(2, 3, len(lots)))
    log = lots.loc[lots.index.repeat(BIDS_PER_LOT)].reset_index(drop=True)
    return with_bids(log.assign(who=rng.integers(5000, size=len(log))), rng)


def children_cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def measure(label: str, file_name: str, write: Callable[..., object], flags: str = "") -> None:
    """Write a log, fit it in a new process, and print what that took."""
    with tempfile.TemporaryDirectory() as folder:
        write(f"{folder}/{file_name}", index=False)
        command = [sys.executable, "-c", FIT_AND_PRINT_PEAK_KIB.format(file_name, flags)]
        started = time.perf_counter()
        cpu_before = children_cpu_seconds()
        printed = subprocess.check_output(command, cwd=folder)
        seconds = time.perf_counter() - started
        cpu_seconds = children_cpu_seconds() - cpu_before
    gigabytes = 1024 * int(printed.split()[-1]) / 1e9
    print(f"{label}: {seconds:.0f} s, {cpu_seconds:.0f} s of processor time, {gigabytes:.2f} GB")


def main() -> None:
    log = single_bids(ROWS)
    measure("plain", "log.csv", log.to_csv)
    measure("decimal commas", "log.csv", partial(log.to_csv, sep=";", decimal=","))
    measure("Parquet", "log.parquet", log.to_parquet)
    measure("JSON Lines", "log.jsonl", partial(log.to_json, orient="records", lines=True))
    measure("xlsx", "log.xlsx", log.to_excel)

    lots = auctions(ROWS)
    whole = lots.drop(columns="floor")
    measure("auctions among 5,000 buyers", "log.csv", whole.to_csv, "--auction lot")
    floored = "--auction lot --floor floor"
    zeros = lots.assign(bid=lots.bid.where(lots.bid >= lots.floor, 0))
    measure("those under a floor, as 0", "log.csv", zeros.to_csv, floored)
    missing = auctions(2 * ROWS).query("bid >= floor").head(ROWS)
    measure("those under a floor, missing", "log.csv", missing.to_csv, floored)


if __name__ == "__main__":
    main()
