"""Runs the commands of the README and the manual, a page at a time, beside one simulated world (make test-docs)."""

import pytest

from tests.docs.pages import PAGES
from tests.docs.terminal import SHARED_WORLD, Terminal, can_run
from tests.sim.running_world import RunningWorld

pytestmark = [pytest.mark.docs, pytest.mark.timeout(900)]


def has_something_to_run(page):
    return any(not command.excuse for command in page.commands) or any(
        each.language == "python" for each in page.blocks
    )


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with RunningWorld(tmp_path_factory.mktemp("world"), *SHARED_WORLD[2:]) as world:
        yield world


@pytest.mark.parametrize("page", list(filter(has_something_to_run, PAGES)), ids=lambda page: page.name)
def test_the_commands_do_what_the_page_says(page, world, tmp_path):
    with Terminal(tmp_path, world) as terminal:
        for block in page.blocks:
            if block.file:
                (tmp_path / block.file).write_text(block.text)
        for block in page.blocks:
            if block.language == "python" and not block.excuse:
                terminal.run_python(block)
            for command in (each for each in block.commands if not each.excuse):
                print(f"{command.where}: {command.text}")
                assert can_run(command)
                terminal.run(command)
    # No page may leave the world in a state that would spoil another page's examples.
    status = world.status
    assert (status["state"], status["fleet"]["left_out"], status["counters"]["refused_messages"]) == ("active", {}, 0)
