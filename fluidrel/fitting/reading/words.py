"""What the usual words of a log mean: which states run or fail, and which stops are no failure of the device."""

import re
from enum import Enum
from typing import Any

from fluidrel.io.cells import folded, text_of
from fluidrel.io.headers import Column, words_of


class Meaning(Enum):
    """What the name of a state says about the device."""

    RUNNING = "running"
    ACTIVE = "running, in a log of states; in a list of stops it may be a department, or an alarm that is still on"
    FAULT = "failed"
    STOPPED = "not running, for whatever reason"
    WAITING = "planned, or held up by others"
    UNKNOWN = "nothing"


NOT_RUNNING = frozenset({Meaning.FAULT, Meaning.STOPPED, Meaning.WAITING})

_NOT = r"(?<!not )(?<!non )(?<!un )"
_WAITING = re.compile(
    rf"\b{_NOT}(planned|scheduled|preventive|preventative|pm|starv\w*|blocked|blocking|back(ed)? ?up|tailback"
    r"|change ?over|set ?up|breaks?(?! ?down)|lunch|meal|meeting|training|cleaning|cip|holiday|weekend"
    r"|idle|idling|standby|suspended|upstream|downstream|not scheduled|off shift|shift change"
    r"|(no|lack of|out of|wait\w*( for| on)?) (material|part|product|order|demand|operator|input|work)s?"
    r"|material shortage|(outfeed|output|buffer) full|(infeed|input|buffer) empty)\b"
)
_BROKEN = re.compile(r"\b(web|sheet|belt|wire|tool|film|paper|thread|yarn|chain) break|\d ?pm\b|unplanned (?=clean)")
_FAULT = re.compile(
    r"\b(?<!no )(?<!not )(?<!shut )(?<!slow )(?<!cool )(?<!ramp )(?<!run )"
    r"(fault\w*|alarm\w*|error|fail\w*|down|downtime|breakdown|broken|jam\w*|repair(ing)?|trip(ped)?|aborted|held"
    r"|unplanned|unscheduled|corrective|emergency|malfunction|e ?stop|(micro|minor|short) ?stop\w*"
    r"|störung|stoerung|ausfall|panne|défaut|avería|fallo|falla|falha|guasto)\b(?! (cleared|reset|end|off|resolved))"
)
_STOPPED = re.compile(r"\b(stop|stopped|stoppage|halt|halted|interrupted|not (running|producing|working)|stillstand)\b")
_RUNNING = re.compile(
    "run|running|producing|operating|working|automatic|execute|executing|processing|uptime|läuft|marche"
)
_ACTIVE = re.compile(
    "production|productive|active|auto|up|on|ok|normal|busy|operation|operational|cycle|cycling|machining|cutting"
    "|good|performance|reduced|slow|start|started|restart|restarted|resumed|restored|repaired|produktion|betrieb"
)
_NOTICE = re.compile(r"ok|normal|warn(ing)?|info(rmation(al)?)?|notice|message|advisory|hint|warnung|hinweis|aviso")
NEGATIONS = (
    "not|no|non|un|without|não|nao|sem|sin|pas|sans|senza|nicht|ohne|kein|keine|niet|geen|zonder|ikke|inte|icke|ej|ei"
    "|nie|bez|ne|ni|nem|nu|ekki|не|без|μη|όχι|tidak|tak|bukan|không|ไม่|غير|لا|לא|非|不|未|비"
)
"""A pattern for the words that deny what follows them, in many languages."""
_DENIAL = re.compile(rf"({NEGATIONS}|on|o|u|in|im|вне|無|无) ?")  # Also the prefixes that do so.
_FILLER = re.compile(r"\d+|machine|line|in|is|at|mode|state|time|full|speed|loss|low|rate")
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1", "x", "ja", "oui", "si", "sí", "wahr"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "0", "nein", "non", "falsch"), False
)


def phrase(cell: Any) -> str:
    """The cell's words with single spaces between them, so that Planned_Stop and PlannedStop are "planned stop"."""
    return " ".join(words_of(folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text_of(cell)[:300]))))


def is_waiting(text: str) -> bool:
    """Whether a phrase tells of a stop that was planned, or caused by other devices."""
    return bool(_WAITING.search(text)) and bool(_WAITING.search(_BROKEN.sub("_", text)))


def meaning_of(text: str) -> Meaning:
    """What a phrase says about the device. It is running only if every word says so, unlike in "production meeting"."""
    if is_waiting(text):
        return Meaning.WAITING
    if _FAULT.search(text):
        return Meaning.FAULT
    if _STOPPED.search(text):
        return Meaning.STOPPED
    words = {word for word in text.split() if not _FILLER.fullmatch(word)}
    running = set(filter(_RUNNING.fullmatch, words))
    if not words or not all(map(_ACTIVE.fullmatch, words - running)) or {"start", "up"} <= words:
        return Meaning.UNKNOWN
    return Meaning.RUNNING if running else Meaning.ACTIVE


def is_notice(text: str) -> bool:
    """Whether a phrase is the class of an alarm that does not stop the device."""
    return bool(_NOTICE.fullmatch(text))


def negates(text: str, other: str) -> bool:
    """Whether a phrase is another with a denial put in, as "ungeplant" is "geplant"."""
    extra = len(text) - len(other)
    places = (k for k in range(len(other)) if k == 0 or other[k - 1] == " ")
    return extra > 0 and any(
        text[:k] + text[k + extra :] == other and _DENIAL.fullmatch(text[k : k + extra]) for k in places
    )


def flag_of(cell: Any) -> bool | None:
    """True for a cell that says yes and False for one that says no, however that is written. None for any other."""
    return _FLAGS.get(folded(cell))


def flag_phrase(column: Column, cell: Any) -> str:
    """What a yes or no says, by its header: under "Is planned", either "planned" or "unplanned"."""
    title = " ".join(word for word in column.words if word not in ("is", "was", "flag", "y", "n", "yes", "no"))
    if flag_of(cell) or flag_of(cell) is None:
        return title if flag_of(cell) else ""
    if re.search(r"\b(un|non |not )(planned|scheduled)", title):
        return re.sub(r"\b(un|non |not )", "", title)
    opposites = {Meaning.RUNNING: "stopped", Meaning.ACTIVE: "stopped", Meaning.FAULT: "up", Meaning.STOPPED: "up"}
    return opposites.get(meaning_of(title), "")
