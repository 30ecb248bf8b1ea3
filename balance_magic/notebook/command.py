"""The magic's command line: reading one, and writing the one that gives a set of options.

Nothing is expanded. In quotes, a backslash escapes only a quote, a backslash, or a character code.
"""

from __future__ import annotations

import argparse
import re
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, NoReturn

from .._codes import Code
from .._errors import BalanceError, shown, suggestion
from ..frames.roles import LIST_ROLES, ROLE_HELP, Roles
from ..stats.options import CHOICES, DEFAULTS, HELP, KINDS, MANY, Options

SHORT_FLAGS = {"treatment": "-t", "covariates": "-c", "exclude": "-x", "k": "-k"}

_QUOTED = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_TOKEN = re.compile(
    rf"""\s*(?:(?P<comment>\#.*)|(?P<flag>--[\w-]+=)?(?P<quoted>{_QUOTED})(?=\s|$)|(?P<word>\S+))""", re.S
)
_ESCAPE = re.compile(r"""\\(["'\\]|u[0-9a-f]{4})""")
_LITERAL = "\0"  # marks a quoted word, so that argparse never takes it for a flag


@dataclass(frozen=True)
class Command:
    """`roles` and `options` hold only what the line gave."""

    data: str | None
    before: str | None
    roles: dict[str, Any]
    options: dict[str, Any]
    panel: bool
    explain: bool
    help: bool


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def split(line: str) -> list[str]:
    words: list[str] = []
    for token in _TOKEN.finditer(line):
        if token["quoted"]:
            if token["flag"]:
                words.append(token["flag"].removesuffix("="))
            words.append(_LITERAL + _ESCAPE.sub(_unescaped, token["quoted"][1:-1]))
        elif token["word"]:
            if re.match(r"""(--[\w-]+=)?["']""", token["word"]):
                raise BalanceError(f"The quote in {shown(token['word'])} is not closed, or no space follows it.")
            words.append(token["word"])
    return words


def _unescaped(escape: re.Match[str]) -> str:
    return chr(int(escape[1][1:], 16)) if escape[1].startswith("u") else escape[1]


def unmarked(word: str) -> str:
    return word.removeprefix(_LITERAL)


def parse(line: str) -> Command:
    namespace, extra = parser().parse_known_args(split(line))
    if extra and extra[0].startswith("-"):
        near = suggestion(extra[0], all_flags()) or " See %balancecheck --help."
        raise BalanceError(f"Unknown flag {shown(extra[0])}.{near}")
    if extra:
        raise BalanceError(
            f"Unexpected {shown(unmarked(extra[0]))}. Put names and expressions with spaces in quotes, and the "
            "treatment after -t."
        )
    given = vars(namespace)
    return Command(
        data=given["data"],
        before=given.get("before"),
        roles={name: given[name] for name in ROLE_HELP if name in given},
        options={name: given[name] for name in HELP if name in given},
        panel="panel" in given,
        explain="explain" in given,
        help="help" in given,
    )


def write(data: str, before: str | None, roles: Roles, options: Options, configured: Options = DEFAULTS) -> str:
    """The command for these settings. It holds with or without the `configured` defaults."""
    words = ["%balancecheck", quote(data)]
    for role in fields(Roles):
        value = getattr(roles, role.name)
        values = value if role.name in LIST_ROLES else [value]
        if value is not None and len(values):
            words += [SHORT_FLAGS.get(role.name, flag(role.name)), *(quote(str(item)) for item in values)]
    if before is not None:
        words += ["--before", quote(before)]
    for name in HELP:
        value = getattr(options, name)
        if value == getattr(DEFAULTS, name) == getattr(configured, name):
            continue
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif value is not None:
            items = value if isinstance(value, tuple) else [value]
            words.append(SHORT_FLAGS.get(name, flag(name)))
            words += [quote(str(item)) if KINDS[name] is Code else str(item) for item in items]
    return " ".join(words)


def quote(text: str) -> str:
    if re.fullmatch(r"\w[\w.]*", text):
        return text
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() or ord(c) > 0xFFFF else f"\\u{ord(c):04x}" for c in escaped) + '"'


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BalanceError(f"{message[0].upper()}{message[1:]}. See %balancecheck --help.")


def _converter(kind: type, what: str) -> Any:
    def convert(word: str) -> Any:
        text = unmarked(word)
        try:
            return {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            raise argparse.ArgumentTypeError(f"expected {what}, got {shown(text)}") from None

    return convert


@cache
def parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "%balancecheck",
        usage="%%balancecheck DATA -t COLUMN [flags]",
        add_help=False,
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
        formatter_class=lambda prog: argparse.HelpFormatter(prog, max_help_position=30, width=88),
    )
    parser.add_argument(
        "data", nargs="?", default=None, type=unmarked, metavar="DATA", help="a frame's name, or a quoted expression"
    )

    def add(name: str, **settings: Any) -> None:
        short = [SHORT_FLAGS[name]] if name in SHORT_FLAGS else []
        parser.add_argument(*short, flag(name), dest=name, **settings)
        if "_" in name:  # also spelt as in Python
            parser.add_argument(f"--{name}", dest=name, **{**settings, "help": argparse.SUPPRESS})

    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    for name, text in ROLE_HELP.items():
        metavar = "LABEL" if name == "treated" else "COLUMN"
        add(name, type=unmarked, metavar=metavar, help=text, **(many if name in LIST_ROLES else {}))
    add("before", type=unmarked, metavar="DATA", help="the frame before matching")
    for name, text in HELP.items():
        default = getattr(DEFAULTS, name)
        choices = f": {', '.join(CHOICES[name])}" if CHOICES[name] else ""
        described = text + choices
        if default is not None:
            described += f" (default: {' '.join(default) if name in MANY else default})"
        if KINDS[name] is bool:
            add(name, nargs="?", const=True, type=_converter(bool, "true or false"), metavar="BOOL", help=described)
            parser.add_argument(f"--no-{name}", dest=name, action="store_false", help=f"no {text}")
        elif KINDS[name] is Code:
            add(name, type=lambda word: Code.from_word(unmarked(word)), metavar="CODE", help=described, **many)
        elif KINDS[name] in (int, float):
            expected = "a whole number" if KINDS[name] is int else "a number"
            add(name, type=_converter(KINDS[name], expected), metavar="N", help=described)
        else:
            add(name, type=unmarked, metavar="NAME", help=described, **(many if name in MANY else {}))
    add("panel", action="store_true", help="open the live panel")
    add("explain", action="store_true", help="also show where the groups differ")
    parser.add_argument("-h", "--help", action="store_true", help="show this text")
    return parser


def all_flags() -> list[str]:
    names = (*ROLE_HELP, *HELP, "before", "panel", "explain", "help", "no_correction")
    return [*map(flag, names), *SHORT_FLAGS.values()]
