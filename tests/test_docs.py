"""The docs' commands are ones that `railmpc` takes, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from railmpc_cli.main import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def commands(page):
    for block in re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("railmpc "):
                yield shlex.split(line.partition(" > ")[0], comments=True)[1:]


def test_the_commands_parse_and_none_overwrites_an_earlier_one():
    parsed = [build_parser().parse_args(words) for page in PAGES for words in commands(page)]
    outputs = [args.out for args in parsed if getattr(args, "out", None)]
    assert outputs
    assert len(set(outputs)) == len(outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
