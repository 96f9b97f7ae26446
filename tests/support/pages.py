"""Reading a report back, with the standard library's parser."""

import base64
import io
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

import numpy as np
from PIL import Image


@dataclass
class Figure:
    pixels: np.ndarray | None = None
    #: By colour, the x and y of each dot, from 0 at the left and top to 1.
    dots: dict = field(default_factory=dict)


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.rows, self.figures, self.blocks = set(), [], {}, []
        self._pieces, self._into, self._figure = [], None, None
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join("".join(self._pieces).split())
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def row(self, start):
        """The cells after the heading of the first row whose heading starts so."""
        return next(row[1:] for row in self.rows if row and row[0].startswith(start))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attrs = dict(attrs)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td", "pre"):
            self._into = self.blocks if tag == "pre" else self.rows[-1]
            self._into.append("")
        elif attrs.get("role") == "img":
            self._figure = self.figures[attrs["aria-label"]] = Figure()
        elif tag == "img":
            image = Image.open(io.BytesIO(base64.b64decode(attrs["src"].partition(",")[2])))
            self._figure.pixels = np.array(image.convert("RGB"))
        elif tag == "path" and (found := re.findall(r"M(\d+) (\d+)h", attrs["d"])):
            self._figure.dots[attrs["stroke"]] = np.array(found, float) / 1000

    def handle_endtag(self, tag):
        if tag in ("table", "pre"):
            self._into = None

    def handle_data(self, data):
        self._pieces.append(data)
        if self._into is not None:
            self._into[-1] += data
