"""Limits on BLAS threads that overlap in time."""

from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from smtl_models.solvers.runtime.blas import blas_threads


def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("limits", [(1, 1), (2, 1), (1, 2)])
@pytest.mark.parametrize("first_to_end", [0, 1])
def test_the_first_number_comes_back_whichever_block_ends_last(limits, first_to_end):
    with blas_threads(1):  # loads SciPy's library
        pass
    with threadpool_limits(3, user_api="blas"):
        before, blocks = counts(), [ExitStack(), ExitStack()]
        for block, limit in zip(blocks, limits, strict=True):
            block.enter_context(blas_threads(limit))
        assert counts() == {1}
        blocks.pop(first_to_end).close()
        blocks.pop().close()
        assert counts() == before
