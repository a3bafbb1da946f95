"""A report as a browser would parse it."""

from html.parser import HTMLParser
from pathlib import Path


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data.strip())

    @property
    def text(self):
        return "\n".join(filter(None, self.texts))

    @property
    def addresses(self):
        return [value for name, value in self.attributes if name in ("src", "href")]
