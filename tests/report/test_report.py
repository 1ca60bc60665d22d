"""The report, in a real browser with no network."""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from command import RADHEAT
from helpers import ROOT, block, run, small, solve, triangles

import radheat_dolfinx as rh
from radheat_dolfinx.geometry.body import build_body
from radheat_dolfinx.report.document import report_of_folder, report_of_run
from radheat_dolfinx.report.raster import rasters

HOSTILE = "</script><script>window.ran=1</script>"
TAGGED = "<b>%{x}</b> {{7*7}} <img src=x>"
CASE = block(
    (6, 4),
    (0.03, 0.02),
    {"conductivity": "k", "heat_capacity": 1e5},
    parameters={
        "k": {"distribution": "uniform", "low": 0.5, "high": 1.5},
        "q": {"distribution": "normal", "mean": 2e4, "std": 2e3},
    },
    problem={"initial": 300},
    boundary={"xmin": {"flux": "q * (t < 30)"}, "xmax": {"convection": 50, "ambient": 300}},
    time={"end": 200, "step": 5, "order": 2},
    sampling={"samples": 64},
    accuracy={"estimate": ["time"]},
    output={"probes": {HOSTILE: (0, 0.01), TAGGED: (0.03, 0.01)}, "limits": {TAGGED: 420}},
)


