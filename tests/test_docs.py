import re
from pathlib import Path

import pytest

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/analysis.md"])
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (TOP / page).read_text(), re.DOTALL)
    exec(compile("\n".join(blocks), page, "exec"), {})
    assert list(tmp_path.glob("*.zarr"))


def test_the_readme_shows_what_quickstart_prints(cli):
    shown = (TOP / "README.md").read_text().split("```\n")[3]
    assert cli("run", "quickstart")[1].startswith(shown)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    links = {
        page: {
            (page.parent / link).resolve()
            for link in re.findall(r"\]\(([\w./-]+)[)#]", page.read_text())
        }
        for page in PAGES
    }
    assert [link for found in links.values() for link in found if not link.exists()] == []
    assert set(PAGES[1:]) <= links[PAGES[0]]
