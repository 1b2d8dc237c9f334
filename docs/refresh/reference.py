"""The API reference, as plain Markdown that is made from the docstrings."""

import inspect
import re
import textwrap
from pathlib import Path

import sklife

from . import ROOT, public
from .public import Entry

_TITLES = {
    "life_course": "Life course estimators",
    "spline": "The spline estimator",
    "latency": "The latency estimator",
    "compartmental": "The hidden Markov estimator",
    "case_crossover": "The case-crossover estimator",
    "every_estimator": "On every estimator",
    "results": "Results and files",
} | {name: f"sklife.{name}" for name in public.MODULES}
_MADE = "<!-- Made from the docstrings by `python -m docs.refresh`. Edit those, and not this page. -->"
_LISTS = ("Parameters", "Attributes", "Returns")
_WIDTH = 120
_INTRODUCTION = """Whatever is not listed here is private. `help()` shows the same text. A method's example goes on from
its class's, which makes `model`, `X` and `y`. A method that several estimators have, such as `attributable` or
`period_weights`, is listed once, under the first; each estimator's own entry ends with all of its methods.

Most results take three more arguments. `prob` is the probability of the interval, `interval="hpd"` gives the shortest
one, and `draws=True` returns the posterior draws in place of a table. `sklife.exceptions.ConvergenceWarning` is
scikit-learn's."""


def _link(entry: Entry, text: str, folder: str = "") -> str:
    return f"[`{text}`]({folder}{entry.page}.md#{entry.heading.lower().replace('.', '')})"


def _inline(text: str, entries: list[Entry]) -> str:
    """Sphinx's markup as Markdown's."""

    def role(match: re.Match[str]) -> str:
        path = match[1].removeprefix("sklife.")
        named = [entry for entry in entries if f".{entry.path}".endswith(f".{path}")]
        text = path.rpartition(".")[2] if "~" in match[0] else path
        return _link(named[0], text) if len(named) == 1 else f"`{text}`"

    return re.sub(r":\w+:`~?([^`]+)`", role, text).replace("``", "`")


def _sections(doc: str) -> dict[str, str]:
    """By their numpydoc headings. The opening text has the empty one."""
    parts = ["", *re.split(r"^(\w[\w ]*)\n-{3,}\n", doc, flags=re.MULTILINE)]
    return {heading: text.strip("\n") for heading, text in zip(parts[::2], parts[1::2])}


def _items(section: str) -> list[str]:
    return re.split(r"\n(?=\S)", section) if section else []


def _on_every_estimator(heading: str) -> list[str]:
    first, *others = (_items(_sections(inspect.getdoc(each) or "")[heading]) for each in public.ESTIMATORS)
    return [item for item in first if all(item in each for each in others)]


def _bullet(item: str) -> str:
    first, *rest = item.splitlines()
    name, _, kind = first.partition(" : ")
    head = f"**{name}** (`{kind}`)" if kind else f"**{name}**"
    return f"- {head}" + "".join(f"\n  {line.strip()}" for line in rest).replace("\n", ":\n", 1)


def _call(entry: Entry) -> str:
    if entry.path in public.NOT_MADE_BY_USERS:
        return f"sklife.{entry.path}"
    signature = inspect.signature(entry.item)
    bare = [each.replace(annotation=each.empty) for name, each in signature.parameters.items() if name != "self"]
    name = entry.item.__name__ if entry.owner else f"sklife.{entry.path}"
    arguments = signature.replace(parameters=bare, return_annotation=signature.empty)
    return textwrap.fill(f"{name}{arguments}", _WIDTH - 20, subsequent_indent="    ", break_long_words=False)


def _section(entry: Entry, heading: str, text: str) -> str:
    if heading == "Examples":
        before, prompt, code = text.partition(">>>")
        before = before or "Example:\n\n"
        return f"{before}```pycon\n{prompt}{code}\n```"
    if heading in _LISTS:
        shared = _on_every_estimator(heading) if entry.item in public.ESTIMATORS else []
        text = "\n".join(_bullet(item) for item in _items(text) if item not in shared)
        text += f"\n- Those of [every estimator](every_estimator.md#{heading.lower()})" * bool(shared)
    return f"{heading}:\n\n{text}" if heading else text


def _describe(entry: Entry, entries: list[Entry]) -> str:
    level = "###" if entry.owner and entry.owner.page == entry.page else "##"
    parts = [f"{level} {entry.heading}", f"```text\n{_call(entry)}\n```"]
    for heading, text in _sections(entry.doc).items():
        prose, fence, code = _section(entry, heading, text).partition("```pycon")
        parts.append(_inline(prose, entries) + fence + code)
    if entry.item in public.ESTIMATORS:
        places = {each.item: each for each in entries}
        links = (_link(places[method], name) for name, method in public.methods(entry.item).items())
        parts.append(textwrap.fill("Methods: " + ", ".join(links), _WIDTH, break_long_words=False))
    return "\n\n".join(parts)


def _opening(page: str, entries: list[Entry]) -> list[str]:
    if page in public.MODULES:
        return [_inline(inspect.getdoc(getattr(sklife, page)) or "", entries)]
    if page != "every_estimator":
        return []
    lists = {heading: "\n".join(map(_bullet, _on_every_estimator(heading))) for heading in _LISTS[:2]}
    examples = "The examples go on from that of :class:`RelevantExposureClassifier`."
    return [_inline(text, entries) for text in (examples, *(f"## {name}\n\n{text}" for name, text in lists.items()))]


def _index(entries: list[Entry]) -> list[str]:
    parts = ["# API reference", _INTRODUCTION]
    for page, title in _TITLES.items():
        rows = ["| Name | What it is or gives |", "|---|---|"]
        for entry in (each for each in entries if each.page == page):
            summary = _inline(" ".join(entry.doc.split("\n\n")[0].split()), []).replace("|", r"\|")
            rows.append(f"| {_link(entry, entry.heading, 'api/')} | {summary} |")
        parts += [f"## {title}", "\n".join(rows)]
    return parts


def pages() -> dict[Path, str]:
    entries = public.entries()
    parts = {"api.md": _index(entries)}
    for page, title in _TITLES.items():
        described = [_describe(entry, entries) for entry in entries if entry.page == page]
        parts[f"api/{page}.md"] = [f"# {title}", *_opening(page, entries), *described]
    return {ROOT / "docs" / name: "\n\n".join([_MADE, *texts]) + "\n" for name, texts in parts.items()}
