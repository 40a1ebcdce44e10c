"""What is recorded for one cell must give, in both engines, what NumPy gives on the values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf
from scipy.stats import zscore

from xret.core import engine
from xret.core.engine import numpy_passes
from xret.core.engine.batching import Batcher
from xret.core.engine.compiled import machine, products, stage
from xret.core.engine.program import Program
from xret.core.engine.timeline import Timeline

BOTH = pytest.mark.parametrize("compiled", [False, True])


@pytest.fixture(scope="module")
def x():
    """(variable, time, cell), with missing values in every other cell."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, 130, 11))
    x[0, :, ::2][rng.random((130, 6)) < 0.2] = np.nan
    return x


def run(x, outputs, compiled):
    timeline = Timeline(slice(None), np.arange(x.shape[1]))
    (batch,) = Batcher(timeline, list(x), None, 0, [[0]] * 3).batches(100)
    return Program(outputs, compiled).run(batch)


def kept(x, cell):
    return np.flatnonzero(np.isfinite(x[0, :, cell]))


def formulas(v):
    """Of a vector (3,): a little of everything that can be recorded."""
    outer = v[:, None] * v
    stacked = np.stack([outer, outer.T + np.arange(3)])
    return np.concatenate(
        [
            np.where((v > 0) & ~(v[::-1] >= 1), np.sqrt(np.abs(v)), -(v**3) / 2),
            np.einsum("sij,...j,i->s...", stacked, outer[:2], v).reshape(-1),
            np.linalg.diagonal(stacked @ outer).min(axis=0),
            np.clip(v, -0.5, 1) + np.fmax(np.log(v), -9) + erf(v) * np.isnan(np.sqrt(v)),
            np.broadcast_to(v, (2, 3)).swapaxes(0, 1)[[2, 0], 1] * stacked.sum(),
        ]
    )


@BOTH
def test_operations_at_the_samples_and_after_them(x, compiled):
    samples = engine.Samples()
    v = samples.read(np.arange(3), 0)
    outputs = {"before": samples.mean(formulas(v)), "after": formulas(samples.mean(5 * v))}
    found = run(x, outputs, compiled)
    with np.errstate(invalid="ignore"):
        for cell in range(11):
            values = x[:, kept(x, cell), cell].T
            assert_allclose(found["before"][:, cell], np.mean([*map(formulas, values)], axis=0))
            assert_allclose(found["after"][:, cell], formulas(5 * values.mean(axis=0)))


def limit_pieces(monkeypatch, samples):
    monkeypatch.setattr(numpy_passes, "_WORKING_VALUES", 1)
    monkeypatch.setattr(numpy_passes, "_FEWEST_SAMPLES", samples)


@pytest.mark.parametrize(("compiled", "in_pieces"), [(False, False), (False, True), (True, False)])
def test_blocks_weights_and_neighbours(x, compiled, in_pieces, monkeypatch):
    if in_pieces:
        limit_pieces(monkeypatch, 2)
    samples = engine.Samples(weight=lambda step: 1 + step / 50)
    v = samples.read(np.arange(2), 0)
    outputs = {
        "blocks": engine.sum_over_blocks(samples.block_sums(v, v) ** 2),
        "error": samples.jackknife.error(samples.mean(v[0]) * samples.mean(v[1] ** 2)),
        "lagged": samples.mean(v[0] * samples.previous(v[1])),
    }
    found = run(x, outputs, compiled)
    for cell in range(11):
        rows = kept(x, cell)
        values, w = x[:2, rows, cell], 1 + rows / 50
        block = np.arange(len(rows)) * 20 // len(rows)
        sums = np.array([(values * w * (block == b)) @ values.T for b in range(20)])
        assert_allclose(found["blocks"][..., cell], (sums**2).sum(axis=0))
        weights = w * (block != np.arange(20)[:, None])
        again = (weights @ values[0]) * (weights @ values[1] ** 2) / weights.sum(axis=1) ** 2
        shares = weights.sum(axis=1) / w.sum()
        spread = shares @ (again - np.average(again, weights=shares)) ** 2
        assert_allclose(found["error"][cell], np.sqrt(spread))
        pairs = (np.diff(rows) == 1) & (np.diff(block) == 0)
        lagged = (values[0, 1:] * values[1, :-1] * w[1:])[pairs].sum() / w.sum()
        assert_allclose(found["lagged"][cell], lagged)


@pytest.mark.parametrize(("piece", "compiled"), [(2, False), (25, False), (1000, False), (0, True)])
def test_later_passes_get_the_values_of_earlier_ones(x, piece, compiled, monkeypatch):
    limit_pieces(monkeypatch, piece)
    samples = engine.Samples()
    v = samples.read(np.arange(2), 0)
    change = v - samples.previous(v)
    centred = change - samples.mean(change)
    scaled = centred / np.sqrt(samples.mean(centred**2))
    found = run(x, {"third": samples.mean(scaled * samples.previous(v) * change)}, compiled)
    for cell in range(11):
        rows = kept(x, cell)
        block = np.arange(len(rows)) * 20 // len(rows)
        follows = np.r_[False, (np.diff(rows) == 1) & (np.diff(block) == 0)]
        v = x[:2, rows, cell]
        change = v - np.roll(v, 1, axis=1) * follows
        expected = zscore(change, axis=1) * np.roll(v, 1, axis=1) * follows * change
        assert_allclose(found["third"][:, cell], expected.mean(axis=1))


