"""What MkDocs adds to the plain files: the output of the tutorials, the API pages and the navigation."""

import inspect
import json
import posixpath
import re
from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path

from api_tiers import NAME, ROW, tiers
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from pygments.formatters import HtmlFormatter
from tutorials import executed, tutorials

import nrgkit

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"\]\(([\w./-]+)")
SECTIONS = {"tutorials": "Tutorials", "reference": "Reference", "api": "API", "theory": "Theory"}

Content = Iterable[tuple[str, str | bytes]]  # by its place in docs/


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(content: Content) -> None:
        for place, data in list(content):
            if plain := files.get_file_from_path(place):
                files.remove(plain)
            files.append(File.generated(config, place, content=data))

    add([("pygments.css", HtmlFormatter().get_style_defs(".highlight"))])
    add(_tutorials())
    add(_api(files))
    add(_linked_from_the_checkout(files))
    config.nav = _navigation(files)
    return files


def _tutorials() -> Content:
    for page in tutorials():
        text, pictures = executed(page)
        yield f"tutorials/{page.name}", text
        yield from ((f"tutorials/pictures/{name}", png) for name, png in pictures.items())


def _api(files: Files) -> Content:
    """A page for each tier, and the list of names as links into them."""
    for tier, entries in tiers().items():
        directives = (_directive(name, members) for name, members in entries.items())
        yield f"api/{tier.split()[0].lower()}.md", f"# {tier}\n\n" + "\n".join(directives)

    def linked(row: re.Match[str]) -> str:
        _, names, meaning, members, _ = row[0].split("|")
        members = NAME.sub(rf"[`\1`][nrgkit.{NAME.findall(names)[-1]}.\1]", members)
        return "|".join(["", NAME.sub(r"[`\1`][nrgkit.\1]", names), meaning, members, ""])

    yield "reference/api.md", ROW.sub(linked, files.get_file_from_path("reference/api.md").content_string)


def _directive(name: str, members: list[str]) -> str:
    options = {"heading": name, "toc_label": name, "members": members, "inherited_members": members}
    # Users do not construct results, so only a class that explains its parameters shows them.
    options["merge_init_into_class"] = "\nParameters\n" in inspect.getdoc(attrgetter(name)(nrgkit))
    return f"::: nrgkit.{name}\n    options: {json.dumps(options)}\n"


def _linked_from_the_checkout(files: Files) -> Content:
    """A link that leaves docs/, as to a run file, gets a page with the text of that file."""
    for page in files.documentation_pages():
        text = page.content_string
        for link in dict.fromkeys(LINK.findall(text)):
            path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
            if not path.startswith("docs/"):
                source, place = ROOT / path, f"checkout/{path.removesuffix('.md')}.md"
                listing = f"# {path}\n\n```{source.suffix[1:]}\n{source.read_text()}```\n"
                yield place, source.read_text() if source.suffix == ".md" else listing
                text = text.replace(f"]({link}", "](" + "../" * page.src_uri.count("/") + place)
        if text != page.content_string:
            yield page.src_uri, text


def _navigation(files: Files) -> list:
    """Each folder is a section. Pages stand in the order of the index, and those that it lacks come last."""
    pages = [page.src_uri for page in files.documentation_pages()]
    linked = [link for link in LINK.findall(files.get_file_from_path("index.md").content_string) if link in pages]
    sections: dict[str, list[str]] = {title: [] for title in (*SECTIONS.values(), "Project")}
    for page in dict.fromkeys(linked + pages):
        if page != "index.md" and (page in linked or not page.startswith("checkout/")):
            sections[SECTIONS.get(posixpath.dirname(page), "Project")].append(page)
    return [{"Home": "index.md"}, *({title: members} for title, members in sections.items())]
