"""Draws the traits of workloads/drawn_malloc.c."""

import math
from random import Random

KIB, MIB = 1 << 10, 1 << 20

# Rough costs, to size each run at a few tens of milliseconds.
RUN_NS, CALL_NS, NS_PER_BYTE, NS_PER_PAGE = 60e6, 60, 0.1, 20


def log_uniform(random: Random, least: float, most: float) -> int:
    return round(math.exp(random.uniform(math.log(least), math.log(most))))


def mean_size(least: int, most: int) -> float:
    """As draw_size in the program."""
    starts = [least << doubling for doubling in range((most // least).bit_length())]
    return sum((start + min(2 * start, most)) / 2 for start in starts) / len(starts)


def draw(random: Random, run_ns: float = RUN_NS) -> dict[str, object]:
    threads = random.choice([1, 1, 1, 1, 2, 2, 4, 16, 64, 256])
    live = max(log_uniform(random, MIB // 4, 96 * MIB) // threads, 4 * KIB)
    touch = random.choice(["first", "ends", "eighth", "all", "all", "read"])
    if touch in ("first", "ends"):
        live *= random.choice([1, 1, 8])
    most = log_uniform(random, 16, live)
    least = max(8, most // random.choice([1, 1, 2, 8, 100, 10_000]))
    call = random.choice(["malloc", "malloc", "malloc", "calloc", "aligned", "resize", "grow"])
    shift = random.choice([1, 1, 1, 3, 40]) if most * 40 <= live else 1
    size = mean_size(least, most)
    blocks = min(max(round(live / size), 1), 400_000 // threads)

    is_written = touch == "all" or call in ("calloc", "resize") or shift > 1
    share = 1 if is_written else 1 / 8 if touch == "eighth" else 0
    step_ns = CALL_NS + size * (share * NS_PER_BYTE + (touch == "read") * NS_PER_PAGE / (4 * KIB))
    step_ns += min(size / 100, 2000)
    rounds = random.choice([2, 4, 12])
    return {
        "threads": threads, "freer": random.choice(["same", "same", "next", "new"]),
        "order": random.choice(["random", "oldest", "young", "bursts"]),
        "call": call, "touch": touch, "least": least, "most": most, "shift": shift,
        "survivors": random.choice([0, 0, 50, 1000]), "live": live, "blocks": blocks,
        "rounds": rounds, "steps": max(round(run_ns / step_ns / threads / rounds), blocks // 2),
    }


def draw_long(random: Random) -> dict[str, object]:
    """Caches take a while to fill, and so do the pages of blocks that are hardly touched."""
    return draw(random, 10 * RUN_NS)
