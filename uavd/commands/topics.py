"""The topics that ``uavd publish`` and ``uavd listen`` take on the command line."""

from uavd.errors import InputError, excerpt

_LONGEST_TOPIC = 1000


def subtopic(given: str, prefix: str, *, wildcards: bool) -> str:
    """The topic without the prefix, which the user may give or leave out. Raises ``InputError``."""
    topic = given.removeprefix(f"{prefix}/")
    if not 0 < len(topic) <= _LONGEST_TOPIC or not topic.isprintable():
        raise InputError(f"{excerpt(given)} is not a topic; give one such as predictions or devices/bay-17/config")
    levels = topic.split("/")
    wild = [level for level in levels if "+" in level or "#" in level]
    if wild and not wildcards:
        raise InputError(f"{excerpt(given)}: a message goes to one topic, so it cannot hold + or #")
    if set(wild) - {"+", "#"} or "#" in levels[:-1]:
        raise InputError(f"{excerpt(given)}: + stands for one whole level of a topic, and # for all that follow")
    return topic
