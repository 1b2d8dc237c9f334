"""Every public name has an example that runs, and the reference is what the docstrings say."""

import doctest
import functools
import re
import warnings

import pytest
from matplotlib import pyplot

from docs.refresh import public, reference

ENTRIES = {entry.path: entry for entry in public.entries()}
# scikit-learn calls these, and the splitters' own examples show it doing so.
CALLED_BY_SCIKIT_LEARN = ("split", "get_n_splits")


@functools.cache
def names_after_the_example(path):
    """An example goes on from the one that it names, or else from its class's."""
    entry, report = ENTRIES[path], []
    named = re.search(r"After the example of :\w+:`sklife\.([\w.]+)`", entry.doc)
    earlier = named[1] if named else entry.owner and entry.owner.path
    names = dict(names_after_the_example(earlier)) if earlier else {}
    test = doctest.DocTestParser().get_doctest(entry.doc, names, path, None, None)
    with warnings.catch_warnings():
        results = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    assert results.attempted, f"{path} has no example"
    assert not results.failed, "".join(report)
    return test.globs


@pytest.mark.parametrize("path", [path for path in ENTRIES if not path.endswith(CALLED_BY_SCIKIT_LEARN)])
def test_it_has_an_example_that_uses_it_and_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    names_after_the_example(path)
    pyplot.close("all")
    entry = ENTRIES[path]
    if path not in public.NOT_MADE_BY_USERS:
        assert entry.item.__name__ in entry.doc.partition("Examples\n")[2]


def test_the_reference_is_up_to_date():
    made = reference.pages()
    stale = [page.name for page, text in made.items() if page.read_text("utf-8") != text]
    assert not stale, "run python -m docs.refresh"
    assert set((reference.ROOT / "docs" / "api").iterdir()) < set(made)


@pytest.mark.parametrize("estimator", public.ESTIMATORS, ids=lambda each: each.__name__)
def test_the_reference_has_every_argument_of_an_estimator(estimator):
    page = ENTRIES[estimator.__name__].page
    texts = [text for file, text in reference.pages().items() if file.stem in (page, "every_estimator")]
    listed = {name for names in re.findall(r"^- \*\*(.+?)\*\*", "".join(texts), re.M) for name in names.split(", ")}
    assert set(estimator._get_param_names()) <= listed
