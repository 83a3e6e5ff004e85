import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import fluidrel as fr
from fluidrel.markov.phases import fit, phases
from tests.strategies import spread


def as_law(fitted):
    generator = np.zeros((len(fitted.initial),) * 2)
    for source, target, rate in fitted.moves:
        generator[source, target] = rate
    generator -= np.diag(generator.sum(axis=1) + fitted.exits)
    return fr.PhaseType(initial=fitted.initial, generator=generator.tolist())


@given(st.sampled_from([fr.Gamma, fr.Weibull, fr.Lognormal]), spread(0.1, 5), st.sampled_from([1, 2, 3, 16]))
def test_a_fit_matches_the_moments_that_it_claims(family, cv, most):
    law = family(mean=7, cv=cv)
    fitted = fit(law, most)
    assert len(fitted.initial) <= most
    assert as_law(fitted).mean == approx(7)
    assert as_law(fitted).moments()[: fitted.matched] == approx(law.moments()[: fitted.matched], rel=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        fr.Gamma(mean=2, cv=0.6),
        fr.Weibull(mean=2, cv=1.4),
        fr.Lognormal(mean=2, cv=0.5),
        fr.Empirical(samples=[1, 2, 2, 3, 19]),
    ],
)
def test_three_moments_where_possible(law):
    assert phases(law).matched == 3


@pytest.mark.parametrize(
    "law", [fr.Gamma(mean=2, cv=0.5), fr.Weibull(mean=2, cv=1), fr.Hyperexponential(means=[1, 9], weights=[0.9, 0.1])]
)
def test_a_law_that_is_phase_type_is_kept(law):
    assert phases(law).matched is None
    assert as_law(phases(law)).moments() == approx(law.moments())
