import base64
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from bs4 import BeautifulSoup
from matplotlib.image import imread

import hte
from hte.slider import Slider

WORDS = {"label": "Grey", "start": 0.5, "alt": "A square."}


def square(grey):
    return plt.figure(figsize=(1, 1), facecolor=str(grey)), f"{grey:.0%} white"


def shade(data, kind):
    return imread(io.BytesIO(base64.b64decode(data)), kind)[0, 0, 0]


def test_each_frame_has_its_own_picture_and_words_and_only_the_start_shows():
    slider = Slider(square, np.linspace(0, 1, 5), **WORDS)
    page = BeautifulSoup(slider._repr_html_(), "html.parser")
    for k, grey in enumerate(np.linspace(0, 1, 5)):
        image, name, sentence = parts = page.select(f"[data-frame='{k}']")
        assert shade(image["src"].split(",")[1], "webp") == pytest.approx(255 * grey, abs=1)
        assert (name.text, sentence.text) == (f"Grey {grey:g}", f"{grey:.0%} white")
        assert {part.get("style") == "display:none" for part in parts} == {grey != 0.5}
    assert (page.input["max"], page.input["value"]) == ("4", "2")
    assert shade(slider._repr_png_(), "png") == pytest.approx(0.5, abs=0.01)
    assert not plt.get_fignums()


def test_text_stays_text():
    text = '"><script>$x$ {0}</script>'
    slider = Slider(lambda v: (plt.figure(), text), [0, 1], label=text, start=0, alt=text)
    page = BeautifulSoup(slider._repr_html_(), "html.parser")
    assert not page.script and page.img["alt"] == page.p.text == page.input["aria-label"] == text


@pytest.mark.parametrize(
    ("draw", "values", "message"),
    [
        (square, [0.5], "two or more"),
        (square, [0.5, 0.5], "all different"),
        (square, [0.5, np.nan], "values is empty or has missing"),
        (square, ["a", "b"], "values must be"),
        (square, range(500), "the limit is 200"),
        (square, [0, 1], "start must be one of"),
        (lambda value: plt.figure(), [0, 0.5], "a figure and a sentence"),
    ],
)
def test_bad_input(draw, values, message):
    with pytest.raises(hte.InputError, match=message):
        Slider(draw, values, **WORDS)
