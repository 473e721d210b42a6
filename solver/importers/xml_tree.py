"""Parse XML into elements that know their line. Namespaces are dropped and entities are refused."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from solver.errors import InputError
from solver.scenario.document import MAX_DEPTH


@dataclass
class Element:
    """An XML element. ``where`` names its file and line."""

    tag: str
    attributes: dict[str, str]
    where: str
    pieces: list[str] = field(default_factory=list)
    children: list[Element] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find(self, *tags: str) -> list[Element]:
        """Return the elements reached by following ``tags`` down from this one."""
        found = [self]
        for tag in tags:
            found = [child for element in found for child in element.children if child.tag == tag]
        return found

    def descendants(self, tag: str) -> Iterator[Element]:
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.descendants(tag)

    def need(self, name: str) -> str:
        """Return the value of an attribute or the text of a child, whichever has this name."""
        if name in self.attributes:
            return self.attributes[name].strip()
        if found := self.find(name):
            return found[0].text
        raise InputError(f"{self.where}: this <{self.tag}> has no '{name}'")


def parse_xml(text: str, source: str) -> Element:
    """Return the root element."""
    body = text.lstrip()  # XML forbids anything before its declaration, even an empty line
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    stack = [Element("", {}, source)]

    def where() -> str:
        return f"{source}, line {parser.CurrentLineNumber + skipped}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > MAX_DEPTH:
            raise InputError(f"{where()}: elements nest deeper than the limit of {MAX_DEPTH} levels")
        element = Element(tag.rpartition(":")[2], attributes, where())
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{where()}: XML entity declarations are not allowed")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
            cause = "the file ends too early"
        raise InputError(f"{source}, line {error.lineno + skipped}: not valid XML: {cause}") from None
    return stack[0].children[0]
