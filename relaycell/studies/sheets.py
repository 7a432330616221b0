"""Sets a table as Markdown and as LaTeX. A user's names stay text in both."""

import re
import unicodedata

from relaycell.studies.design import Row, Sheet

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as its options
    "*": "{*}",
    "±": r"$\pm$",
    "†": r"$\dagger$",
    "−": "$-$",
    "–": "--",
    "×": r"$\times$",
}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _LATEX[_letter] = f"$\\{_name.title() if _letter.isupper() else _name.lower()}$"


def interval_text(line: Row, column: str, scale: float, decimals: int) -> str:
    """A cell from a line of a summary. Where an interval is lopsided, ± gives its longer side."""
    mean, low, high = (line.get(column + end) for end in ("", "_low", "_high"))
    if mean is None:
        return "–"
    text = f"{mean * scale:z.{decimals}f}".replace("-", "−")
    if low is not None and high is not None and high > low:
        text += f" ± {max(mean - low, high - mean) * scale:.{decimals}f}"
    return text


def markdown(sheet: Sheet, note: str) -> str:
    """With its columns lined up, so that it also reads well on a terminal."""
    rows = [
        [re.sub(r"[\\|*`<\[]|\b_|_\b", r"\\\g<0>", cell) for cell in row]
        for row in (sheet.head, *sheet.lines)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    table = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows]
    return "\n".join([*table, "", f"{note} {sheet.caption}", ""])


def latex(sheet: Sheet, note: str) -> str:
    r"""A float to \input. It needs graphicx, to shrink to the width of the page."""
    head, *lines = (" & ".join(map(_escaped, row)) + r" \\" for row in (sheet.head, *sheet.lines))
    parts = [
        r"% Needs \usepackage{graphicx}.",
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{{_escaped(f'{note} {sheet.caption}')}}}",
        r"\resizebox{\ifdim\width>\textwidth\textwidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'r' * (len(sheet.head) - 1)}}}",
        *(r"\hline", head, r"\hline", *lines, r"\hline"),
        r"\end{tabular}}",
        r"\end{table*}",
    ]
    return "\n".join(parts) + "\n"


def _escaped(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)
