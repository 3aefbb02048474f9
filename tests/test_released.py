"""The released names, parameters and flags keep working. More may be added.

As a script, this writes the snapshot. Run it so at a release, and at no other time.
"""

import argparse
import inspect
import json
from pathlib import Path

import pytest

import tivac_pm as tv
from tivac_pm.cli.parser import build

SNAPSHOT = Path(__file__).parent / "reference" / "released.json"
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def parameters(function):
    """[name, kind, default] for each, where the default is None if there is none."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def names():
    """Every public name, with its parameters, or None if it is not called."""
    found = {name: getattr(tv, name) for name in tv.__all__}
    for name in ("pbc", "wellbeing", "diary"):
        found[f"datasets.{name}"] = getattr(tv.datasets, name)
    for owner in (tv.Model, tv.Spline):
        members = inspect.getmembers(owner)
        found |= {f"{owner.__name__}.{name}": each for name, each in members if name[0] != "_"}
    called = {"Censored", "Model", "Ordinal", "Skewed", "Spline"}
    called |= {name for name in found if inspect.isfunction(found[name])}
    return {name: parameters(each) if name in called else None for name, each in found.items()}


def flags(parser, command="tivac"):
    """Every flag and positional argument of every command, with the words that it accepts."""
    found, position = {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, each in action.choices.items():
                found |= flags(each, f"{command} {name}")
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"<{position}>"]:
            found[f"{command} {flag}"] = {
                "words": [n for n in range(5) if takes(action.nargs, n)],
                "choices": action.choices and [str(each) for each in action.choices],
                "values": values(action),
                "default": repr(action.default),
                "constant": repr(action.const),
                "required": bool(action.required),
                "repeats": isinstance(action, argparse._AppendAction),
            }
    return found


def takes(nargs, n):
    return {None: n == 1, "?": n <= 1, "*": True, "+": n >= 1}.get(nargs, n == nargs)


def values(action):
    """What the flag makes of a few words, of those that it accepts."""
    found = {}
    for word in ("3", "0.5", "reml", "a=b"):
        try:
            found[word] = repr((action.type or str)(word))
        except (ValueError, argparse.ArgumentTypeError):
            continue
    return found


@pytest.fixture(scope="module")
def released():
    return json.loads(SNAPSHOT.read_text())


def test_every_released_call_still_means_the_same(released):
    present = names()
    for name, old in released["names"].items():
        assert name in present
        if old is None:
            continue
        new, in_order = present[name], [each for each in old if each[1] in BY_POSITION]
        assert new[: len(in_order)] == in_order, name
        assert [each for each in new if each in old] == old, name
        added = [each for each in new if each not in old]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_released_flag_still_takes_the_same_words(released):
    present = flags(build())
    for flag, old in released["flags"].items():
        assert flag in present
        new = present[flag]
        assert set(old["words"]) <= set(new["words"]), flag
        assert old["values"].items() <= new["values"].items(), flag
        assert (new["default"], new["constant"]) == (old["default"], old["constant"]), flag
        assert new["repeats"] or not old["repeats"], flag
        if new["choices"]:
            assert old["choices"], flag
            assert set(old["choices"]) <= set(new["choices"]), flag


def test_no_released_command_requires_more(released):
    commands = {flag.rpartition(" ")[0] for flag in released["flags"]}
    for flag, new in flags(build()).items():
        if new["required"] and flag.rpartition(" ")[0] in commands:
            assert released["flags"].get(flag, {}).get("required"), flag


if __name__ == "__main__":
    parts, before = [], json.loads(SNAPSHOT.read_text())
    test_every_released_call_still_means_the_same(before)  # so that renewing it drops nothing
    test_every_released_flag_still_takes_the_same_words(before)
    test_no_released_command_requires_more(before)
    for part, entries in {"names": names(), "flags": flags(build())}.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
        parts.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    SNAPSHOT.write_text("{\n" + ",\n".join(parts) + "\n}\n")
