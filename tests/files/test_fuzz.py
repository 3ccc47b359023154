"""Seeded damage to good files. FUZZ_ROUNDS makes the run longer."""

import json
import os
import random

import pytest

from tests.files.fuzz_target import check_file, seeds, try_input
from tests.files.test_as_saved import FEATURES, OBJECTS, SAME

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "600"))
WORDS = ["nan", "1e999", "-0", "9" * 400, "%", "°", "²", "٣", "\\ud800", "\x1b[31m", "/*", "//", "null", "lat", "id"]
PIECES = [*(word.encode() for word in WORDS), *(bytes([byte]) for byte in b"\0\xff\n\r\t \"',;.:-=#[]{}()\\")]
VALUES = [None, True, "", " ", "Point", "Feature", "\ud800", "\0", 10**400, float("nan"), -1, [], {}, [[]], [1], [{}]]
COLUMNS = [None] * 6 + ["id=1", "location=2", "lonlat=2", "latitude=2", "east_m=2,north_m=3", "channel=4", "id=,="]


@pytest.mark.parametrize("seed", [1, 2])
def test_damaged_bytes(read, seed):
    rng, usable = random.Random(seed), 0
    for _ in range(ROUNDS):
        sample = rng.choice(list(SAME.values()))
        content = bytearray(sample if isinstance(sample, bytes) else sample.encode())
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(content) + 1)
            content[start : start + rng.choice([0, 0, 1, 3, 20])] = rng.choice([*PIECES, b"", content[:start][-12:]])
        usable += bool(check_file(read, bytes(content), rng.choice(COLUMNS)))
    assert ROUNDS / 10 < usable < ROUNDS * 0.9


def test_json_with_any_value_anywhere(read):
    rng = random.Random(3)

    def damaged(value):
        if rng.random() < 0.08:
            return rng.choice(VALUES)
        if isinstance(value, dict):
            return {key: damaged(member) for key, member in value.items() if rng.random() > 0.03}
        return [damaged(item) for item in value] if isinstance(value, list) else value

    documents = [OBJECTS, {"devices": OBJECTS}, {"type": "FeatureCollection", "features": FEATURES}, FEATURES[0]]
    usable = sum(bool(check_file(read, json.dumps(damaged(rng.choice(documents))), None)) for _ in range(ROUNDS))
    assert ROUNDS / 10 < usable < ROUNDS * 0.9


def test_the_fuzzer_starts_from_inputs_that_every_reader_accepts(tmp_path):
    accepted = {seed[0] for seed in seeds() if try_input(seed, tmp_path / "devices")}
    assert accepted == set(range(5))
