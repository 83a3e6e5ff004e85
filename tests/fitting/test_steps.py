"""The imports inside the package follow the order of a fit's steps."""

from tests.test_imports import imports

ORDER = ["options", "notes", "applying", "results", "reading", "histories", "readings", "estimating", "run"]


def test_a_step_imports_only_from_those_before_it():
    inside = [edge for edge in imports().edges if all(module.startswith("fluidrel.fitting.") for module in edge)]
    ranks = {edge: [ORDER.index(module.split(".")[2]) for module in edge] for edge in inside}
    assert ranks and [edge for edge, (user, used) in ranks.items() if used > user] == []
