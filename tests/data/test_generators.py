"""The generators' data against their stated truth."""

import numpy as np

from sklife.datasets import make_life_course


def test_a_modifier_adds_to_the_effect_of_each_group():
    data = make_life_course(200, design="measurement", sigma=0, n_groups=4, modifier_coef=0.7, random_state=0)
    truth, group = data.truth, data.X["group"].to_numpy() - 1
    exposure = (data.X.filter(like="period_").fillna(0) * truth["group_weights"][group]).sum(axis=1)
    effect = truth["group_effect"][group] + 0.7 * data.X["modifier"]
    assert set(data.X["modifier"]) == {0, 1}
    np.testing.assert_allclose(data.y, truth["intercept"] + truth["group_intercept"][group] + effect * exposure)
