import pytest

from qbsa_num.verification.lab import Lab


@pytest.fixture(scope="session")
def lab():
    """One for all tests, so that they share the integrations of each prior."""
    return Lab(seed=1)
