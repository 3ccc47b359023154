"""What can be checked in the README and the manual without running anything."""

import json
import re
import tomllib
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import COMMAND_LANGUAGES, PAGES, REPOSITORY, Page
from tests.docs.terminal import can_run
from uavd import cli
from uavd.settings import load_settings, setting_warnings
from uavd.settings.env_file import read_env_file
from uavd_sim import cli as sim_cli

PROGRAMS = {"uavd": ("uavd.commands", cli.COMMANDS), "uavd-sim": ("uavd_sim.commands", sim_cli.COMMANDS)}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def broken_links(page):
    for link in page.links:
        url = urlsplit(link)
        target = page.path.parent / unquote(url.path) if url.path else page.path
        if url.scheme:
            continue
        if not target.exists() or (url.fragment and unquote(url.fragment) not in Page(target.resolve()).anchors):
            yield link


def faulty_commands(page):
    for block in page.blocks:
        if block.language not in COMMAND_LANGUAGES and re.search(r"(?m)^(\$ |uavd(-sim)? \w|sudo |make )", block.text):
            yield f"{block.where}: this holds commands, so mark it as sh or console"
    for command in page.commands:
        if not (command.excuse or can_run(command)):
            yield f"{command.where}: `{command.text}` cannot be run; put <!-- not run: REASON --> before its block"
        words = [word for word in command.words if word != "sudo"]
        while words and re.match(r"[A-Z_]+=", words[0]):
            del words[0]
        if not is_understood(*words):
            yield f"{command.where}: `{command.text}` has an unknown command, target or option"


def is_understood(program="", *words):
    if program == "make":
        targets = re.findall(r"(?m)^([a-z-]+):", (REPOSITORY / "Makefile").read_text())
        return all(word in targets for word in words if "=" not in word)
    if program in PROGRAMS:
        try:
            cli.build_parser(program, "", *PROGRAMS[program], words).parse_args(words)
        except SystemExit as stop:
            return stop.code == 0
    return True


@each_page
def test_every_relative_link_and_anchor_resolves(page):
    assert list(broken_links(page)) == []


@each_page
def test_every_command_parses_and_is_either_run_or_excused(page):
    assert list(faulty_commands(page)) == []


@each_page
def test_every_example_of_settings_or_data_is_valid(page, tmp_path):
    for block in page.blocks:
        if block.language == "json":
            json.loads(block.text)
        elif block.language == "toml":
            tomllib.loads(block.text)
        elif block.language == "ini" and re.search(r"(?m)^UAVD_", block.text):
            (tmp_path / "example.env").write_text(block.text)
            variables = read_env_file(tmp_path / "example.env")
            load_settings(variables)
            assert setting_warnings(variables) == [], block.where


def test_these_checks_find_each_kind_of_fault(tmp_path):
    blocks = {
        "<!-- not run: it is slow -->\n```sh\nuavd-sim bench soak \\\n  --seed 7  # fine\n```": 0,
        "```sh\nsudo make install A=b\nA=b .venv/bin/uavd plan x.csv > out\n```": 0,
        "```sh\nuavd-sim bench soak\n```": 1,
        "<!-- not run: -->\n```sh\nuavd run\n```": 1,
        "<!-- not run: it is slow -->\n```console\n$ uavd-sim bench soak --sede 7\nuavd nonsense\n```": 1,
        "```sh\nsudo uavd chek\nmake tset\n```": 2,
        "```\nuavd status\n```": 1,
        "```sh\nuavd-sim bench soak\n```\n\n<!-- not run on this page: they take hours -->": 0,
    }
    for text, faults in blocks.items():
        (tmp_path / "page.md").write_text(text)
        assert len(list(faulty_commands(Page(tmp_path / "page.md")))) == faults, text
    links = "[a](#1-uavd-check) [b](page.md#1-uavd-check-1) [c](#gone) ![d](gone.png) [e](https://example.org/#x)"
    (tmp_path / "page.md").write_text(f"# 1. `uavd check`\n## 1. `uavd check`\n| x |\n|---|\n| {links} |\n")
    assert list(broken_links(Page(tmp_path / "page.md"))) == ["#gone", "gone.png"]
