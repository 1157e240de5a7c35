"""The one exception that bad input raises."""

import re

_KEYWORDS = (
    "arrival-rate backlog batch-size batches buffer column confidence day-first decimal discipline encoding event "
    "every format from jobs link load log-format measured-link measured-servers memory method model month-first open "
    "pattern percentiles precision priority replications scheduler scratch seed servers service-time sheet "
    "skip-outliers speed station strict target think-time time-unit timezone to tolerance users warmup within workers"
)
_RENAMED = {"from": "from_", "day-first": "day_first=True", "month-first": "day_first=False"}
_FLAG = re.compile(
    r"""(?<!\w)(?:"[^"\n]*"|'[^'\n]*')|"""  # what is quoted is the user's own text
    rf"(?<![\w/'-])--(?P<flag>{_KEYWORDS.replace(' ', '|')})(?![\w=-]|\.\w)"
    # What follows is the flag's value if it is a pair, a number, a placeholder, a word before a colon, or a choice.
    r'(?: (?:(?P<name>[^\s=]+)=(?P<of>"[^"]*"|[^:\n]+(?=: )|\S*[\w)])'
    r"|(?P<value>[-+]?\d\S*(?<![.,:;)])|[A-Z]{2,}\b|[^\s:]+(?=: )|(?:all|auto|replications|table|ms|min|h)\b)))?"
)


class TraceError(ValueError):
    """Input or options that traceq cannot use. The message says where, what and what next.

    Write the message with command-line flags. The command prints it so, and `str` turns each flag into its keyword.
    """

    @property
    def with_flags(self) -> str:
        """The message as the command prints it."""
        return super().__str__()

    def __str__(self) -> str:
        text = re.sub(r"(?<=NAME)(,| or) (\w+=NAME)", r"\1 --column \2", self.with_flags)  # a list of roles
        return re.sub(r"} (?:column|event)={", ", ", _FLAG.sub(_as_keyword, text))


def _as_keyword(match: re.Match[str]) -> str:
    if not match["flag"]:
        return match[0]
    keyword = _RENAMED.get(match["flag"], match["flag"].replace("-", "_"))
    if match["name"]:
        return f"{keyword}={{{_literal(match['name'])}: {_literal(match['of'])}}}"
    return f"{keyword}={_literal(match['value'])}" if match["value"] else keyword


def _literal(text: str) -> str:
    return text if re.fullmatch(r'-?\d+(\.\d+)?|".*"', text) else f'"{text}"'
