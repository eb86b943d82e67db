"""XML files, read in pieces and without any document type, so that no entity can expand."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser
from xml.parsers import expat

from gtfk import InputError
from gtfk_mc._basics.limits import TABLE_BYTES, XML_BYTES

_CHUNK = 1 << 16


class _RootFoundError(Exception):
    """The prolog, where a document type would stand, is over."""


def _prolog_checker(path: Path) -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise InputError(f"{path}: has a DOCTYPE, which ORE does not use: remove it")

    def stop(*_: object) -> None:
        raise _RootFoundError

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, stop
    return parser


def _growing(path: Path, tag: str) -> Iterator[tuple[Element, int]]:
    """The root after each chunk, and the bytes so far. Its last child may be unfinished."""
    holder, size = (builder := TreeBuilder()).start("holder", {}), 0
    parser, prolog = XMLParser(target=builder), _prolog_checker(path)
    try:
        TABLE_BYTES.check(path.stat().st_size, path)
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK):
                # ORE allows blank lines before the declaration, which XML does not.
                chunk, size = chunk if size else chunk.lstrip(), size + len(chunk)
                if not len(holder):
                    XML_BYTES.check(size, path)
                    with contextlib.suppress(_RootFoundError):
                        prolog.Parse(chunk)
                parser.feed(chunk)
                if len(holder) and holder[0].tag != tag:
                    raise InputError(f"{path}: holds <{holder[0].tag}>, and not ORE's <{tag}>")
                TABLE_BYTES.check(size, path)
                yield holder[0] if len(holder) else holder, size
        parser.close()
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ParseError, expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{path}: is not valid XML: {error}: correct it") from None
    yield holder[0], size


def read_xml(path: Path, tag: str) -> Element:
    """The root, which must have this tag."""
    for found in _growing(path, tag):
        XML_BYTES.check(found[1], path)
    return found[0]


def records(path: Path, tag: str) -> Iterator[Element]:
    """The root's children, each of which is dropped once it has been handed over."""
    since = 0
    for root, size in _growing(path, tag):
        if len(root) > 1:
            yield from root[:-1]
            del root[:-1]
            since = size
        XML_BYTES.check(size - since, path)
    yield from root
