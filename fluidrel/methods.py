from fluidrel.exact import solve_exact
from fluidrel.decomposition.triplet import solve_triplet
def solve(model, method="auto"):
    from fluidrel.decomposition.method import decompose
    return decompose(model)
