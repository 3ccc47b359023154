"""Lists the public interface, one fact a line. To add a release's facts, run this module and append what is new."""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import uavd
import uavd.cli
import uavd_sim.cli
from tests.web.support import make_site, snapshot
from uavd.commands.topics import TOPICS
from uavd.links import antenna
from uavd.settings import Settings
from uavd.web.routes import Routes

REPOSITORY = Path(uavd.__file__).parents[1]
SCHEMAS = REPOSITORY / "docs" / "schemas"


def flags():
    for program, package in (("uavd", uavd), ("uavd-sim", uavd_sim)):
        for command in package.cli.COMMANDS:
            parser = argparse.ArgumentParser()
            importlib.import_module(f"{package.__name__}.commands.{command}").add_arguments(parser)
            for action in parser._actions:
                for flag in action.option_strings or [f"<{action.dest}>"]:
                    yield f"{program} {command} {flag}"
                    yield from (f"{program} {command} {flag} {choice}" for choice in action.choices or ())


def settings():
    for name, field in Settings.model_fields.items():
        yield f"UAVD_{name.upper()}" + ("" if field.default_factory else f" = {field.default}")


def python_names():
    yield from (f"uavd.{name}" for name in uavd.__all__)
    yield f"uavd.plan({', '.join(inspect.signature(uavd.plan).parameters)})"
    yield from (f"uavd.Device {index} {field.name}" for index, field in enumerate(dataclasses.fields(uavd.Device)))
    yield from (f"uavd.links.antenna.{name}" for name in antenna.__all__)
    for name, method in inspect.getmembers(antenna.AntennaDriver, inspect.isfunction):
        if not name.startswith("_"):
            yield f"AntennaDriver.{name}({', '.join(inspect.signature(method).parameters)})"


def payload_fields(path, schema, definitions):
    if reference := schema.get("$ref"):
        schema = definitions[reference.rpartition("/")[2]]
    if "type" in schema:
        yield f"{path}: {schema['type']}"
    yield from (f"{path} = {value}" for value in schema.get("enum", ()))
    for name, field in schema.get("properties", {}).items():
        yield from payload_fields(f"{path}.{name}", field, definitions)
    for choice in schema.get("anyOf", ()):
        yield from payload_fields(path, choice, definitions)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from payload_fields(f"{path}.*", schema[key], definitions)


def payloads():
    for file in sorted(SCHEMAS.glob("*.json")):
        schema = json.loads(file.read_text())
        yield from payload_fields(file.stem, schema, schema.get("$defs", {}))


def routes_and_metrics():
    routes = Routes(lambda: 0.0)
    routes.update(snapshot(make_site(3)))
    paths = ("/", "/healthz", *(path for path in routes._makers if not path.startswith("/page/")))
    yield from (f"GET {path}" for path in paths if routes.respond(path).status == 200)
    yield from re.findall(r"(?m)^# TYPE (uavd_.*)", routes.respond("/metrics").body.decode())


def make_targets():
    return [f"make {name}" for name in re.findall(r"(?m)^([a-z-]+):.*## ", (REPOSITORY / "Makefile").read_text())]


def facts():
    topics = [f"topic {topic}" for topic in TOPICS]
    return [*flags(), *settings(), *python_names(), *payloads(), *routes_and_metrics(), *make_targets(), *topics]


if __name__ == "__main__":
    print("\n".join(dict.fromkeys(facts())))
