"""Writing logs for tests."""

import datetime

import fluidrel as fr
from benchmarks.log_reading import leads_to_a_fit, suggestions, with_options

MONDAY = datetime.datetime(2027, 5, 17)


def fit(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return fr.fit(tmp_path / "log.csv", **options)


def at(minutes):
    """So long after six on Monday morning."""
    return MONDAY + datetime.timedelta(hours=6, seconds=round(60 * minutes))


def table(header, rows):
    return "".join(f"{row}\n" for row in (header, *(",".join(map(str, row)) for row in rows)))


def figures(result, device=0):
    found = result.devices[device]
    return found.stops, found.mtbf, found.mttr


def follow(tmp_path, message, **options):
    """The fit of the last log under the first options that a message suggests. All the others must work too."""
    first, *others = (with_options(options, more) for more in suggestions(message))
    assert all(leads_to_a_fit(tmp_path / "log.csv", each) for each in others)
    return fr.fit(tmp_path / "log.csv", **first)


def noted(result, code):
    """The fit's assumptions and warnings that have this code."""
    return [note for note in (*result.assumptions, *result.warnings) if note.code == code]
