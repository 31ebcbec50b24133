"""What goes to a parser's process, and what comes back. It imports little, to start fast."""

import msgspec

from sketchstream.crawl.urls import NO_FOLDING, UrlFolding


class Markup(msgspec.Struct, array_like=True, gc=False):
    """A page's HTML or Markdown, with what is needed to read it."""

    url: str
    source: str
    is_markdown: bool = False
    max_links: int = 0
    anchor_text: bool = False
    #: False where the record has its own text.
    wants_text: bool = True
    folding: UrlFolding = NO_FOLDING
    local_links: dict[str, str] | None = None


class PageContent(msgspec.Struct, array_like=True, gc=False):
    """What a page says, and what it says about itself."""

    title: str = ""
    #: A `text` field whole, or the main text of `html`.
    text: str = ""
    #: Each link's target and anchor texts.
    links: list[tuple[str, str]] = []
    #: It was read from HTML or Markdown.
    has_markup: bool = False
    #: The heading that names the page, as opposed to its site.
    headline: str = ""
    headings: list[str] = []
    description: str = ""
    #: What `rel=canonical` names, in canonical form.
    canonical: str = ""
    #: Where an instant meta refresh leads.
    refresh: str = ""
    noindex: bool = False
    #: It has the empty element that a script would have filled.
    is_shell: bool = False
    #: By its markup, its text asks for consent, a login or proof of being human.
    is_wall: bool = False
    #: All but the site's menus, whether or not it is in `text`. Empty where the main text is long.
    own_text: str = ""
    #: The links and images among that, as they are written.
    own_links: list[str] = []


class ParseJob(msgspec.Struct, array_like=True, gc=False):
    """A page for a parser's process, with the CPU time and memory that it may take."""

    markup: Markup
    seconds: float
    memory_bytes: int
