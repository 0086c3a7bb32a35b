import pytest
from bayes_samples import census, guessed_posterior, mortality, national

from popcube.methods.bayes import projection
from popcube.methods.project import project


@pytest.fixture
def unfitted(monkeypatch):
    """Run `bayes` with a stand-in for the sampler. The last run's inputs are kept on it."""

    def stand_in(inputs, sampler):
        run.inputs = inputs
        yield guessed_posterior(inputs, draws=sampler.chains * sampler.draws)

    def run(cube=None, **options):
        usual = {"years": 2030, "ages": "15-34", "fit": "quick", "chains": 2, "draws": 100}
        usual |= {"national": national(), "mortality": mortality()}
        return project(census() if cube is None else cube, method="bayes", **usual | options)

    monkeypatch.setattr(projection, "find_spec", lambda name: True)
    monkeypatch.setattr(projection, "draw_posterior", stand_in)
    return run
