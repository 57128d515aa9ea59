"""A Pyro function means what it means in Pyro, or is refused by name."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from scipy import signal, stats

import segflow
from segflow.conformance import assert_conforms
from segflow.variational import PyroModel, Windows, unchecked_float64


def level(name="level"):
    return pyro.sample(name, dist.Normal(0.0, 3.0))


def observe(mean, value, scale=0.5):
    pyro.sample("y", dist.Normal(mean, scale), obs=value)


def logged(times, values):
    observe(level(), values.log(), 0.3)


def centred(times, values):
    observe(0.0, values - level())


def masked(times, values):
    mean = level()
    with poutine.mask(mask=values < 6), pyro.plate("rows", len(times)):
        pyro.sample("y", dist.Normal(mean, 0.5).mask(times != times[2]), obs=values)


def scaled(times, values):
    with poutine.scale(scale=0.5):
        slope = level("slope")
        with poutine.scale(scale=1 + times):
            observe(slope * times, values)


def lagged(times, values):
    weights = pyro.sample("weights", dist.Normal(0.0, 1.0).expand([2]).to_event(1))
    past = torch.cat([values.new_zeros(2), values])
    observe(weights[0] * past[1:-1] + weights[1] * past[:-2], values, 1.0)


def sliced(times, values):
    observe(pyro.sample("weight", dist.Normal(0.0, 1.0)) * values[:-1], values[1:], 1.0)


def stepping(times, values):
    size, means = pyro.sample("size", dist.Normal(5.0, 3.0)), []
    kept = pyro.sample("kept", dist.Normal(0.95, 0.05))
    for _ in range(len(times)):
        means.append(size)
        size = kept * size
    observe(pyro.deterministic("state", torch.stack(means)), values, 0.05)


def from_first(times, values):
    observe(pyro.sample("level", dist.Normal(values[0], 1.0)), values)


def from_summaries(times, values):
    mean = pyro.sample("level", dist.Normal(values.mean(0), values.std(0) + 1 / len(times)))
    observe(mean, values)


def within_range(times, values):
    observe(pyro.sample("level", dist.Uniform(values.min() - 0.1, values.max() + 0.1)), values)


def driven(times, values, inputs):
    observe(level() + level("gain") * inputs, values)


def two_channels(times, values):
    means = pyro.sample("means", dist.Normal(0.0, 3.0).expand([2]).to_event(1))
    rows = dist.StudentT(4.0, means.expand(len(times), 2), 0.5).mask(torch.tensor([True, False]))
    with poutine.mask(mask=times > 0):
        pyro.sample("y", rows.to_event(1), obs=values)


def two_sites(times, values):
    first, second = values.T
    pyro.sample("later", dist.Gamma(2.0, level().exp() / first[1:]), obs=second[1:])
    with poutine.scale(scale=0.5):
        observe(level("slope") * times, first.log())


def in_a_column(times, values):
    observe((level() * times)[:, None], values[:, None])


FUNCTIONS = [logged, centred, masked, scaled, lagged, sliced, stepping, from_first]
FUNCTIONS += [driven, two_channels, in_a_column, from_summaries, two_sites]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_log_joint_is_pyros_own_on_each_segments_rows(function):
    rng = np.random.default_rng(0)
    times, values = np.sort(rng.uniform(0, 4, 40)), rng.lognormal(1, 0.6, (40, 2))
    values = values if function in (two_channels, two_sites) else values[:, 0]
    inputs = rng.normal(size=40) if function is driven else None
    scores = PyroModel(function).scorer().prepare(segflow.Trajectory(times, values, inputs=inputs))
    starts, ends = np.array([0, 7, 30]), np.array([40, 12, 39])
    latent = torch.from_numpy(rng.normal(size=(3, 2, scores.family.size)))
    found = scores.target(Windows.forwards(starts, ends)).log_joint(latent)
    # Every prior is unconstrained, so ours differs only by the scaling of the latent vector.
    found -= scores.family._program.whitening.log_determinant
    for k, p in np.ndindex(3, 2):
        rows = slice(starts[k], ends[k])
        named = scores.family.parameters_on(latent[k], scores.source.segment(starts[k], ends[k]))
        data = [
            times[rows] - times[rows][0],
            values[rows],
            *([] if inputs is None else [inputs[rows]]),
        ]
        with unchecked_float64():
            given = poutine.condition(function, {name: x[p] for name, x in named.items()})
            trace = poutine.trace(given).get_trace(*map(torch.from_numpy, data))
            assert float(found[k, p]) == pytest.approx(float(trace.log_prob_sum()), rel=1e-9)


def subsampled(times, values):
    mean = level()
    with pyro.plate("rows", len(times), subsample_size=3) as rows:
        observe(mean, values[rows])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, y: observe(level() + y.mean(), y), "'y'.*very value|'y'.*later rows"),
        (lambda t, y: observe(level(), y - y.max()), "'y'.*later rows"),
        (lambda t, y: observe(level(), y / y.std()), "'y'.*later rows"),
        (lambda t, y: observe(level() * y.roll(1), y), "'y'.*later rows"),
        (lambda t, y: observe(level() * y[:20].mean(), y), "'y'.*later rows"),
        (lambda t, y: observe(level() / len(y), y), "'y'.*later rows"),
        (lambda t, y: observe(level() * y, y), "'y'.*very value"),
        (lambda t, y: observe(level(), y.diff()), "'y'.*that value alone"),
        (lambda t, y: observe(level(), y[:-1]), "'y'"),
        (lambda t, y: observe(level(), t), "'y'.*observe each value"),
        (lambda t, y: observe(level(), y.sum()), r"'y'.*observes shape \(\)"),
        (lambda t, y: observe((level() * t)[:, None], y), r"'y'.*shape \(67, 1\)"),
        (lambda t, y: observe(level(), (y - 3).log()), "'y'.*cannot give the value"),
        (subsampled, "'rows'.*subsamples"),
        (driven, "no inputs were given"),
    ],
)
def test_what_cannot_mean_that_is_refused(function, message):
    with pytest.raises(segflow.SegflowError, match=message):
        segflow.segment(np.random.default_rng(0).lognormal(1, 0.5, 30), model=function)


@pytest.mark.parametrize("function", [from_summaries, within_range])
@pytest.mark.parametrize("height", [4, 300])
def test_a_prior_that_reads_the_whole_segment_runs_with_a_warning(function, height):
    levels = np.repeat([0, height, 0], [40, 55, 45])
    values = np.random.default_rng(0).normal(levels, 0.5)
    with pytest.warns(segflow.MisfitWarning, match="prior of 'level' reads the whole segment"):
        result = segflow.segment(values, model=function)
    assert result.changepoints == [40, 95]
    means = [part.mean() for part in np.split(values, [40, 95])]
    assert [x.parameters["level"].mean for x in result.segments] == pytest.approx(means, abs=0.03)
    assert result.predict([20, 60.5, 200])[:, 0] == pytest.approx(means, abs=0.03)
    # Parameters with other bounds in each segment cannot be compared.
    assert result.modes == ([0, 1, 2] if function is within_range else [0, 1, 0])


@pytest.mark.filterwarnings("ignore::segflow.MisfitWarning")
def test_a_prior_reads_the_mean_of_the_values_that_are_there():
    def narrow(times, values):
        observe(pyro.sample("level", dist.Normal(values.mean(0), 0.01).to_event(1)), values)

    values = np.random.default_rng(0).normal(np.repeat([[0, 0], [5, 9]], 30, axis=0), 0.5)
    values[35:50, 1] = np.nan
    result = segflow.segment(values, model=narrow)
    assert result.changepoints == [30]
    assert result.predict([59])[0] == pytest.approx(np.nanmean(values[30:], axis=0), abs=0.01)


def test_a_transformed_observation_is_predicted_in_the_datas_units():
    rng = np.random.default_rng(0)
    result = segflow.segment(rng.lognormal(np.repeat([0, 3], 60), 0.3), model=logged)
    assert result.changepoints == [60]
    assert result.predict([10, 100])[:, 0] == pytest.approx(np.exp([0, 3]), rel=0.1)
    expected = stats.lognorm(0.3, scale=result.predict([100])[0, 0]).interval(0.9)
    assert np.ravel(result.band([100])) == pytest.approx(expected, rel=0.04)
    values = rng.normal(7, 0.5, 40)
    assert segflow.segment(values, model=centred).predict([3]) == pytest.approx(
        values.mean(), abs=0.02
    )


def test_an_autoregression_is_predicted_from_its_rows_and_forecast_by_simulation():
    noise = np.random.default_rng(1).normal(size=(2, 200))
    values = np.r_[
        signal.lfilter([1], [1, 0.7], noise[0]), signal.lfilter([1], [1, -1.5, 0.7], noise[1])
    ]
    result = segflow.segment(values, model=lagged)
    assert result.changepoints == pytest.approx([200], abs=4)
    a, b = (x.mean for x in result.segments[1].parameters.values())
    assert result.predict()[210:, 0] == pytest.approx(
        a * values[209:-1] + b * values[208:-2], abs=0.05
    )
    first = a * values[-1] + b * values[-2]
    assert result.predict([400, 401])[:, 0] == pytest.approx(
        [first, a * first + b * values[-1]], abs=0.3
    )
    far = np.sqrt((1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2)))
    assert result.deviation([400, 440])[:, 0] == pytest.approx([1, far], rel=0.2)
    assert pickle.loads(pickle.dumps(result)).predict([405]) == result.predict([405])


def test_a_model_that_steps_row_by_row_answers_for_the_times_that_are_asked():
    truth = np.r_[8 * 0.9 ** np.arange(23), 6 * 0.97 ** np.arange(70)]
    result = segflow.segment(np.random.default_rng(0).normal(truth[:60], 0.05), model=stepping)
    assert result.changepoints == [23]
    assert result.predict([90, 30, 70])[:, 0] == pytest.approx(truth[[90, 30, 70]], abs=0.05)
    assert result.states([40.5])[0] == pytest.approx(truth[40:42].mean(), abs=0.03)
    with pytest.raises(segflow.SegflowError, match="rows past the data"):
        result.predict([1e9])


def test_steps_across_gaps_and_rows_left_unscored_are_warned_of():
    with pytest.warns(segflow.MisfitWarning, match="takes a gap for one step"):
        segflow.segment(5 * 0.95 ** np.arange(12), np.r_[:6, 9:15], model=stepping)

    def in_millimetres(times, values):
        observe(level() * values[:-3], values[3:], 1000.0)

    with pytest.warns(segflow.MisfitWarning, match="leaves out a segment's first rows"):
        segflow.segment(np.random.default_rng(0).normal(0, 1000, 20), model=in_millimetres)


def test_inputs_reach_the_function_and_its_predictions():
    rng = np.random.default_rng(0)
    doses = rng.uniform(0, 3, 120)
    result = segflow.segment(
        rng.normal(1 + np.repeat([1, 3], 60) * doses, 0.5), inputs=doses, model=driven
    )
    assert result.changepoints == pytest.approx([60], abs=1)
    assert result.predict([10.5, 200])[:, 0] == pytest.approx(
        [1 + doses[10], 1 + 3 * doses[-1]], abs=0.3
    )
    assert result.predict([200, 201], inputs=[0, 2])[:, 0] == pytest.approx([1, 7], abs=0.3)
    with pytest.raises(segflow.SegflowError, match="takes no inputs"):
        segflow.segment(doses, inputs=doses, model=centred)


def test_a_band_of_counts_has_the_distributions_own_quantiles():
    def arrivals(times, values):
        pyro.sample("y", dist.Poisson(pyro.sample("rate", dist.Gamma(2.0, 1.0))), obs=values)

    counts = np.random.default_rng(0).poisson(1.5, 40)
    predictive = stats.nbinom(2 + counts.sum(), 41 / 42)
    assert np.ravel(segflow.segment(counts, model=arrivals).band([5])).tolist() == list(
        predictive.interval(0.9)
    )


def test_priors_made_of_plain_numbers_follow_the_device():
    def bounded(times, values):
        weights = pyro.sample("weights", dist.Normal(torch.zeros(2), 1.0).to_event(1))
        share = pyro.sample("share", dist.Beta(2.0, 2.0)) * pyro.sample("u", dist.Uniform(0.0, 1.0))
        observe(weights[0] + share * weights[1] * times, values)

    family = PyroModel(bounded).family(segflow.Trajectory(np.arange(9), np.arange(9)))
    latent, times, values = (
        torch.zeros(x, dtype=torch.float64, device="meta") for x in ((2, 3, 4), (2, 9), (2, 9, 1))
    )
    log_prior, found = family.evaluate(latent, times, values)
    assert log_prior.is_meta and found.log_likelihood.is_meta


def test_threads_get_the_same_answers_and_leave_pyro_as_it_was():
    def run(seed):
        values = np.random.default_rng(seed).normal(np.repeat([0, 3], 12), 0.5)
        return [x.score for x in segflow.segment(values, model=centred).segments]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, range(3))) == list(map(run, range(3)))
    assert not poutine.runtime._PYRO_STACK and torch.get_default_dtype() == torch.float32


def test_the_conformance_checks_bring_inputs():
    assert_conforms("model", PyroModel(driven, channels=1, samples=9, cells=4))
