"""Every command and code block of the pages that teach is run, and every link is followed."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, chdir
from pathlib import Path
from urllib.request import urlopen

import pytest
from matplotlib import pyplot

import popcube
from popcube.cli.main import main

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
HOW_TO = [
    *sorted(DOCS.glob("how-to/*.md")),
    *(DOCS / f"{n}.md" for n in ("local-knowledge", "qgis")),
]


def follow(page, folder, monkeypatch):
    """Do what the page says, in order. Returns the folder that its reader ends in."""
    text, names, addresses = page.read_text(encoding="utf-8"), {}, {}
    with chdir(folder), ExitStack() as running:
        serve = popcube.api.serve.serve

        def serve_and_go_on(source, *, port=None, open_browser=False, **options):
            service = running.enter_context(serve(source, port=0, background=True, **options))
            addresses["http://127.0.0.1:8000"] = service.url.rstrip("/")
            assert urlopen(f"{service.url.rstrip('/')}/collections").status == 200

        monkeypatch.setattr("popcube.api.serve.serve", serve_and_go_on)
        for block in BLOCK.finditer(text):
            kind, body = block.groups()
            if kind == "sh":
                for line in body.replace("\\\n", " ").splitlines():
                    command(shlex.split(line, comments=True), running)
            elif kind == "python":
                for written, real in addresses.items():
                    body = body.replace(written, real)
                exec(compile(body, str(page), "exec"), names)
            elif kind != "text":
                name = re.findall(rf"`([\w./-]+\.{kind})`", text[: block.start()])[-1]
                adds = "Add these lines" in text[: block.start()].rstrip().rpartition("\n\n")[2]
                with Path(name).open("a" if adds else "w", encoding="utf-8") as file:
                    file.write(body)
        return Path.cwd()


def command(words, running):
    if words[:1] == ["cd"]:
        running.enter_context(chdir(words[1]))
    elif words:
        assert words[0] == "popcube"
        with pytest.raises(SystemExit) as stop:
            main(words[1:])
        assert not stop.value.code, shlex.join(words)


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The folder as the tutorial leaves it."""
    assert popcube.serve
    with pytest.MonkeyPatch.context() as monkeypatch:
        return follow(DOCS / "tutorial.md", tmp_path_factory.mktemp("tutorial"), monkeypatch)


def test_the_tutorial_gives_the_figures_that_it_prints(tutorial):
    totals = json.loads((tutorial / "out/census/run.json").read_bytes())["totals"]
    assert f"{totals['2020']:,} people in 2020" in (DOCS / "tutorial.md").read_text("utf-8")
    tidy, untidy = (popcube.ingest(tutorial / f"census.{kind}") for kind in ("csv", "xlsx"))
    assert (tidy["population"].values == untidy["population"].values).all()


@pytest.mark.parametrize("page", [*HOW_TO, DOCS / "python.md"], ids=lambda page: page.stem)
def test_a_how_to_page_works_after_the_tutorial(page, tutorial, tmp_path, monkeypatch):
    folder = shutil.copytree(tutorial, tmp_path / "example")
    assert follow(page, folder, monkeypatch) == folder


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((DOCS / "notebook.ipynb").read_bytes())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    pyplot.close("all")
    assert names["by_region"].loc["Halemba", 2030] == 2_297_400


def test_the_reference_is_that_of_the_code():
    script = runpy.run_path(str(ROOT / "scripts/make_reference.py"))
    written = (DOCS / "reference/python.md").read_text("utf-8")
    assert written == script["calls"](), "run `make docs`"
    flags = [
        set(re.findall(r"(?<=\s)--[a-z][a-z-]*(?=[ ,])", text))
        for text in (script["commands"](), (DOCS / "reference/commands.md").read_text("utf-8"))
    ]
    assert flags[0] == flags[1], "run `make docs`"


def test_the_site_builds_with_no_broken_link(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(build, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    outside = r'<(?:script|img|link rel="stylesheet")[^>]*(?:src|href)="(?:https?:)?//'
    assert not re.search(outside, (tmp_path / "tutorial.html").read_text("utf-8"))


def test_the_readme_links_to_files_that_exist():
    links = re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links and [link for link in links if not (ROOT / link).exists()] == []
