"""The PyMC blocks take new data, and compose. SciPy gives every answer."""

import numpy as np
import pymc as pm
import pytest
from helpers import PRIOR, blobs, hide, log_gaussian, log_niw, with_gaps
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats
from scipy.special import logsumexp

from probmodels import NIWPrior, models

pytestmark = [pytest.mark.pymc, pytest.mark.usefixtures("interpreted")]

X, y = blobs((8, 6))
NEW, NEW_Y = blobs((4, 5), seed=1)
POINT = {
    "weights": np.array([0.3, 0.7]),
    "means": X[:2],
    "covariances": np.array([PRIOR.scale, 2 * np.eye(3)]),
}
FEATURES = {"feature": list("abc"), "feature_bis": list("abc")}


def pointwise(model, name):
    return model.compile_fn(
        model.logp(model[name], sum=False), on_unused_input="ignore", inputs=model.value_vars
    )


def densities(rows):
    gaussians = list(zip(POINT["means"], POINT["covariances"], strict=True))
    return np.array([[log_gaussian(x, *gaussian) for gaussian in gaussians] for x in rows])


@pytest.mark.parametrize(("before", "after"), [(0, 0.3), (0.3, 0), (0.2, 0.5)])
def test_other_rows_with_other_gaps(before, after):
    model = remove_value_transforms(models.mixture_classifier(with_gaps(X, before), y, prior=PRIOR))
    rows = with_gaps(NEW, after, seed=1)
    expected = densities(rows)[np.arange(9), NEW_Y]

    observed = pm.observe(model, {"x": rows, "y": NEW_Y.astype("int64")})
    assert_allclose(pointwise(observed, "x")(POINT)[0], expected, atol=1e-10)

    compiled_before = pointwise(model, "x")
    pm.set_data({"x_data": rows, "y_data": NEW_Y}, model, coords={"row": range(9)})
    assert_allclose(compiled_before(POINT)[0], expected, atol=1e-10)
    assert pm.draw(model["x"], random_seed=0).shape == (9, 3)


def test_other_unlabelled_rows():
    model = remove_value_transforms(
        models.semi_supervised_mixture(X, hide(y, 2), prior=PRIOR, unlabelled_weight=0.5)
    )
    rows = with_gaps(NEW, 0.3)
    changes = {"x_unlabelled_data": rows}
    pm.set_data(changes, model, coords={"unlabelled_row": range(9)})
    expected = 0.5 * logsumexp(densities(rows), b=POINT["weights"], axis=1)
    assert_allclose(pointwise(model, "x_unlabelled")(POINT)[0], expected, atol=1e-10)
    assert pm.draw(model["x_unlabelled"], random_seed=0).shape == (9, 3)


def test_kbtl_takes_other_rows():
    kernel = np.exp(-((X[:, :1] - X[:4, 0]) ** 2))
    model = remove_value_transforms(models.kbtl({"a": kernel}, {"a": 2 * y - 1}, latent_sd=0.5))
    pm.set_data({"kernel_0": kernel[:5], "y_data": y[:5, None]}, model, coords={"row": range(5)})
    point = {"projection": X[:4, :2], "weights": np.array([[1.0, -2]]), "bias": np.array([0.3])}
    f = (kernel[:5] @ X[:4, :2] @ [1, -2] + 0.3) / np.sqrt(1 + 0.25 * 5)
    assert_allclose(pointwise(model, "y")(point)[0][:, 0], stats.norm.logcdf((2 * y[:5] - 1) * f))


def hierarchy():
    """Two sites whose classes scatter about a common centre, which has an NIW prior itself."""
    with pm.Model(coords=FEATURES | {"class": [0, 1], "fleet": ["all"]}) as model:
        centre, shape = models.normal_inverse_wishart(PRIOR, dim="fleet", prefix="fleet_")
        kappa, extra = pm.Gamma("kappa", 2, 1), pm.Gamma("extra", 3, 1)
        models.normal_inverse_wishart(mean=centre[0], kappa=kappa, dof=3 + extra, scale=shape[0])
    return model


def test_the_block_takes_random_parameters_and_can_be_used_twice():
    model, top = hierarchy(), NIWPrior(mean=X[5], kappa=0.7, dof=5.5, scale=np.diag([1.0, 2, 3]))
    point = {"fleet_means": top.mean[None], "fleet_covariances": top.scale[None], "kappa": 0.7}
    point |= {"extra": 2.5, "means": POINT["means"], "covariances": POINT["covariances"]}
    expected = log_niw(PRIOR, top.mean, top.scale) + stats.gamma([2, 3]).logpdf([0.7, 2.5]).sum()
    expected += sum(log_niw(top, point["means"][k], point["covariances"][k]) for k in (0, 1))
    assert remove_value_transforms(model).compile_logp()(point) == pytest.approx(expected)
    assert np.isfinite(model.compile_dlogp()(model.initial_point())).all()


def test_draws_follow_random_parameters():
    with pm.Model(coords=FEATURES | {"class": [0, 1]}):
        size = pm.LogNormal("size", 0, 2)
        _, covariances = models.normal_inverse_wishart(PRIOR, scale=size * np.eye(3), dof=[4, 9])
    sizes, drawn = pm.draw([size, covariances], 400, random_seed=0)
    for k, dof in enumerate([4, 9]):
        law = stats.invgamma((dof - 2) / 2, scale=0.5)
        assert stats.kstest(drawn[:, k, 1, 1] / sizes, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "message"), [({}, "needs a prior"), ({"prior": PRIOR, "mean": [0, 0]}, "shape")]
)
def test_bad_parameters_are_named(options, message):
    with pm.Model(coords=FEATURES | {"class": [0, 1]}), pytest.raises(ValueError, match=message):
        models.normal_inverse_wishart(**options)
