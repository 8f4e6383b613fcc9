"""XML as a tree of elements without namespaces. An entity is refused, never expanded."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from experiments.readers.formats.grid import check_depth, whole_text
from experiments.readers.options import Request

# An element takes about 200 bytes of memory, however few it takes in the file.
MAX_ELEMENTS = 10_000_000


class _Builder(TreeBuilder):
    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request, self._depth, self._count = request, 0, 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self._depth += 1
        self._count += 1
        check_depth(self._depth, self._request)
        if self._count > MAX_ELEMENTS:
            raise self._request.error(f"has over the limit of {MAX_ELEMENTS:,} elements; split it")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def xml_root(pieces: Iterator[str], request: Request) -> Element:
    # A DTD can also multiply a file, by giving each element long attributes.
    parser = DefusedXMLParser(target=_Builder(request), forbid_dtd=True)
    try:
        parser.feed(whole_text(pieces, "XML", request).strip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise request.error(
            "is XML with a DOCTYPE, whose entities are never expanded; remove the DOCTYPE"
        ) from None
    except ParseError as error:
        raise request.error(f"is not valid XML: {error}; download it again") from None
    return root


def text_at(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()
