"""Every controller keeps the declared protocol."""

import inspect

import pytest

from steadyloop import PID, Compensator, HybridRegulator, Regulator
from steadyloop._base.controller import Learner, LearningController, Phase

MAKERS = {
    Regulator: lambda: Regulator(PID(1, 2), dt=0.01),
    HybridRegulator: lambda: HybridRegulator(1, dt=0.01),
    Compensator: lambda: Compensator(dt=0.01),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_each_is_a_learner(kind):
    learner = MAKERS[kind]()
    assert isinstance(learner, Learner)
    assert all(hasattr(learner.status, name) for name in vars(Phase) if name[0] != "_")


@pytest.mark.parametrize("kind", [Regulator, HybridRegulator])
def test_step_takes_its_arguments_in_one_way(kind):
    def arguments(step):
        return [(p.name, p.kind, p.default) for p in inspect.signature(step).parameters.values()]

    declared = arguments(LearningController.step)
    assert arguments(kind.step)[:3] == declared[:3]
    assert set(declared) <= set(arguments(kind.step))
    by_place, by_name = MAKERS[kind](), MAKERS[kind]()
    for k in range(30):
        assert by_place.step(k % 7, 0.03) == by_name.step(k % 7, dt=0.03)
