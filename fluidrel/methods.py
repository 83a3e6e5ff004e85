from fluidrel.exact import solve_exact
from fluidrel.decomposition.triplet import solve_triplet
def solve(model, method="auto"):
    return solve_triplet(model) if method=="triplet" else solve_exact(model)
