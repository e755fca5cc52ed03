"""A plotly label as Matplotlib sets it, or as plain text."""

import html
import re

_FORMS = {"sub": "$_{{{}}}$", "sup": "$^{{{}}}$"}
_SPECIAL = {"\\": r"\backslash{}", "^": r"\^{}", "~": r"\sim{}", " ": r"\;"}
_SPECIAL |= {sign: f"\\{sign}" for sign in "_{}$%#"}


def plain(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", "", markup.replace("<br>", "\n")))


def typeset(markup: str) -> str:
    """Subscripts and superscripts are set as such. All else is text, dollar signs included."""
    parts = re.split(r"<(sub|sup)>(.*?)</\1>", markup)
    text = plain(parts[0]).replace("$", r"\$")
    for tag, script, rest in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if letters := "".join(_SPECIAL.get(letter, letter) for letter in plain(script)):
            # A backslash just before it would turn the opening dollar sign into text.
            text += " " * text.endswith("\\") + _FORMS[tag].format(rf"\mathrm{{{letters}}}")
        text += plain(rest).replace("$", r"\$")
    return text
