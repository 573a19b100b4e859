"""Programs keep working: every call that `public_api.txt` allows must stay valid.

Lines are only added to that file. A name that gains a parameter gets a further line, below its earlier ones.
"""

import inspect
from operator import attrgetter
from pathlib import Path

import pytest

import femlite

LINES = Path(__file__).with_name("public_api.txt").read_text().splitlines()
PROMISES = {line.partition("(")[0]: line for line in LINES}


def described(name):
    """The name, with the parameters if it can be called. `=` marks those that may be left out."""
    thing = attrgetter(name)(femlite)
    if not callable(thing) or (inspect.isclass(thing) and "(" not in PROMISES.get(name, "(")):
        return name
    words = []
    for parameter in inspect.signature(thing).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.name not in ("self", "unknown"):  # **unknown only explains a wrong keyword
            words.append(stars + parameter.name + "=" * (parameter.default is not parameter.empty))
    return f"{name}({', '.join(words)})"


@pytest.mark.parametrize("name", PROMISES)
def test_the_signature_is_the_recorded_one(name):
    assert described(name) == PROMISES[name]


@pytest.mark.parametrize("line", [line for line in LINES if line not in PROMISES.values()])
def test_an_earlier_signature_is_the_start_of_the_present_one(line):
    name, _, parameters = line.removesuffix(")").partition("(")
    present = described(name).removesuffix(")").partition("(")[2]
    for before, after in zip(parameters.partition("*, ")[::2], present.partition("*, ")[::2], strict=True):
        old, new = before.replace(",", "").split(), after.replace(",", "").split()  # positional, then keyword-only
        assert all(now in (word, f"{word}=") for word, now in zip(old, new[: len(old)], strict=True))
        assert all(word.endswith("=") or word.startswith("*") for word in new[len(old) :])


def test_every_exported_name_is_recorded():
    inner = [f"{module}.{name}" for module in ("solvers", "schemes") for name in getattr(femlite, module).__all__]
    assert not {*femlite.__all__, *inner} - set(PROMISES)
