"""Time and memory to make a game of 2 and of 20 million made-up trips in the TLC's Parquet layout."""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import equigym
from measuring import in_fresh_process


def write_trips(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    popularity = rng.dirichlet(np.full(263, 0.4))
    start = 1_551_398_400 + np.sort(rng.integers(0, 31 * 86_400, rows))
    minutes = rng.gamma(2.0, 7.0, rows)
    times = {"tpep_pickup_datetime": start, "tpep_dropoff_datetime": start + (60 * minutes).astype(int)}
    columns = {name: pl.Series(seconds * 10**6).cast(pl.Datetime("us")) for name, seconds in times.items()}
    columns |= {name: pl.Series(1 + rng.choice(263, rows, p=popularity)) for name in ("PULocationID", "DOLocationID")}
    amounts = {"trip_distance": minutes / 5, "fare_amount": 2.5 + 0.8 * minutes, "tip_amount": 0.1 * minutes}
    pl.DataFrame(columns | {name: values.round(2) for name, values in amounts.items()}).write_parquet(path)


def seconds_to_load(path: Path) -> float:
    began = time.perf_counter()
    equigym.load(path, game="mdp")
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for rows in (2_000_000, 20_000_000):
            in_fresh_process(write_trips, Path(folder, "trips.parquet"), rows)
            seconds, peak = in_fresh_process(seconds_to_load, Path(folder, "trips.parquet"))
            print(f"{rows:,} trips: {seconds:.2f} s, peak {peak:.2f} GB")
            times.append(seconds)
    print(f"ten times the trips take {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
