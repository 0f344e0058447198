"""The manual: its commands and snippets run, and its links lead somewhere."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest
from support import BIN, ROOT, free_address

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run(command, folder):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "KNOLLS_NO_PLOTS": "1"}
    with (folder.parent / "said").open("w+") as said:
        options = {"stdin": subprocess.DEVNULL, "stdout": said, "stderr": said, "start_new_session": True}
        with subprocess.Popen(command, cwd=folder, env=environment, **options) as process:
            try:
                process.wait()
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        said.seek(0)
        assert process.returncode == 0, f"{command[-1]}\n{said.read()}"


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path):
    (folder := tmp_path / "work").mkdir()
    for language, code in BLOCK.findall(page.read_text().replace("tcp://127.0.0.1:5555", free_address())):
        run(["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code], folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []
