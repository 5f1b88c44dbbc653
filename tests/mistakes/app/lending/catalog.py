from abc import ABC, abstractmethod
from collections.abc import Callable


class Index(ABC):
    @abstractmethod
    def rebuild(self, titles: list[str]) -> int: ...


class MemoryIndex(Index):
    def __init__(self, fuzziness: float, stopwords: list[str]) -> None:
        self.fuzziness, self.stopwords = fuzziness, stopwords

    def rebuild(self, titles: list[str]) -> int:
        return len({word for title in titles for word in title.lower().split()} - set(self.stopwords))


class RemoteIndex(Index):
    def __init__(self, url: str) -> None:
        self.url = url

    def rebuild(self, everything: list[str]) -> int:
        return len(everything)


class Catalog:
    def __init__(self, index: Index) -> None:
        self.index = index
        self._titles = ["The Waves", "Middlemarch"]

    def add(self, title: str) -> None:
        self._titles.append(title)

    def titles(self) -> list[str]:
        return list(self._titles)

    def reindex(self) -> int:
        return self.index.rebuild(self._titles)


class Covers:
    def __init__(self, website: str) -> None:
        self.website = website

    def address(self, title: str) -> str:
        return f"{self.website}/covers/{title}"


class CachedCovers(Covers):
    def __init__(self, inner: Covers) -> None:
        self.inner = inner
        self.known = {}

    def address(self, title: str) -> str:
        if title not in self.known:
            self.known[title] = self.inner.address(title)
        return self.known[title]


class Exporter:
    def __init__(self, encode: Callable[[str], str], delimiter: str = ",") -> None:
        self.encode, self.delimiter = encode, delimiter

    def line(self, *cells: str) -> str:
        return self.delimiter.join(map(self.encode, cells))


def make_exporter(encode: Callable[[str], str], **options) -> Exporter:
    return Exporter(encode, **options)