@pytest.fixture(scope="module")
def browser():
    programs = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(programs, None)) is None:
        pytest.skip("the report is not tested in a browser: install Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser):
    """Opens a report. It may log nothing, and ask for nothing but itself."""
    context, faults = browser.new_context(offline=True), []

    def open_(path):
        page, own = context.new_page(), (path.as_uri(), "data:", "blob:")
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        page.wait_for_selector(".plane image", state="attached")
        return page

    yield open_
    context.close()
    assert faults == []


def sections(page):
    return page.eval_on_selector_all("section", "all => all.map(section => section.id)")


def picture(page):
    return np.array(page.eval_on_selector(".plane", "plane => plane.data[0].z"), float)


@pytest.mark.slow
def test_the_report_of_a_run(opened, tmp_path):
    result = solve(CASE, tmp_path, plots=True)
    page, summary = (
        opened(tmp_path / "report.html"),
        json.loads((tmp_path / "summary.json").read_text()),
    )
    assert sections(page) == [
        "answer",
        "budget",
        "probes",
        "peaks",
        "sensitivity",
        "fields",
        "balance",
        "case",
    ]
    sentence = page.inner_text(".answer")
    value, _, error, unit = sentence.split("” is ")[1].split()[:4]
    assert float(error) == pytest.approx(summary["errors"][TAGGED]["peak"]["total"], rel=0.05)
    assert abs(float(value) - summary["probes"][TAGGED]["peak"]["mean"]) < 0.05 * float(error)
    chance = float(sentence.split("420 K is ")[1].split()[0]) / 100
    assert 0 < chance == pytest.approx(summary["exceedance"][TAGGED]["probability"], rel=0.05)
    assert unit == "K," and "leaves out the mesh" in page.inner_text("#answer")

    assert TAGGED in sentence and HOSTILE in page.inner_text("#budget table")
    assert page.evaluate("window.ran") is None and not page.query_selector("img")
    assert page.text_content("#probes .legendtext").startswith(TAGGED[:20])
    curve = page.eval_on_selector("#probes .chart", "chart => [...chart._fullData[2].y]")
    np.testing.assert_allclose(curve, result.probes[TAGGED].mean)
    page.hover("#probes .nsewdrag", force=True)
    assert f"{result.probes[TAGGED].mean[20]:.6g}" in page.text_content("#probes .hoverlayer")

    for index in (len(result.times) - 1, 2):
        page.fill("#time", str(index))
        assert page.inner_text("#when") == f"t = {result.times[index]:g} s"
        assert abs(picture(page).max() - result.mean[index].max()) < 0.01 * np.ptp(
            result.mean[index]
        )
    page.select_option("#layer", label="standard deviation (K)")
    assert picture(page).max() == pytest.approx(result.std[2].max(), rel=0.01)
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")


@pytest.mark.slow
def test_a_result_of_the_first_release(opened, tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format1/compressed", tmp_path / "old")
    assert run([*RADHEAT, "report", folder])[0] == f"{folder / 'report.html'}\n"
    page = opened(folder / "report.html")
    assert sections(page) == ["answer", "probes", "fields", "balance", "case"]
    assert "covers the sampling." in page.inner_text("#answer") and "1.0.0" in page.inner_text(
        "#case"
    )


@pytest.mark.slow
def test_the_report_of_a_conductivity(opened, tmp_path):
    layers = np.arange(4)[:, None, None] % 2 * np.ones((4, 3, 3), int)
    materials = {"a": {"phase": 0, "conductivity": 1}, "b": {"phase": 1, "conductivity": 3}}
    case = rh.Case(geometry=rh.Image(array=layers, voxel_size=1e-6), materials=materials)
    rh.conductivity(case, tmp_path, progress=False)
    page = opened(tmp_path / "report.html")
    assert (
        sections(page) == ["answer", "fields", "case"]
        and len(page.query_selector_all(".plane")) == 3
    )
    assert "2 W/(m K) along x" in page.inner_text(
        ".answer"
    ) and "1.5 W/(m K) along z" in page.inner_text(".answer")
    assert page.eval_on_selector("img", "picture => picture.naturalWidth") > 0


@pytest.mark.parametrize("size", [(2, 1), (2, 1, 3)])
@pytest.mark.parametrize("simplices", [False, True])
def test_pixels_hold_the_field_that_is_there(size, simplices):
    case = block((3,) * len(size), size)
    body = build_body(
        case.replace(geometry=triangles((3,) * len(size), size)) if simplices else case
    )
    slopes = np.array([1.0, 10, 100])[: len(size)]
    for plane in rasters(body.domain, body.properties.material, 900):
        x, y = np.meshgrid(*plane.centres)
        exact = slopes[plane.axes[0]] * x + slopes[plane.axes[1]] * y
        exact += plane.level * slopes[3 - sum(plane.axes)] if plane.level else 0
        np.testing.assert_allclose(plane(body.domain.points @ slopes, False), exact, 1e-5)


@pytest.mark.slow
def test_it_stays_small_and_keeps_a_spike(tmp_path):
    random = np.random.RandomState(0)
    image = rh.Image(array=random.randint(2, size=(70, 70)), size=(1, 1))
    result = solve(small(geometry=image))
    times, noise = np.linspace(0, 1, 200_000), random.rand(200_000)
    noise[123_456] = 7.654321
    probe = replace(
        result.probes["centre"],
        times=times,
        mean=noise,
        quantiles={5: noise[::-1], 50: noise, 95: np.roll(noise, 77)},
    )
    names = [f"{index}{'<' * 500}" for index in range(3000)]
    summary = result.summary | {
        key: dict.fromkeys(names, result.summary[key]["centre"])
        for key in ("probes", "errors", "largest_error")
    }
    more = {"more": dict.fromkeys(names, "<"), "output": {"probes": dict.fromkeys(names, (0, 0))}}
    summary |= {"warnings": names, "case": summary["case"] | more}
    fields = random.rand(300, len(result.points))
    huge = replace(
        result,
        times=np.arange(300.0),
        mean=fields,
        std=fields,
        probes=dict.fromkeys(names, probe),
        summary=summary,
    )
    path = report_of_run(huge, tmp_path)
    assert path.stat().st_size < 10e6 and "7.654321" in path.read_text().replace("\\", "")


def test_it_replaces_no_file_of_the_users_and_goes_stale_with_its_result(tmp_path):
    case, path = block(boundary={"all": {"temperature": 1}}, output={}), tmp_path / "report.html"
    solve(case, tmp_path)
    assert (
        "highest mean temperature in the saved fields is 1."
        in report_of_folder(tmp_path).read_text()
    )
    solve(case, tmp_path)
    assert not path.exists()
    path.write_text("mine")
    solve(case, tmp_path)
    with pytest.raises(rh.CaseError, match="not a report of ours"):
        report_of_folder(tmp_path)
    assert path.read_text() == "mine"
    with pytest.raises(rh.CaseError, match="no finished result"):
        report_of_folder(tmp_path / "absent")


def test_a_notebook_gets_the_short_form():
    text = solve(CASE.replace(sampling={"samples": 4}))._repr_html_()
    assert (
        "&lt;script&gt;" in text and "<script" not in text and "chance that it passes 420 K" in text
    )


@pytest.mark.slow
def test_a_comparison_is_drawn(tmp_path):
    results = (solve(small(cells=6, sampling={"samples": count})) for count in (2, 3))
    assert rh.plot_comparison(*results, tmp_path / "a.png") and (tmp_path / "a.png").exists()


@pytest.mark.slow
def test_a_run_with_no_pictures_loads_nothing_to_draw_or_read_with():
    script = """import sys, radheat_dolfinx as rh
rh.solve(rh.example("plate"), progress=False)
print(*sys.modules)"""
    heavy = {"jinja2", "matplotlib", "meshio", "PIL", "plotly", "pyvista", "tifffile"}
    assert not heavy & set(run([sys.executable, "-c", script])[0].split())
