import itertools

from experiments.bench.latency.page import latency_page
from tests.browser import DESKTOP, PHONE, browser, needs_chromium
from tests.experiments.bench.latency.reports import point, report


@needs_chromium
def test_the_page_fits_both_screens_and_shows_a_brokers_words_as_text(tmp_path):
    settings = itertools.product((10, 1000), (0, 1), (False, True))
    points = [point(n, 1.2 * n, meters=n, qos=qos, tls=tls) for n, qos, tls in settings]
    latency_page(report(*points, broker="<script>x</script>")).save(tmp_path / "page.html")
    with browser() as tab:
        for width in (DESKTOP, PHONE):
            tab.open(tmp_path / "page.html", width)
            assert tab.problems() == []
        assert tab.evaluate("document.querySelectorAll('svg').length") == 3
        assert "<script>x</script>" in tab.evaluate("document.body.innerText")


def test_one_point_without_a_floor_and_a_failure_without_points_are_drawn():
    assert "Bare floor" not in latency_page(report(point(3, floor=False))).html()
    assert "This run failed: it broke." in latency_page(report(failure="it broke")).html()


def test_a_loaded_machine_is_told_of_before_any_figure():
    def html(**facts):
        return latency_page(report(point(3), machine={"cores": 2} | facts)).html()

    for loaded in (html(load_at_start=1.9), html(load_at_start=0.1, cores_used_by_others=0.9)):
        assert loaded.index("The machine was loaded") < loaded.index("Median round trip")
    assert "was loaded" not in html(load_at_start=0.3, cores_used_by_others=0.05)
