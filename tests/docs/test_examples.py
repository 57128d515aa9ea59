"""Run the manual's examples, and every study file in its quick setting."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from segflow.cli import build_parser
from segflow.discovery.registry import catalogue
from segflow.study import run_study

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PACKAGE = DOCS / "examples" / "segflow-cooling"


def blocks(page):
    for language, body in re.findall(r"(?ms)^```(\w+)[^\n]*\n(.*?)^```", page.read_text()):
        body = re.sub(r'--8<-- "(.+)"', lambda match: (DOCS / match[1]).read_text(), body)
        yield language, re.sub(r"(minutes[ =])\d+", r"\g<1>0.04", body)


def name_of(page):
    return str(page.relative_to(ROOT))


def has_examples(page):
    return any(language in ("python", "sh", "bash") for language, _ in blocks(page))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_has_a_title_live_links_and_no_block_that_escapes_the_tests(page):
    text = page.read_text()
    assert text.startswith("# ")
    languages = re.findall(r"(?ms)^```(\w*)[^\n]*\n.*?^```", text)
    assert set(languages) <= {"python", "sh", "bash", "toml", "text"}
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    if page.parent != ROOT:
        assert str(page.relative_to(DOCS)) in (ROOT / "mkdocs.yml").read_text()


@pytest.fixture
def tutorial_package(tmp_path, monkeypatch):
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    install += ["--no-build-isolation", "--target", tmp_path / "site", PACKAGE]
    subprocess.run(install, check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    catalogue.cache_clear()


@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name_of)
def test_the_examples_of_a_page_run(page, cli, tmp_path, request):
    for example in (DOCS / "examples").glob("*.*"):
        shutil.copy(example, tmp_path)
    namespace = {"__name__": "example"}
    for language, body in blocks(page):
        if language == "python":
            exec(compile(body, str(page), "exec"), namespace)
        for command, *arguments in map(
            shlex.split, body.splitlines() * (language in ("sh", "bash"))
        ):
            if language == "sh":
                outcome = cli(*arguments)
                assert (command, outcome.status) == ("segflow", 0), outcome.out + outcome.err
            elif command == "segflow":
                build_parser(arguments[0]).parse_args(arguments)
            elif arguments[-1].endswith(PACKAGE.name):
                request.getfixturevalue("tutorial_package")


def test_the_tutorials_models_are_short():
    assert len((PACKAGE / "src/segflow_cooling/model.py").read_text().splitlines()) <= 30
    assert len((PACKAGE / "src/segflow_cooling/gru.py").read_text().splitlines()) <= 40


def test_the_walk_through_shows_what_the_command_prints(cli):
    shutil.copy(DOCS / "examples" / "reactor.csv", ".")
    outcome = cli("segment", "reactor.csv")
    _, read, table = (body for kind, body in blocks(DOCS / "spreadsheet.md") if kind == "text")
    assert read == outcome.err and outcome.out.startswith(table)


@pytest.mark.parametrize("study", sorted(DOCS.glob("studies/*.toml")), ids=lambda path: path.stem)
def test_study_file(study, cli, tmp_path, request, monkeypatch):
    if "characters" in study.name:
        monkeypatch.setenv("SEGFLOW_CHARACTERS", str(request.getfixturevalue("shared_data")))
    assert cli("study", study, "--dry-run").status == 0
    assert run_study(study, tmp_path, quick=True).failures["error"].tolist() == []
