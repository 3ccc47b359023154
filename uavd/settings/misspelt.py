"""Tells whether an unknown name was meant as a flight limit.

An ignored limit lets the copter fly where its operator has forbidden it, while a false alarm only asks for a rename.
So a name that speaks of a height, a distance or a fence counts as a limit unless it is plainly about something else.
"""

import difflib
import re
from collections.abc import Collection, Iterable

FLIGHT_LIMITS = (
    "height_max_m",
    "height_min_m",
    "flight_radius_m",
    "fence_margin_m",
    "ground_amsl_m",
    "terrain",
    "terrain_margin_m",
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_UPPER = _set("max maximum maximal upper top highest ceiling ceil roof")
_LOWER = _set("min minimum minimal lower bottom lowest floor")
_HEIGHT = _set("height heights hgt ht alt alts altitude altitudes agl elevation elev vertical ceiling ceil floor")
_HEIGHT_SYMBOLS = _set("h z")
_SEA_LEVEL = _set("amsl msl asl")
_GROUND = _set("ground gnd site terrain field home takeoff")
_TERRAIN = _set("terrain relief topography topo dem dems dtm dsm srtm geotiff heightmap")
_FILES = _set("file files path dir directory folder map maps tile tiles model data")
_DISTANCE = _set("radius range distance dist diameter horizontal leash tether")
_FENCE = _set("fence geofence geocage boundary perimeter envelope nofly keepout")
_MARGIN = _set("margin buffer clearance standoff")
_LENGTH_UNITS = _set("m meter meters metre metres km cm ft feet foot")
_FLIGHT = _set("flight fly flying safety safe operating")
# These say little alone, but much beside a word of _FLIGHT, as in FLIGHT_AREA.
_EXTENT = _set("limit limits area zone rad bounds")
# Before the limit's word, these make it the height or range of another thing, as in ANTENNA_HEIGHT_M.
_OTHER_THINGS = _set(
    "antenna mast tower building tree device devices sensor gateway earth cell coverage footprint beam beamwidth "
    "radio link lora power sinr snr noise mqtt http web page window screen terminal plot chart map image log"
)
# Anywhere in the name, these show that its value is no length, as in ALT_MQTT_URL and HEIGHT_ERROR_M.
_OTHER_VALUES = _set(
    "url uri host port ip server secret password token key db dbm deg angle hz mhz kg mb px ms seconds timeout "
    "period hours error color colour text name"
)
# Words in their own right, though each is one slip away from a word above.
_LOOKALIKES = _set("halt weight light radios latitude attitude orange")
_VOCABULARY = frozenset().union(
    *(_UPPER, _LOWER, _HEIGHT, _SEA_LEVEL, _GROUND, _DISTANCE, _FENCE, _MARGIN, _LENGTH_UNITS, _FLIGHT, _EXTENT),
    *(_HEIGHT_SYMBOLS, _OTHER_THINGS, _OTHER_VALUES, _LOOKALIKES, _TERRAIN, _FILES),
)
_ANY_WORD = re.compile("|".join(sorted(_VOCABULARY, key=len, reverse=True)))


def resembled_limit(name: str) -> str | None:
    """The flight limit that the unknown setting ``name`` (without ``UAVD_``) was probably meant to be."""
    # A slip can make a harmless word, as in HEIGHT_MAX_MS.
    if slipped := next((limit for limit in FLIGHT_LIMITS if _one_slip_apart(name.lower(), limit)), None):
        return slipped
    ordered = [word for part in re.findall(r"[a-z]+", name.lower()) for word in _words_in(part)]
    words = set(ordered)
    # Without its map, uavd would take a hillside for flat ground.
    if words & _TERRAIN and (words & _MARGIN or "error" in words):
        return "terrain_margin_m"
    if (words & _TERRAIN and not words & (_HEIGHT | _SEA_LEVEL)) or (words & (_HEIGHT | {"ground"}) and words & _FILES):
        return "terrain"
    if words & _OTHER_VALUES:
        return None
    subjects = _HEIGHT | _SEA_LEVEL | _DISTANCE | _FENCE | _MARGIN
    first_subject = next((index for index, word in enumerate(ordered) if word in subjects), len(ordered))
    if _OTHER_THINGS & set(ordered[:first_subject]):
        return None
    return _by_meaning(words) or _by_spelling(name)


def limit_behind_wrong_prefix(variable: str) -> str | None:
    """The limit that ``variable`` names exactly, though its ``UAVD_`` is missing or mistyped."""
    typed = variable.lower()
    return next((limit for limit in FLIGHT_LIMITS if typed == limit or _one_slip_apart(typed, f"uavd_{limit}")), None)


def _by_meaning(words: Collection[str]) -> str | None:
    def has(*groups: Iterable[str]) -> bool:
        return any(word in words for group in groups for word in group)

    if has(_MARGIN) and has(_FENCE, _HEIGHT, _DISTANCE, _FLIGHT, _LENGTH_UNITS):
        return "fence_margin_m"
    if has(_HEIGHT, _SEA_LEVEL):
        if has(_UPPER, _LOWER):
            return "height_max_m" if has(_UPPER) else "height_min_m"
        return "ground_amsl_m" if has(_GROUND, _SEA_LEVEL) else "height_max_m"
    if has(_DISTANCE, _FENCE) or (has(_FLIGHT) and has(_EXTENT, _LENGTH_UNITS)):
        return "flight_radius_m"
    if has(_LENGTH_UNITS, _HEIGHT_SYMBOLS) and has(_UPPER, _LOWER, _GROUND):
        return "height_max_m" if has(_UPPER) else "height_min_m" if has(_LOWER) else "ground_amsl_m"
    return None


def _by_spelling(name: str) -> str | None:
    """Catches a name with several slips, none of whose words is left whole."""
    return next(iter(difflib.get_close_matches(name.lower(), FLIGHT_LIMITS, n=1, cutoff=0.8)), None)


def _words_in(part: str) -> list[str]:
    """The known words that ``part`` stands for: itself, several run together (MAXALT), or one with a slip."""
    if part in _VOCABULARY:
        return [part]
    if "".join(run_together := _ANY_WORD.findall(part)) == part:
        return run_together
    # Short words are one slip away from too many others: HALT is not ALT. Nor is a slip taken as proof of harmlessness.
    candidates = sorted(_VOCABULARY - _OTHER_THINGS - _OTHER_VALUES - _FILES)
    return [word for word in candidates if len(word) >= 5 and _one_slip_apart(part, word)] or [part]


def _one_slip_apart(typed: str, word: str) -> bool:
    """Whether one letter was dropped, added, replaced, or swapped with its neighbour."""
    same = next((index for index, (a, b) in enumerate(zip(typed, word, strict=False)) if a != b), None)
    if same is None:
        return abs(len(typed) - len(word)) == 1
    typed, word = typed[same:], word[same:]
    return typed[1:] in (word, word[1:]) or typed == word[1:] or typed == word[1::-1] + word[2:]
