"""The updated factor and backward elimination, against solving from scratch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bmp_cli.core.iterates.factor import InverseFactor
from bmp_cli.core.iterates.removals import removal_path


@pytest.fixture(params=[0, 1j])
def atoms(request):
    rng = np.random.default_rng(0)
    return rng.standard_normal((90, 50)) + request.param * rng.standard_normal((90, 50))


@pytest.mark.parametrize("removed", [1, 3, 20])
def test_factor_follows_additions_and_removals(atoms, removed):
    gram = atoms.conj().T @ atoms
    order = np.random.default_rng(1).permutation(50)
    factor = InverseFactor(atoms.dtype, 50)
    for slots in np.split(order[:45], [1, 4, 30]):
        assert factor.try_extend(slots, gram.T[slots])
    factor.remove(order[:removed])
    assert factor.try_extend(order[45:], gram.T[order[45:]])
    left = order[removed:]
    assert_allclose(factor.inverse(left), np.linalg.inv(gram[np.ix_(left, left)]), atol=1e-12)


def test_removal_path_is_greedy_backward_elimination(atoms):
    atoms = atoms[:, :12]
    y = np.random.default_rng(2).standard_normal(90)

    def objective(kept):
        return 0.5 * np.linalg.norm(y - atoms[:, kept] @ np.linalg.lstsq(atoms[:, kept], y)[0]) ** 2

    kept = list(range(12))
    inverse = np.linalg.inv(atoms.conj().T @ atoms)
    for position, rise in removal_path(inverse, np.linalg.lstsq(atoms, y)[0]):
        rises = {j: objective([i for i in kept if i != j]) - objective(kept) for j in kept}
        assert position == min(rises, key=rises.get)
        assert rise == pytest.approx(rises[position], abs=1e-10)
        kept.remove(position)
    assert not kept
