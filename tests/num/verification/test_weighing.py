"""The rule that turns many noisy comparisons into a verdict."""

import numpy as np

from qbsa_num.verification.checks.weighing import Comparison, trial, weigh
from qbsa_num.verification.means import counts_up_to
from qbsa_num.verification.subject import Subject


def noisy(rng, shift):
    """A thousand errors as heavy-tailed as those of 8 replicates, whose 99% bound is 3.5."""
    gaps = rng.standard_t(7, 1000)
    gaps[17] += shift
    return [Comparison((index,), "x", gap, 0, 3.5) for index, gap in enumerate(gaps)]


def test_chance_never_fails_and_a_real_difference_always_does():
    rng = np.random.default_rng(0)
    assert not any(trial(lambda _: {}, lambda _: noisy(rng, 0)).failures for _ in range(300))
    assert {trial(lambda _: {}, lambda _: noisy(rng, 20)).failures[0].counts for _ in range(20)} == {(17,)}


def test_a_difference_is_not_cleared_by_an_integration_that_fails():
    def trial_of(*tables):
        return trial(tables.__getitem__, lambda gaps: [Comparison((0,), "x", gap, 0, 1) for gap in gaps])

    assert trial_of([9], [], [9]).failures
    assert trial_of([9], [], []).unsettled
    assert not trial_of([9], [], [0]).unsettled


def test_the_survey_covers_the_exact_states_and_could_see_a_slip(lab):
    survey = lab.survey(Subject.of("flat"), 0)
    assert list(survey) == list(counts_up_to(7, 3))
    values, errors = np.array([mean.diagonal(3) for mean in survey.values()]).transpose(1, 0, 2)
    counts = np.array(list(survey))
    gaps = abs(values - (counts + 3) / (counts.sum(axis=1, keepdims=True) + 9))
    assert (gaps <= errors).mean() > 0.9
    assert errors.max() < 2e-3


def test_a_proof_that_the_numbers_contradict_is_no_proof(lab):
    def compare(means):
        return [Comparison(counts, "x₃", mean.bloch[2], 0, mean.error[2]) for counts, mean in means.items()]

    assert weigh(lab, Subject.of("flat"), compare, ("a false argument.",)).verdict == "inconclusive"


def test_a_proof_with_nothing_to_compare_is_no_pass(lab):
    assert weigh(lab, Subject.of("flat"), lambda means: [], ("an argument.",)).verdict == "inconclusive"
