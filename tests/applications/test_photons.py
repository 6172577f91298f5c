import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import vrlib as vr
from vrlib.applications import Slab

pytestmark = pytest.mark.filterwarnings("error::vrlib.ReliabilityWarning")
SURE = 0.99995


def by_doubling(thickness, albedo, doublings=20):
    """Return reflection and transmission, by stacking thin layers on 24 Gauss directions."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    cosines, shares = np.append((nodes + 1) / 2, 1), np.append(weights / 2, 0)
    scatter = albedo / 2 * np.outer(shares, 1 / cosines)
    loss, size = scatter - np.diag(1 / cosines), len(cosines)
    layer = linalg.expm(np.block([[loss, scatter], [-scatter, -loss]]) * thickness / 2**doublings)
    through = np.linalg.inv(layer[size:, size:])
    back = layer[:size, size:] @ through
    for _ in range(doublings):
        echoed = np.linalg.solve(np.eye(size) - back @ back, through)
        back, through = back + through @ back @ echoed, through @ echoed
    return back[:, -1].sum(), through[:, -1].sum()


DEVICES = [
    {},
    {"implicit_capture": True},
    {"implicit_capture": True, "roulette": 0.5},
    {"stretch": 0.3},
    {"implicit_capture": True, "roulette": 0.2, "stretch": 0.4},
]


@pytest.mark.parametrize("devices", DEVICES, ids=str)
def test_a_pure_absorber_transmits_the_exponential(devices):
    problem = Slab(3, 0).transmission(**devices)
    assert problem.exact == math.exp(-3)
    assert vr.estimate(problem, n=20_000, rng=1).covers(math.exp(-3), SURE)


@pytest.mark.parametrize("devices", DEVICES, ids=str)
def test_transmission_agrees_with_a_deterministic_solution(devices):
    result = vr.estimate(Slab(2, 0.9).transmission(**devices), n=40_000, rng=1)
    assert result.covers(by_doubling(2, 0.9)[1], SURE)


@pytest.mark.parametrize("devices", DEVICES[:3], ids=str)
def test_reflection_agrees_with_a_deterministic_solution(devices):
    result = vr.estimate(Slab(2, 0.9).reflection(**devices), vr.Sobol(), n=2**15, rng=1)
    assert result.covers(by_doubling(2, 0.9)[0], SURE)


def test_stretching_gains_a_hundredfold_on_a_thick_shield():
    truth = by_doubling(10, 0.5)[1]
    problem = Slab(10, 0.5).transmission(implicit_capture=True, roulette=0.1, stretch=0.8)
    result = vr.estimate(problem, n=50_000, rng=1)
    assert result.covers(truth, SURE) and truth / (result.n * result.stderr**2) > 100


@settings(max_examples=20, deadline=None)
@given(st.floats(0.01, 8))
def test_without_absorption_every_photon_leaves_by_one_side(thickness):
    slab, u = Slab(thickness, 1), np.random.default_rng(1).random((50, 7))
    assert (slab.transmission().f(u) + slab.reflection().f(u) == 1).all()


def test_a_pure_absorber_reflects_nothing():
    result = vr.estimate(Slab(1, 0).reflection(), n=100, rng=1)
    assert (result.value, result.stderr) == (0, 0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Slab(1, 1.01), "albedo"),
        (lambda: Slab(1, -0.1), "albedo"),
        (lambda: Slab(0, 0.5), "thickness"),
        (lambda: Slab(math.inf, 1), "thickness"),
        (lambda: Slab(1, 0.5).transmission(stretch=1), "stretch"),
        (lambda: Slab(1, 0.5).reflection(roulette=-1), "roulette"),
    ],
)
def test_impossible_slabs_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
