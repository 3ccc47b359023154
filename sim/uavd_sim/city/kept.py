"""Finished trials, kept in a folder so that an interrupted benchmark can resume."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import uavd
import uavd_sim
from uavd.errors import InputError
from uavd_sim.city.trials import Figures, Trial

_VERSION = 1


class Kept:
    """A result counts only for the same links, seed and source code. Any other is flown again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._source = folder, hashlib.sha256()
        for package in (uavd, uavd_sim):
            for path in sorted(Path(package.__path__[0]).rglob("*.py")):
                self._source.update(path.read_bytes())
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--results {folder}: {error.strerror}; name a folder that can be written") from None

    def figures(self, trial: Trial, name: str, fly: Callable[[Trial], Figures]) -> Figures:
        city, digest = trial.city, self._source.copy()
        for array in (city.east_m, city.north_m, city.axis_m, city.heights_m, city.excess_db):
            digest.update(array.tobytes())
        header = {"version": _VERSION, "seed": trial.seed, "digest": digest.hexdigest()}
        path = self._folder / f"{city.name}-{name}.json"
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(path.read_text())
            if saved["header"] == header:
                return dict(saved["figures"])
        figures = fly(trial)
        try:
            path.write_text(json.dumps({"header": header, "figures": figures}, indent=2))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; name another folder with --results") from None
        return figures
