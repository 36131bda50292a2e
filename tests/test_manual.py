"""The README and the manual. `make manual` runs their code, and `make test` only reads them."""

import os
import re
import tomllib
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pages
import pytest
from pages import DOCS, PAGES, ROOT

import spde_sphere as ss

each_page = pytest.mark.parametrize("page", PAGES, ids=[page.relative_to(ROOT).as_posix() for page in PAGES])


def text_of(path):
    return path.read_text(encoding="utf-8")


def needs_real_data(page):
    known = set(re.findall(r"^\| (`.*?`) \|", text_of(DOCS / "data.md"), re.MULTILINE))
    files = re.findall(r"`(.+?)`", " ".join(known))
    return any(name in block.code for block in pages.blocks(page) for name in files)


@pytest.mark.manual
@pytest.mark.filterwarnings("ignore:OpenGL is missing")
@each_page
def test_the_code_runs_without_a_warning(page, tmp_path, request):
    pages.furnish(tmp_path, request.getfixturevalue("real") if needs_real_data(page) else None)
    try:
        for _, printed in pages.run(page, tmp_path):
            assert not re.search(r"warning:(?!.* rows with an empty)", printed, re.IGNORECASE)  # real tables have gaps
    finally:
        plt.close("all")
    if page.parent.name == "tutorials":
        shown = [Path(link).stem for link in re.findall(r"!\[.*?\]\((.+?)\)", text_of(page), re.DOTALL)]
        assert shown and all((tmp_path / f"{name}.png").is_file() for name in shown)


def test_a_faulty_page_fails(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nsize = 2\n```\n\n```python\nprint(size)\n```\n\n```sh\nmake test\necho here\n```\n")
    assert [printed for _, printed in pages.run(page, tmp_path)] == ["", "2\n", "here\n"]
    for code, error in {"python\nundefined": NameError, "sh\nfalse | true\ntrue": RuntimeError}.items():
        page.write_text(f"- A list:\n\n  ```{code}\n  ```\n")
        with pytest.raises(error):
            list(pages.run(page, tmp_path))


@each_page
def test_no_block_escapes_by_its_language(page):
    assert {block.language for block in pages.blocks(page)} <= {"python", "sh", "text"}
    assert text_of(page).count("```") == 2 * len(pages.blocks(page))


def test_commands_that_install_or_build_are_those_of_the_ci_script():
    script = [line.split() for line in text_of(ROOT / ".ci" / "run").splitlines()]
    made = {target for words in script if words[:1] == ["make"] for target in words[1:]}
    extras = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]["optional-dependencies"]
    installed = {"dev", "cholmod"}  # by `make test`, with those that they name in turn
    for name in ("dev", "demo"):
        installed.update(*(found.split(",") for found in re.findall(r"spde_sphere\[(.+?)\]", " ".join(extras[name]))))
    commands = {command for page in PAGES for block in pages.blocks(page) for command in block.setup_commands}
    assert {"make demo", "make test"} <= commands
    for command in commands:
        if command.startswith("make"):
            assert set(command.split()[1:]) <= made, command
        else:
            found = re.fullmatch(r'pip install (?:-e )?"\.\[(.+)\]"', command)
            assert found and set(found[1].split(",")) <= installed & set(extras), command


@each_page
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", re.sub(r"(?s)```.*?```|`[^`\n]*`", "", text_of(page)))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_example_is_in_the_gallery_and_is_tested():
    gallery, tests = text_of(DOCS / "gallery.md"), text_of(ROOT / "tests" / "test_examples.py")
    for path in (ROOT / "examples").glob("[a-z]*.py"):
        assert f"images/{path.stem}.webp" in gallery and f'("{path.stem}"' in tests, path.name


def test_pictures_are_all_shown_and_total_under_three_megabytes():
    pictures = list((DOCS / "images").iterdir())
    manual = "".join(map(text_of, PAGES))
    assert [path.name for path in pictures if f"images/{path.name}" not in manual] == []
    assert sum(map(os.path.getsize, pictures)) < 3e6


def test_each_limit_raises_the_error_that_the_manual_names():
    def many(count, **errors):
        return ss.PointData(x=np.arange(count), y=0.0, values=1.0, sigma=1.0, **errors)

    dense = ss.Exponential(scale=1.0)
    biased = many(20_001, bias=ss.GroupBias(np.arange(20_001) % 2, 1.0))
    beyond = {
        "Icosphere level": lambda: ss.icosphere(11),
        "Vertices of `mesh_for` with a `spacing`": lambda: ss.mesh_for(many(300), spacing=1e-3),
        "Cells of a `Grid`": lambda: ss.Grid.regular(0.04),
        "Nodes of a dense prior": lambda: ss.Prior(ss.nodes(x=np.arange(20_001), y=0.0), dense),
        "Data with no mesh that cannot be kriged by neighbours": lambda: ss.Prior(ss.Plane(), dense).condition(biased),
        "An ensemble": lambda: ss.Prior(ss.icosphere(2), dense).sample(10**12),
        "Condition number of a factored precision": lambda: ss.Prior(ss.icosphere(4), ss.Matern(range=1e5, nu=4.0)).std,
    }
    limits = dict(re.findall(r"^\| (.+?) \| .+ \| `(\w+Error)` \|$", text_of(DOCS / "conventions.md"), re.MULTILINE))
    assert set(limits) == set(beyond)
    for what, call in beyond.items():
        with pytest.raises(ss.InputError) as caught, mock.patch("spde_sphere.automatic.meshes._LIMIT", 1000):
            call()
        assert caught.type.__name__ == limits[what]
