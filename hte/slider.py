"""A figure with a slider. Every frame is drawn beforehand, so it needs no kernel and no network."""

import base64
import io
from collections.abc import Callable
from html import escape
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .errors import InputError, check_points

__all__ = ["Slider"]

MAX_FRAMES = 200
HIDDEN = ' style="display:none"'  # An untrusted notebook loses `hidden`, and keeps this.
SHOW_FRAME = """
const box = this.closest('.hte-slider');
for (const part of box.querySelectorAll('[data-frame]'))
    part.style.display = part.dataset.frame === this.value ? '' : 'none';
this.setAttribute('aria-valuetext', box.querySelector('b').innerText);
"""


class Slider:
    """One frame for each of the ``values``, shown in a notebook with a slider called ``label``.

    ``draw(value)`` returns a new figure, and a sentence that says what it shows. The frame at
    ``start`` comes first, and is the one seen where scripts do not run. ``alt`` describes the
    figure for a reader who cannot see it.

    >>> def draw(power):
    ...     figure, ax = plt.subplots()
    ...     ax.plot([x**power for x in range(4)])
    ...     return figure, f"It ends at {3**power:g}."
    >>> Slider(draw, [1, 2], label="Power", start=2, alt="A rising curve.")
    Power 1: It ends at 3.
    Power 2: It ends at 9.
    """

    def __init__(
        self,
        draw: Callable[[float], tuple[Figure, str]],
        values: ArrayLike,
        *,
        label: str,
        start: float,
        alt: str,
    ) -> None:
        stops = check_points("values", values, MAX_FRAMES).ravel()
        self._names = [f"{label} {value + 0:g}" for value in stops]
        if len(set(self._names)) < max(len(stops), 2):
            raise InputError("values must hold two or more numbers, all different.")
        gaps = abs(stops - check_points("start", start, 1).item())
        if gaps.min() > 1e-9 * abs(stops).max():
            raise InputError(f"start must be one of the values, {stops.tolist()}, not {start!r}.")
        self._start, self._label, self._alt = int(gaps.argmin()), label, alt
        self._images: list[str] = []
        self._sentences: list[str] = []
        for frame, value in enumerate(stops.tolist()):
            drawn = draw(value)
            if not (isinstance(drawn, tuple) and len(drawn) == 2 and isinstance(drawn[0], Figure)):
                raise InputError(f"draw must return a figure and a sentence, not {drawn!r}.")
            figure, sentence = drawn
            self._images.append(_encoded(figure, format="webp", pil_kwargs={"lossless": True}))
            self._sentences.append(str(sentence))
            if frame == self._start:
                self._still = _encoded(figure, format="png")
            plt.close(figure)

    def __repr__(self) -> str:
        return "\n".join(map("{}: {}".format, self._names, self._sentences))

    def _repr_png_(self) -> str:
        return self._still

    def _repr_html_(self) -> str:
        alt, name = escape(self._alt), escape(self._names[self._start])
        images = names = sentences = ""
        for k, data in enumerate(self._images):
            frame = f'data-frame="{k}"{HIDDEN * (k != self._start)}'
            images += f'<img {frame} alt="{alt}" src="data:image/webp;base64,{data}">'
            names += f"<span {frame}>{escape(self._names[k])}</span>"
            sentences += f"<p {frame}>{escape(self._sentences[k])}</p>"
        control = (
            f'<input type="range" max="{len(self._names) - 1}" value="{self._start}" '
            f'aria-label="{escape(self._label)}" aria-valuetext="{name}" autocomplete="off" '
            'data-lm-suppress-shortcuts="true" '  # or JupyterLab takes the arrow keys
            f'style="display:block;width:100%" oninput="{" ".join(SHOW_FRAME.split())}">'
        )
        return (
            '<div class="hte-slider tex2jax_ignore mathjax_ignore" style="max-width:38rem">'
            f'{images}{control}<b>{names}</b><div aria-live="polite">{sentences}</div></div>'
        )


def _encoded(figure: Figure, **options: Any) -> str:
    file = io.BytesIO()
    with plt.rc_context({"savefig.bbox": None}):  # a tight box would differ from frame to frame
        figure.savefig(file, **options)
    return base64.b64encode(file.getvalue()).decode()
