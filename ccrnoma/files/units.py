"""Words that say in which unit a file's numbers are."""

import re


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words. After a number, as in "a 30 dB wall", a unit is that number's alone."""
    return re.compile(rf"(?<![^\W_])(?<!\d[ -])(?:{pattern})(?![^\W_])", re.I)


_DB = _words(r"decibels?|([^\W\d_]+(?=(?-i:dB))|si?nr|cnr|gains?|loss|power|pl|rssi)?dB[mW]?")
_AMPLITUDE = _words(r"amplitudes?|magnitudes?|modulus|envelope|mag|abs|sqrt|\|[a-z]\w*\|")
_SQUARED = re.compile(r"squared|(?<=[|)e])\s*(\^|\*\*)\s*2|²", re.I)
_OTHER_UNIT = _words(
    r"[mµμunpk]W|[mµμu]V|(milli|micro)(watt|volt)s?|volt(s|age)?|nepers?|percent|thousands|scaled"
    r"|(\d*log\d+|\d+log|ln|logarithmic)(?![ -]?(normal|distance))|log[ -](scale|gains?|units?)"
    r"|(path)?loss(es)?(?![ _-](exp|model))|[x×] ?(1e|10\^|10\*\*|10)[-−⁻]?[\d⁰-⁹¹²³]+"
    r"|attenuations?|units?\s*[:=]\s*(?!\s|linear|1/W|per W|none)\w+"
)
_LINEAR = re.compile(
    r"(lin(ear)?|[1W]?/ ?W|(per|at 1) ?W(att)?|W(att)?\^?[-⁻][1¹]|power|gains?|ratio|si?nr|cnr|over"
    r"|noise|normali[sz]ed|channel|scale|units?|unitless|dimensionless|measured|simulated"
    r"|[-–:,_ ()\[\]])*+",
    re.I,
)
_UNIT = re.compile(r"\s*[(\[]((?:[^\W\d]|\|)[^()\[\]]*|1/W)[)\]]\s*$|[ _](dB[mW]?)\s*$", re.I)


def name_and_unit(name: str) -> tuple[str, str]:
    """A column's name in two parts. Signs such as the bars of |H| count as its unit."""
    match = _UNIT.search(name)
    bare = name[: match.start()] if match else name
    unit = (match[1] or match[2]) if match else ""
    return bare, unit + "".join(re.findall("[|%°∠√]", bare))


def meaning(unit: str) -> str | None:
    """The ``values`` that a unit stands for, "other" for any other known unit, or None."""
    if re.search(r"(?<![^\W_])(dB|decibel)", unit, re.I) or _DB.search(unit):
        return "db"
    if _AMPLITUDE.search(unit) or re.search(r"[|√]|complex", unit, re.I):
        return "linear" if _SQUARED.search(unit) else "complex"
    if _OTHER_UNIT.search(unit) or re.search(r"[%°∠]|rms|^(V|Np|deg|rad|real|imag|phase)$", unit):
        return "other"
    return "linear" if _LINEAR.fullmatch(unit) else None


def mentioned(text: str) -> str:
    """The words in free text that name a unit other than a linear gain's, if any."""
    amplitude = None if _SQUARED.search(text) else _AMPLITUDE.search(text)
    match = _DB.search(text) or amplitude or _OTHER_UNIT.search(text)
    return match[0] if match else ""
