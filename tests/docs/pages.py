"""Reads the README and the manual: their links, headings, and the commands in their code blocks.

A comment on the line before a block says how to treat it:

    <!-- not run: REASON -->                 its commands are only parsed
    <!-- not run on this page: REASON -->    the same for every block of the page, wherever the comment stands
    <!-- file: NAME -->                      the block is a file that the page's commands use
"""

import re
import shlex
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from markdown_it import MarkdownIt

REPOSITORY = Path(__file__).resolve().parents[2]
COMMAND_LANGUAGES = ("sh", "bash", "shell", "console")

# These are excused wherever they stand, so that the other commands of their block still run.
ALWAYS_EXCUSED = {
    r"(sudo|sudoedit) ": "it needs root, and would change this computer",
    r"make ": "it installs or tests, which .ci/run does itself",
    r"(pip install|git) ": "it fetches or installs, which `make check-wheel` tries",
    r"\. \.venv/bin/activate$": "the tests' environment is active already",
}


@dataclass(frozen=True)
class Command:
    where: str
    text: str
    shown: tuple[str, ...]
    """The output that the page shows for it."""
    block_excuse: str | None

    @cached_property
    def words(self):
        """From the program's name on, without variables before it, and without a redirection or comment after it."""
        lexer = shlex.shlex(self.text, posix=True, punctuation_chars=";|&")
        lexer.whitespace_split = True
        words = []
        for word in lexer:
            if word in (">", ">>", "<", "|", ";", "&", "&&", "||"):
                break
            if words or not re.match(r"[A-Z_]+=", word):
                words.append(word if words else word.removeprefix(".venv/bin/"))
        return words

    @property
    def excuse(self):
        plain = " ".join(self.words)
        return self.block_excuse or next((why for start, why in ALWAYS_EXCUSED.items() if re.match(start, plain)), None)

    @property
    def exit_code(self):
        """A degraded plan is the one failure that the manual shows on purpose."""
        return 3 if any(re.match(r"Status +degraded", line) for line in self.shown) else 0


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    text: str
    file: str | None
    excuse: str | None

    @property
    def where(self):
        return f"{self.page}:{self.line}"

    @property
    def commands(self):
        if self.language not in COMMAND_LANGUAGES:
            return []
        found = []
        for line in self.text.replace("\\\n", " ").splitlines():
            if self.language == "console" and not line.startswith("$ "):
                assert found, f"{self.where}: a console block begins with a command after '$ '"
                found[-1][1].append(line)
            elif line.strip() and not line.lstrip().startswith("#"):
                found.append((line.removeprefix("$ ").strip(), []))
        return [Command(self.where, text, tuple(shown), self.excuse) for text, shown in found]


class Page:
    def __init__(self, path):
        self.path, self.text = path, path.read_text()
        self.name = str(path.relative_to(REPOSITORY)) if path.is_relative_to(REPOSITORY) else path.name
        self._tokens = MarkdownIt("commonmark").enable("table").parse(self.text)

    @property
    def blocks(self):
        comments = [token.content if token.type == "html_block" else "" for token in self._tokens]
        whole_page = _remark("not run on this page", "".join(comments))
        return [
            Block(
                self.name,
                token.map[0] + 1,
                token.info.strip(),
                token.content,
                _remark("file", before),
                _remark("not run", before) or whole_page,
            )
            for before, token in zip(["", *comments], self._tokens, strict=False)
            if token.type in ("fence", "code_block")
        ]

    @property
    def commands(self):
        return [command for block in self.blocks for command in block.commands]

    @property
    def anchors(self):
        """As GitHub makes them from the headings."""
        found = []
        for opening, heading in zip(self._tokens, self._tokens[1:], strict=False):
            if opening.type == "heading_open":
                text = "".join(part.content for part in heading.children if part.type in ("text", "code_inline"))
                found.append(re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-"))
        return {f"{name}-{n}" if (n := found[:index].count(name)) else name for index, name in enumerate(found)}

    @property
    def links(self):
        parts = [part for token in self._tokens for part in token.children or ()]
        return [part.attrs.get("href") or part.attrs["src"] for part in parts if part.type in ("link_open", "image")]


def _remark(kind, comments):
    found = re.search(rf"<!-- *{kind}: *(\w.*?) *-->", comments, re.DOTALL)
    return found and found[1]


PAGES = [Page(path) for path in (REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").rglob("*.md")))]
