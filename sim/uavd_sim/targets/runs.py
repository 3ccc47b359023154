"""One controller's flight of one mission, and the folder that keeps the finished ones."""

import hashlib
import json
import os
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import uavd
import uavd_sim
from uavd.errors import InputError
from uavd_sim.mission import results
from uavd_sim.mission.scenario import Recipe, prepare
from uavd_sim.mission.schedule import is_kind
from uavd_sim.targets.rows import COUNTS, EXAMPLE, ROWS, SORTIE_MINUTES

_VERSION = 1
# A file of counts has nothing to draw at random, so each seed takes another hour of it, from the morning rush on.
_FIRST_MINUTE, _MINUTES_PER_SEED, _STARTS = 540, 30, 5


@dataclass(frozen=True)
class Run:
    row: str
    controller: str
    recipe: Recipe

    def path(self, folder: Path) -> Path:
        """The name changes with the mission, its files and its settings, so no result stands in for another's."""
        recipe = self.recipe
        described = asdict(recipe) | {
            "devices": recipe.devices and _file_digest(recipe.devices),
            "traffic": recipe.traffic if is_kind(recipe.traffic) else _file_digest(Path(recipe.traffic)),
        }
        given = {name: value for name, value in described.items() if value}
        digest = hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:8]
        return folder / f"{self.row}_{recipe.seed}_{self.controller}_{digest}.json"

    def load(self, folder: Path) -> dict[str, Any] | None:
        """``None`` if it has not been flown, or its file cannot be used."""
        try:
            saved = json.loads(self.path(folder).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None
        return saved if isinstance(saved, dict) and saved.get("version") == _VERSION else None

    def fly(self, folder: Path, again: bool) -> "Run":
        if not again and self.load(folder):  # Another process that shares the folder has flown it meanwhile.
            return self
        started_s, code, mission = time.process_time(), code_digest(), prepare(self.recipe)
        summary = results.summarise(mission, results.run(mission, [self.controller])[self.controller])
        saved = {"version": _VERSION, "code": code, "cpu_s": time.process_time() - started_s, **summary}
        # Other processes may be reading the folder, so the file appears whole or not at all.
        path = self.path(folder)
        partial = path.with_suffix(f".{os.getpid()}.tmp")
        partial.write_text(json.dumps(saved, indent=2), encoding="utf-8")
        partial.replace(path)
        return self


def recipe_for(
    name: str, seed: int, hours: float, counts: Path | None, example: Path, settings: Mapping[str, object]
) -> Recipe | None:
    """``None`` for the row of real counts, if there is no file of them."""
    row = ROWS[name]
    recipe = Recipe(site=row.site, traffic=row.traffic, hours=float(hours), seed=seed, settings=settings)
    if row.traffic == COUNTS:
        start_minute = _FIRST_MINUTE + _MINUTES_PER_SEED * ((seed - 1) % _STARTS)
        return replace(recipe, traffic=str(counts.resolve()), start_minute=start_minute) if counts else None
    if row.site == EXAMPLE:
        return replace(recipe, site="", devices=example)
    return replace(recipe, hours=SORTIE_MINUTES / 60, sorties=1) if row.sortie else recipe


@cache
def code_digest() -> str:
    """Changes with the source of the daemon and of the simulator."""
    digest = hashlib.sha256()
    for package in (uavd, uavd_sim):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _file_digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; see --counts and --example") from None
