import io
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageFilter

from netfilter.report.drawing.chart import Axis, Chart, Look, Panel, Series, look_of
from netfilter.report.drawing.layout import lay_out
from netfilter.report.drawing.pdf import as_pdf
from netfilter.report.drawing.raster import DPI, as_image
from netfilter.report.drawing.shapes import Dots, Lines, Text, length
from netfilter.report.drawing.svg import as_svg

RED = "#ff0000"


def drawn(*series, **axes):
    return lay_out(Chart("name", "", "", [Panel(series, **axes)]), 252, 8)


def of_kind(drawing, kind):
    return [shape for shape in drawing.shapes if isinstance(shape, kind)]


def red_paths(drawing):
    return [
        path for lines in of_kind(drawing, Lines) if lines.colour == RED for path in lines.paths
    ]


@pytest.mark.parametrize(
    ("values", "is_log"),
    [([0.1, 1, 10], True), ([-20, 0, 20], False), ([0.996, 0.998, 1], False), ([20, 22, 24], True)],
)
def test_a_point_lies_level_with_the_label_of_its_value(values, is_log):
    dots = Series("", np.arange(3), np.array(values), Look(RED, "o", width=0))
    drawing = drawn(dots, y=Axis(log=is_log))
    labels = {
        float(text.text.replace("−", "-")): text.y - 0.36 * text.size
        for text in of_kind(drawing, Text)
        if text.anchor == "end"
    }
    heights = of_kind(drawing, Dots)[0].centres[:, 1]
    np.testing.assert_allclose(heights, [labels[value] for value in values], atol=1e-6)
    assert heights[0] > heights[1] > heights[2]


def test_a_line_is_cut_at_the_limits_and_broken_at_a_gap():
    line = Series("", np.arange(7.0), np.array([0, 4, 0, 1, np.nan, 1, 0]), Look(RED))
    paths = red_paths(drawn(line, x=Axis(limits=(0, 6)), y=Axis(limits=(0, 2))))
    origin, units = paths[0][0], np.array([paths[2][-1, 0], paths[0][1, 1]]) - paths[0][0]
    values = [((path - origin) / units * [6, 2]).round(9).tolist() for path in paths]
    assert values == [[[0, 0], [0.5, 2]], [[1.5, 2], [2, 0], [3, 1]], [[5, 1], [6, 0]]]


def test_a_long_line_is_thinned_and_keeps_its_spike(rng):
    values = rng.random(200_000)
    values[123_456] = 9
    steps = np.arange(len(values))
    (path,) = red_paths(drawn(Series("", steps, values, Look(RED))))
    (ends,) = red_paths(drawn(Series("", steps[[0, -1]], np.array([values.min(), 9]), Look(RED))))
    assert len(path) < 2000
    assert path[:, 1].min() == pytest.approx(ends[:, 1].min())


@pytest.mark.parametrize("value", [0.0, 3.0, 1e-300, 1e300, np.nan, np.inf])
@pytest.mark.parametrize("is_log", [False, True])
def test_any_lone_value_can_be_drawn(value, is_log):
    one = np.array([value])
    svg = as_svg(drawn(Series("a", one, one, look_of(0), one, one, "bars"), y=Axis(log=is_log)))
    assert b"nan" not in svg
    assert b"inf" not in svg


def test_long_and_odd_names_stay_text_inside_the_drawing():
    names = ["<b>&\x00\n", "x" * 500, "a-long-name-" * 4, *map(str, range(12))]
    lines = [Series(n, np.arange(2), np.arange(2), look_of(i)) for i, n in enumerate(names)]
    drawing = drawn(*lines, x=Axis(names[1]), y=Axis(names[2]), title=names[2])
    assert "<b>&  " in [each.text for each in ElementTree.fromstring(as_svg(drawing))]
    for text in of_kind(drawing, Text):
        size, share = (
            length(text.text, text.size),
            ["start", "middle", "end"].index(text.anchor) / 2,
        )
        start, room = (text.y, drawing.height) if text.is_turned else (text.x, drawing.width)
        assert 0 <= start - share * size <= room - size, text


def test_many_series_differ_without_their_colours():
    assert len({(look_of(n).marker, look_of(n).dashes) for n in range(40)}) == 40


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="Poppler is not installed")
def test_the_pdf_looks_like_the_png():
    x = np.linspace(0, 3, 50)
    lines = [Series(f"κ = {n}", x, n * x**2, look_of(n), n * x, 3 * n * x) for n in range(4)]
    drawing = drawn(*lines, x=Axis("across"), y=Axis("upwards"))
    line = ["pdftoppm", "-r", str(DPI), "-png", "-"]
    shown = subprocess.run(line, input=as_pdf(drawing), capture_output=True, check=True).stdout
    ours = as_image(drawing)
    first, second = (
        np.array(image.convert("L").resize(ours.size).filter(ImageFilter.GaussianBlur(4))).ravel()
        for image in (ours, Image.open(io.BytesIO(shown)))
    )
    assert np.corrcoef(first, second)[0, 1] > 0.95
