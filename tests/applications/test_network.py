import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csgraph

import vrlib as vr
from vrlib.applications import bridge_network

pytestmark = pytest.mark.filterwarnings("error::vrlib.ReliabilityWarning")
NETWORK = bridge_network()
FIVE_LENGTHS = st.lists(st.floats(0.2, 5), min_size=5, max_size=5)


@pytest.mark.parametrize(
    "mix",
    [
        [],
        [vr.Antithetic()],
        [vr.Control("outer paths")],
        [vr.Conditional()],
        [vr.LatinHypercube()],
        [vr.Conditional(), vr.Sobol()],
    ],
    ids=repr,
)
def test_every_technique_finds_the_known_mean(mix):
    assert vr.estimate(bridge_network(), *mix, n=2**15, rng=1).covers(1339 / 1440, 0.99995)


def test_the_outer_paths_have_mean_fifteen_sixteenths():
    assert bridge_network().controls["outer paths"][1] == pytest.approx(15 / 16, rel=1e-13)


@given(FIVE_LENGTHS)
def test_the_integrand_agrees_with_dijkstra(edges):
    graph = np.zeros((4, 4))
    graph[[0, 0, 1, 1, 2], [1, 2, 2, 3, 3]] = edges
    shortest = csgraph.dijkstra(graph, directed=False)[0, 3]
    assert NETWORK.f(np.array([edges]))[0] == pytest.approx(shortest)


@settings(max_examples=10, deadline=None)
@given(FIVE_LENGTHS)
def test_control_and_conditional_keep_the_mean_for_other_lengths(lengths):
    problem = bridge_network(lengths)
    plain = vr.estimate(problem, vr.Sobol(), n=2**13, rng=1)
    for technique in (vr.Control("outer paths", coefficient=1), vr.Conditional()):
        other = vr.estimate(problem, technique, vr.Sobol(), n=2**13, rng=2)
        assert abs(other.value - plain.value) < 6 * np.hypot(other.stderr, plain.stderr)


@pytest.mark.parametrize("lengths", [(1, 2, 3), (1, 2, 3, 1, -2)])
def test_bad_lengths_are_refused(lengths):
    with pytest.raises(ValueError, match="five positive"):
        bridge_network(lengths)
