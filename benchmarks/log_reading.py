"""How often a log in a random layout is read rightly, warned of, refused, or misread in silence.

    python -m benchmarks.log_reading [FIRST_SEED [CASES]]

Each log is first fitted with no options but its owner's filters. A log counts as warned of or refused only if the
options that the messages name, given their true values, end in the right means. Each is also tried as suggested.
"""

import re
import shlex
import sys
import tempfile
from collections import Counter
from pathlib import Path

import fluidrel as fr
from benchmarks.log_layouts import FORMS, random_case

SOUND = ("right", "right, with a doubt", "warned", "refused")
_LISTS = ("up", "down", "only", "exclude", "shifts")
_OPTION = r"""--[a-z-]+ (?!and )(?:'[^']*'|"'"|[^\s;,'])+"""


def suggestions(message):
    """Each set of options with values that a warning or an error suggests, as keywords of `fit`."""
    for run in re.findall(rf"{_OPTION}(?: {_OPTION})*", message.remedy):
        words, options = shlex.split(run), {}
        for flag, value in zip(words[::2], words[1::2], strict=True):
            name = "shifts" if flag == "--shift" else flag[2:].replace("-", "_")
            options[name] = [*options.get(name, []), value] if name in _LISTS else value
        yield options


def with_options(options, more):
    """The keywords after more options are added to the command line."""
    return options | {name: [*options.get(name, []), *own] if name in _LISTS else own for name, own in more.items()}


def leads_to_a_fit(path, options):
    """Whether the options give a fit, at once or by way of those that further errors suggest."""
    try:
        fr.fit(path, **options)
    except fr.ModelError as error:
        onward = (with_options(options, more) for more in suggestions(error))
        return any(leads_to_a_fit(path, each) for each in onward if each != options)
    return True


def is_right(result, truth):
    """Whether each machine's true means are within the fit's intervals. One machine alone need not be named."""
    found = {device.name: device for device in result.devices}
    if len(truth) == len(found) == 1:
        found = dict(zip(truth, found.values(), strict=True))
    return found.keys() == truth.keys() and all(
        bounds and bounds[0] <= mean <= bounds[1]
        for name, device in found.items()
        for mean, bounds in zip(truth[name], (device.mtbf_interval, device.mttr_interval), strict=True)
    )


def _attempt(path, options):
    """The result, or None for a refusal; and the messages that are about how the log was read."""
    try:
        result = fr.fit(path, **options)
    except fr.ModelError as error:
        return None, [error]
    return result, [warning for warning in result.warnings if warning.related or warning.code == "coarse_samples"]


def outcome(case, path):
    """What comes of fitting the case: one of SOUND, or else the fault.

    While the fit is refused or wrong, the log's owner gives the true values of the options that the messages name.
    """
    path.write_text(case.text, encoding="utf-8")
    options, first = case.given, None
    while True:
        result, messages = _attempt(path, options)
        suggested = [each for message in messages for each in suggestions(message)]
        if not all(leads_to_a_fit(path, with_options(options, each)) for each in suggested):
            return "an option fails"
        if result and is_right(result, case.truth):
            return first or ("right, with a doubt" if messages else "right")
        first = first or ("warned" if result else "refused")
        if any(message.code == "coarse_samples" for message in messages):
            return first  # No option brings back the stops that samples have missed.
        named = {name for each in suggested for name in each}
        if {"date", "start", "end"} & named:
            named |= {"date", "start", "end", "end_date"}
        if not (more := {name: case.settings[name] for name in named & case.settings.keys() - options.keys()}):
            return "silently wrong" if result else "a dead end"
        options = options | more


def main(first=0, count=1000):
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            case = random_case(seed)
            found = outcome(case, Path(folder) / "log.csv")
            counts[case.form, found] += 1
            if found not in SOUND:
                print(f"seed {seed}, {case.form}: {found}", flush=True)
    for form in FORMS:
        print(f"{form}: " + "; ".join(f"{counts[form, found]} {found}" for found in SOUND))
    print(f"faults: {sum(n for (_, found), n in counts.items() if found not in SOUND)} of {count}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
