"""Follow a message's advice to the letter, with the arguments and flags taken from its text.

    outcome, message = complaint(path)
    data = follow(path, message, "If it is a covariate")   # every argument from there to the end of the sentence
    data = follow(path, message, 0, 2)                     # the first and third arguments of the message
    data = follow(path, message, fill={"time": "Std"})     # all of them, with a value for `time= (--time)`

The file is read twice, in Python and through the command line's parser, and the two readings must agree.
"""

import ast
import re
import shlex
import warnings
from typing import NamedTuple

from pandas.testing import assert_frame_equal

from bayesmask import DataError, DataWarning, read_data
from bayesmask.cli.arguments import parser
from bayesmask.cli.model_flags import _data_of
from bayesmask.reading.flags import remedy
from bayesmask.reading.reader import warn_of

_PARSER = parser()
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"""{_TEXT}|[\[({{](?:{_TEXT}|[^'"\])}}])*[\])}}]|[\w.+-]*"""
_ARGUMENT = re.compile(rf"""(\w+)=({_VALUE}) \((--(?:'[^']*'|"[^"]*"|[^()'"])*)\)""")
_END_OF_SENTENCE = re.compile(r"[.;](\s|$)|$")


class Argument(NamedTuple):
    """One argument that a message advises, as in ``time='hours' (--time hours)``."""

    name: str
    value: str  # as Python source, or empty where the user is to supply it
    flag: str


def arguments_in(message, *chosen):
    """List a message's arguments: all, or those chosen by index or by the words that open their sentence."""
    matches = list(_ARGUMENT.finditer(message))
    prose = _ARGUMENT.sub(lambda match: "_" * len(match[0]), message)
    picked = [] if chosen else matches
    for choice in chosen:
        if isinstance(choice, int):
            picked.append(matches[choice])
        else:
            assert choice in message, f"{choice!r} is not in: {message}"
            start = message.index(choice)
            end = _END_OF_SENTENCE.search(prose, start + len(choice)).start()
            picked += [match for match in matches if start <= match.start() < end]
    return [Argument(*match.groups()) for match in picked]


def complaint(source, reader=read_data, **options):
    """Tell whether a table is "refused", "warned" of or read in "silent", and in what words."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            reader(source, **options)
        except DataError as error:
            return "refused", str(error)
    messages = [str(warning.message) for warning in caught if warning.category is DataWarning]
    return ("warned" if messages else "silent"), " ".join(messages)


def without_covariates(source, **options):
    """Read a table, and raise the warnings that a model would if it used no other column."""
    data = read_data(source, **options)
    warn_of(data.records.unused_warnings(()))
    return data


def follow(path, message, *chosen, fill=None, given=None, reader=read_data, flags=None):
    """Read a file as a message advises, and return the data. A warning that remains is an error, as in any test.

    ``fill`` has values for the arguments that the message only names. ``given`` are the arguments of the call that
    earned the message. Their flags are derived from them, unless ``flags`` gives those, as for ``--warranty``.
    """
    fill, options = fill or {}, dict(given or {})
    typed = list(flags) if flags is not None else [word for item in options.items() for word in _flag_of(*item)]
    advised = arguments_in(message, *chosen)
    assert advised, f"There is no argument to follow in: {message}"
    assert set(fill) == {argument.name for argument in advised if not argument.value}, message
    for name, value, flag in advised:
        options[name] = ast.literal_eval(value) if value else fill[name]
        words = shlex.split(flag) if value else _flag_of(name, fill[name])
        assert value or words[0].partition("=")[0].replace("--no-", "--") == flag
        typed += words
    data = reader(path, **options)
    from_flags = _data_of(_PARSER.parse_args(["check", str(path), *typed]))
    assert from_flags.components == data.components
    assert_frame_equal(from_flags.to_frame(), data.to_frame())
    return data


def _flag_of(name, value):
    return shlex.split(arguments_in(remedy(name, value))[0].flag)


def summary(data):
    """Each record in a few words: ``5 exact``, ``2..9 right x3``, ``5 exact seal``, ``5 exact A|B =A``."""
    records = []
    for row in data.to_frame().iloc[:, :7].to_dict("records"):
        words = [f"{row['entry']:g}..{row['time']:g}" if row["entry"] else f"{row['time']:g}", row["status"]]
        words += [row["candidates"]] if row["candidates"] not in ("", "unit") else []
        words += [f"x{row['count']}"] if row["count"] != 1 else []
        words += [f"={row['cause']}"] if row["cause"] else []
        records.append(" ".join(words))
    return ", ".join(records)