@pytest.mark.parametrize(("size", "compiled"), [(4, False), (4, True), (14, False)])
def test_solving_matches_lapack_and_drops_what_is_singular(x, size, compiled):
    mixing = np.random.default_rng(1).standard_normal((size, 3))
    mixing[2] = 0
    samples = engine.Samples()
    columns = np.abs(mixing @ samples.read(np.arange(3), 0))
    gram = samples.mean_product(columns, columns)
    found = run(x, {"inverse": engine.inverse(gram), "pivots": engine.pivots(gram)}, compiled)
    values = np.abs(mixing @ x[:, :, 1])
    assert_allclose(found["inverse"][..., 1], np.linalg.pinv(values @ values.T / 130), atol=1e-7)
    assert (found["pivots"][2] == 0).all()
    assert (np.delete(found["pivots"], 2, axis=0) > 0).all()


@BOTH
def test_a_column_that_others_explain_to_rounding_is_dropped(x, compiled):
    samples = engine.Samples()
    mixing = np.array([[1, 0, 0], [0, 1, 0], [0.1, 0.3, 0], [0, 0, 1]])
    columns = mixing @ samples.read(np.arange(3), 0)
    gram, right = (samples.mean_product(columns, each) for each in (columns, columns[2:]))
    found = run(x, {"theta": engine.solve(gram, right)}, compiled)["theta"]
    expected = np.array([[0.1, 0], [0.3, 0], [0, 0], [0, 1]])[..., None]
    assert_allclose(found, expected * np.ones(11), atol=1e-12)


@pytest.mark.parametrize("patch", products.PATCHES)
@pytest.mark.parametrize("size", [1, 2, 5, 8, 13])
def test_each_processors_patches_give_a_regression_and_its_jackknife(size, patch, monkeypatch):
    """The sizes leave every remainder of a patch, and the blocks take two strips of samples."""
    kernels = machine.loaded_kernels()._replace(patch=patch)
    monkeypatch.setattr(stage, "loaded_kernels", lambda: kernels)
    x = np.random.default_rng(size).standard_normal((size + 5, 600, 3))
    samples = engine.Samples()
    columns, responses = samples.read(np.arange(size), 0), samples.read(size + np.arange(5), 0)
    gram, right = (samples.mean_product(columns, each) for each in (columns, responses))
    theta = engine.solve(gram, right)
    outputs = {
        "theta": theta,
        "error": samples.jackknife.error(theta),
        "fourth": samples.mean((responses - theta.T @ columns) ** 4),
    }
    timeline = Timeline(slice(None), np.arange(600))
    (batch,) = Batcher(timeline, list(x), None, 0, [[0]] * len(x)).batches(100)
    found = Program(outputs, compiled=True).run(batch)
    a, b = x[:size, :, 2].T, x[size:, :, 2].T
    expected = np.linalg.lstsq(a, b)[0]
    without = np.arange(600) // 30 != np.arange(20)[:, None]
    again = [np.linalg.lstsq(a[rows], b[rows])[0] for rows in without]
    assert_allclose(found["theta"][..., 2], expected)
    assert_allclose(found["error"][..., 2], np.sqrt(19 * np.var(again, axis=0)))
    assert_allclose(found["fourth"][..., 2], np.mean((b - a @ expected) ** 4, axis=0))


def test_a_constant_picked_from_among_values_at_the_samples_has_its_own_sum(x):
    samples = engine.Samples()
    v = samples.read(1, 0)
    picked = np.eye(2) @ np.stack([np.ones(()), v])
    found = run(x, {"means": samples.mean_product(np.stack([picked[0], 1]), v[None])}, True)
    assert_allclose(found["means"][..., 1], np.full((2, 1), x[1, :, 1].mean()))


def test_a_function_at_the_samples_may_itself_use_the_kernels(x):
    def busy(values):
        run(x, {"other": engine.Samples().mean(engine.Samples().read([0, 1, 2], 0) ** 2)}, True)
        return values

    samples = engine.Samples()
    past = engine.elementwise(busy, samples.read(2, 0)) + samples.read(1, -3)
    found = run(x, {"missing": samples.mean(np.isnan(past))}, True)
    assert_allclose(found["missing"][1], 3 / 130)


