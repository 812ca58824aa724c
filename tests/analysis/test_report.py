"""The report: what it says, where its files go, and how it looks in a browser."""

import contextlib
import io
import shutil
from pathlib import Path

import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.report.answer import answer

import nsptgen
from tests.analysis.commands import TABLE, summary
from tests.analysis.printable import assert_embedded_vectors
from tests.helpers import DATA, assert_refused, call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


@pytest.fixture(scope="module")
def report(runs, tmp_path_factory):
    """The page, and what went to standard error."""
    odd = tmp_path_factory.mktemp("copy") / f"<b>{'long' * 40}.h5"
    shutil.copy(runs / "L4-0.02.h5", odd)
    page = tmp_path_factory.mktemp("report") / "my #1 report.html"
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        assert main(["report", str(runs), str(odd), "--tau", "20:", "--out", str(page)]) == 0
    return page, errors.getvalue()


def test_it_opens_with_the_answer_and_says_what_made_it(report, runs):
    (fit,) = nsptgen.fit(nsptgen.load(runs, tau="20:"))
    last, html = fit.coefficients[-1], report[0].read_text(encoding="utf-8")
    parts = [
        with_error(last.value, last.error),
        "Valid fit",
        f"{last.extrapolated:.0%} of",
        "Null test: The high orders",
        "as a prior",
        "<table",
        'class="warnings"',
        "<img",
        f"nsptgen {fit.provenance.version}: nsptgen report",
        "cuts: tau = 20:",
    ]
    assert sorted(parts, key=html.index) == parts
    assert "&lt;sub" not in html


def test_the_answer_names_the_orders_without_a_signal():
    (fit,) = nsptgen.fit(nsptgen.load("example:twisted"))
    faint = [c.n for c in fit.coefficients if c.error > abs(c.value) / 3]
    assert 1 < faint[0] < faint[-1] == 20
    assert f"of zero for n = {str(faint)[1:-1]}," in " ".join(answer(fit, None).caveats)


def test_it_shows_progress_and_leaves_one_folder(report):
    page, errors = report
    assert "100%" in errors
    folder = page.with_name("my #1 report-files")
    assert sorted(page.parent.iterdir()) == [folder, page]
    assert {file.suffix for file in folder.iterdir()} == {".pdf", ".csv"}
    for file in folder.glob("*.pdf"):
        assert_embedded_vectors(file.read_bytes())


@pytest.mark.slow
@pytest.mark.browser
@pytest.mark.parametrize("width", [1280, 360])
def test_it_reads_in_a_browser(report, tmp_path, width):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    alone = Path(shutil.copy(report[0], tmp_path))  # Without its folder.
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        tab = browser.new_page(viewport={"width": width, "height": 740}, offline=True)
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", complaints.append)
        tab.goto(alone.as_uri())
        answer = tab.get_by_text("Null test: The high").bounding_box()
        assert answer["y"] + answer["height"] < 740
        for closed in tab.locator("details:not([open]) > summary").element_handles():
            closed.click()
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        images = tab.evaluate("[...document.images].map(i => [i.naturalWidth, i.width])")
        assert len(images) > 8
        assert all(shown >= natural > 0 for natural, shown in images)
        tab.goto(report[0].as_uri())
        links = tab.evaluate("[...document.links].filter(a => !a.hash).map(a => a.href)")
        browser.close()
    assert [url for url in requests if url[:5] != "data:"] == [alone.as_uri(), report[0].as_uri()]
    assert complaints == []
    assert sorted(links) == sorted(file.as_uri() for file in report[0].parent.glob("*/*"))


def test_a_second_report_removes_only_its_own_outdated_files(here, capsys):
    assert call(main, capsys, "report", "a.h5", "--out", "r.html").returncode == 0
    edited, mine = Path("r-files/N2-unitarity.pdf"), Path("r-files/notes.txt")
    edited.write_bytes(edited.read_bytes() + b"%")
    mine.write_text("mine")
    Path("t.csv").write_text("\n".join(TABLE.splitlines()[:3]))
    assert call(main, capsys, "report", "t.csv", "--out", "r.html").returncode == 0
    left = {file.name for file in Path("r-files").iterdir()}
    tables = {"means.csv", "zero-step.csv", "provenance.csv"}
    assert left == {edited.name, mine.name, "N3-step-size.pdf", *tables}
    assert "no result in infinite volume" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_loose_files_of_an_older_report_stay_and_block_nothing(tmp_path, capsys):
    shutil.copy(DATA / "format-1-reduced.json", tmp_path)
    expected = summary(capsys, tmp_path)[0]
    loose = {
        "r-means.csv": (DATA / "format-1-table.csv").read_bytes(),
        "r-zero-step.csv": b"series,L,n,value,statistical,systematic\nN=2,4x3,1,0.1,0.1,0.1\n",
        "r-ratios.pdf": b"%PDF-1.4 /Creator (Matplotlib)",
    }
    for name, content in loose.items():
        (tmp_path / name).write_bytes(content)
    (page := tmp_path / "r.html").write_text("<!DOCTYPE html><title>nsptgen report</title></html>")
    for _ in range(2):
        assert call(main, capsys, "report", tmp_path, "--out", page).returncode == 0
    found, warnings = summary(capsys, tmp_path)
    assert found == expected
    assert "r-files/*.pdf" in warnings
    assert {name: (tmp_path / name).read_bytes() for name in loose} == loose


def test_a_report_without_a_place_is_refused_at_once(here, capsys):
    Path("r-files").write_text("mine")
    assert_refused(call(main, capsys, "report", "a.h5", "--out", "r.html"), "r-files has the name")
    assert_refused(call(main, capsys, "report", "a.h5", "--out", "no/r.html"), "no folder no")
    assert Path("r-files").read_text() == "mine"
