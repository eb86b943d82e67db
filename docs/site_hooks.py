"""MkDocs hooks, so that one set of pages serves both a repository browser and the site.

The README is the home page. A file or folder outside docs/ that a page links to becomes a page too.
The reference pages get the packages' public names, and a block marked with a file gets a title.
"""

import ast
import posixpath
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
_DECLARATIONS = {"gtfk": "engine/gtfk/__init__.py", "gtfk_mc": "mc/gtfk_mc/__init__.pyi"}
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")
_BLOCK = re.compile(r"(^````.*?^````$|^```.*?^```$)", re.DOTALL | re.MULTILINE)
_FILE_MARK = re.compile(r"\A```(\w+) (>> )?(\S+)$", re.MULTILINE)
_NAMES_MARK = re.compile(r"<!-- public names of (\w+) -->")
_LANGUAGES = {".py": "python", ".toml": "toml", ".json": "json"}
# By page: the path in the repository that it shows, if that is outside docs/.
_outside: dict[str, str] = {}


def public_names(package: str) -> list[str]:
    """Its `__all__`, or else all that its stub imports. Nothing is run."""
    statements = ast.parse((ROOT / _DECLARATIONS[package]).read_text("utf-8")).body
    imports = (each for each in statements if isinstance(each, ast.ImportFrom))
    names = [alias.asname or alias.name for each in imports for alias in each.names]
    for each in statements:
        if isinstance(each, ast.Assign) and ast.unparse(each.targets[0]) == "__all__":
            names = ast.literal_eval(each.value)
    return sorted(names, key=str.lower)


def _page_of(path: str) -> str:
    """Where the site has this path of the repository."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    # MkDocs leaves out names that start with a dot.
    name = path.removesuffix(".md").lstrip(".")
    return "index.md" if path == "README.md" else f"repository/{name}.md"


def _target(source: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _as_markdown(path: str) -> str:
    """A folder shows the files that are directly in it, and links to its folders."""
    place = ROOT / path
    if place.suffix == ".md":
        return place.read_text("utf-8")
    parts = [f"# `{path}`"]
    for file in sorted(place.glob("[!.]*")) if place.is_dir() else [place]:
        if file.is_file():
            language, text = _LANGUAGES.get(file.suffix, "text"), file.read_text("utf-8")
            parts.append(f'````{language} title="{file.name}"\n{text}\n````')
        elif file.name != "__pycache__":
            parts.append(f"[{file.name}/]({place.name}/{file.name})")
    return "\n\n".join(parts)


def on_files(files, config):
    from mkdocs.structure.files import File

    _outside.clear()
    pending = ["README.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    while pending:
        path = pending.pop()
        text = _as_markdown(path)
        if not path.startswith("docs/"):
            if _page_of(path) in _outside:
                continue
            _outside[_page_of(path)] = path
            files.append(File.generated(config, _page_of(path), content=text))
        # A link that leads nowhere gets no page, and MkDocs then reports it.
        for link in _LINK.findall(_BLOCK.sub("", text)):
            target = _target(path, link)
            if not target.startswith(("docs/", "..")) and (ROOT / target).exists():
                pending.append(target)
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    source = _outside.get(here, f"docs/{here}")

    def relink(link):
        return posixpath.relpath(_page_of(_target(source, link[0])), posixpath.dirname(here) or ".")

    def entries(mark):
        return "\n\n".join(f"::: {mark[1]}.{name}" for name in public_names(mark[1]))

    def titled(mark):
        return f'```{mark[1]} title="{"add to " if mark[2] else ""}{mark[3]}"'

    parts = _BLOCK.split(markdown)
    parts[::2] = [_NAMES_MARK.sub(entries, _LINK.sub(relink, text)) for text in parts[::2]]
    parts[1::2] = [_FILE_MARK.sub(titled, block) for block in parts[1::2]]
    return "".join(parts)