def test_what_no_output_needs_is_not_computed(x):
    """A variable's test against itself goes through functions and sums, and is then dropped."""
    seen = []

    def noted(values):
        seen.append(np.isnan(values[..., 0, 0]))
        return values

    samples = engine.Samples()
    values = samples.read(np.arange(3), 0)
    table = samples.mean_product(values, np.abs(values))[..., None] * np.array([1.0, 2.0])
    total = engine.elementwise(noted, table).sum(axis=-1)
    found = run(x, {"links": np.where(np.eye(3), 0, total)}, compiled=True)["links"]
    assert (seen[0] == np.eye(3, dtype=bool)[..., None]).all()
    assert_allclose(found[..., 1], 3 * (1 - np.eye(3)) * (x[..., 1] @ np.abs(x[..., 1]).T) / 130)


@BOTH
def test_with_fewer_weighted_samples_than_blocks_the_empty_blocks_are_no_replicates(compiled):
    rng = np.random.default_rng(3)
    x = rng.standard_normal((3, 19, 40))
    x[0][rng.random((19, 40)) < 0.3] = np.nan
    samples = engine.Samples(weight=lambda step: np.sqrt(1 + step))
    error = samples.jackknife.error(samples.mean(samples.read(0, 0)) ** 2)
    found = run(x, {"error": error}, compiled)["error"]
    for cell in range(40):
        rows = kept(x, cell)
        weights = np.sqrt(1 + rows) * (1 - np.eye(len(rows)))
        again = (weights @ x[0, rows, cell] / weights.sum(axis=1)) ** 2
        shares = weights.sum(axis=1) / np.sqrt(1 + rows).sum()
        spread = shares @ (again - np.average(again, weights=shares)) ** 2
        assert_allclose(found[cell], np.sqrt(spread), rtol=1e-9)


@BOTH
@pytest.mark.parametrize("least", [1, 3])
def test_a_read_averages_what_is_there_and_stays_within_its_member(x, least, compiled):
    x = np.where(x > 2, np.inf, x)
    mean = engine.Samples().read_mean(0, [-1, -2, -4], least)
    outputs = {"total": engine.Samples().mean(np.where(np.isnan(mean), 7, mean))}
    members = x[:1].reshape(1, 2, 65, 11)
    timeline = Timeline(slice(None), np.arange(65))
    (batch,) = Batcher(timeline, list(members), None, 1, [[0]]).batches(100)
    found = Program(outputs, compiled).run(batch)["total"]
    for cell in range(11):
        means = []
        for series in members[0, :, :, cell]:
            for t in np.flatnonzero(np.isfinite(series)):
                past = [series[t - k] for k in (1, 2, 4) if k <= t and np.isfinite(series[t - k])]
                means.append(np.mean(past) if len(past) >= least else 7)
        assert_allclose(found[cell], np.mean(means))


@BOTH
def test_what_follows_from_an_index_alone_is_over_each_cells_own_samples(compiled):
    """Runs of cells share their samples, so the index's part is now reused and now made again."""
    rng = np.random.default_rng(2)
    field, index = rng.standard_normal((130, 45)), rng.standard_normal((130, 1))
    field[:, 20:25][rng.random((130, 5)) < 0.2] = np.nan
    samples = engine.Samples()
    own, shared = samples.read(0, 0), samples.read(1, 0)
    median = engine.call(lambda values: np.nanmedian(values, axis=-1), shared, shape=())
    spread = np.abs(shared - median) - samples.mean(shared**2)
    outputs = {"index": samples.mean(spread**2), "both": samples.mean(spread * own)}
    timeline = Timeline(slice(None), np.arange(130))
    program = Program(outputs, compiled, shared=[1])
    for batch in Batcher(timeline, [field, index], None, 0, [[0]] * 2).batches(30):
        found = program.run(batch)
        for k, cell in enumerate(batch.place):
            x, y = np.stack([index[:, 0], field[:, cell]])[:, np.isfinite(field[:, cell])]
            expected = np.abs(x - np.median(x)) - np.mean(x**2)
            assert_allclose(found["index"][k], np.mean(expected**2))
            assert_allclose(found["both"][k], np.mean(expected * y))


@BOTH
def test_elements_that_are_picked_after_a_function_get_their_own_values(x, compiled):
    samples = engine.Samples()
    values = samples.read(np.arange(3), 0)
    table = erf(samples.mean_product(values, values))
    outputs = {"some": np.where(np.eye(3) > 0, 7, table)[:2], "corner": table[2, 2]}
    found = run(x, outputs, compiled)
    expected = erf(x[:, :, 1] @ x[:, :, 1].T / 130)
    assert_allclose(found["some"][..., 1], np.where(np.eye(3), 7, expected)[:2])
    assert_allclose(found["corner"][1], expected[2, 2])


def test_what_cannot_be_recorded_says_so():
    value = engine.Samples().read(np.arange(2), 0)
    with pytest.raises(TypeError, match=r"np\.where in place of `if`"):
        bool(value[0] > 0)
    with pytest.raises(TypeError, match=r"np\.sort cannot be recorded"):
        np.sort(value)
