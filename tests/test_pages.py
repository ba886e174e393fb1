"""The built book, in a real browser, from files and with no network."""

import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from chapter_runner import ROOT
from playwright.sync_api import sync_playwright

pytestmark = pytest.mark.browser
HTML = ROOT / "_build" / "html"


def listed(entry):
    yield from [entry[key] for key in ("root", "file") if key in entry]
    for child in entry.get("parts", []) + entry.get("chapters", []) + entry.get("sections", []):
        yield from listed(child)


PROSE = """() => {
    const article = document.querySelector("article.bd-article").cloneNode(true);
    article.querySelectorAll("pre, code, .sig, mjx-container, style").forEach(n => n.remove());
    return article.textContent;
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    assert path, "install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.mark.parametrize(
    "name", list(listed(yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))))
)
def test_a_page_renders_offline_and_its_links_resolve(browser, name):
    page, requests = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((HTML / f"{name}.html").as_uri())
    if page.locator(".math").count():
        page.wait_for_function("window.MathJax?.startup?.promise")
        page.evaluate("MathJax.startup.promise.then(() => true)")
    assert [url for url in requests if urlsplit(url).scheme not in ("file", "data")] == []

    assert page.locator(".math:not(:has(mjx-container)), mjx-merror").all_text_contents() == []
    assert page.locator("mjx-container [style*='color: red']").count() == 0  # unknown commands
    left_ends = "all => all.map(formula => formula.getBoundingClientRect().left)"
    assert min(page.eval_on_selector_all("div.math mjx-math", left_ends), default=0) >= 0
    prose = page.evaluate(PROSE)
    for raw in ("$", "\\", "**", "np.float64", "np.int64", "{ref}", "{doc}"):
        assert raw not in prose, prose[max(prose.find(raw) - 60, 0) :][:120]
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    pictures = page.eval_on_selector_all(
        "article img", "all => all.map(i => [i.alt, i.naturalWidth])"
    )
    assert [
        alt for alt, width in pictures if len(alt) < 20 or alt.endswith(".png") or not width
    ] == []

    links = set(page.eval_on_selector_all("a[href]", "all => all.map(link => link.href)"))
    for link in map(urlsplit, links):
        if link.scheme == "file":
            target = Path(unquote(link.path))
            assert target.is_file(), link.geturl()
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text(
                "utf-8"
            )
    if "other_parameters:" in (ROOT / f"{name}.md").read_text("utf-8") and name.startswith(
        "chapters"
    ):
        [download] = {link for link in links if link.endswith(f"{name}.ipynb")}
        assert '"output_type"' in Path(unquote(urlsplit(download).path)).read_text("utf-8")
    page.set_viewport_size({"width": 1280, "height": 800})
    cut_off = "all => all.filter(p => p.scrollWidth > p.clientWidth + 2).map(p => p.textContent)"
    assert (
        page.eval_on_selector_all("div.cell > div.cell_input pre, div.math mjx-container", cut_off)
        == []
    )
    assert page.locator("article img[src^='data:']").count() == 0  # figures are real images
    page.close()
