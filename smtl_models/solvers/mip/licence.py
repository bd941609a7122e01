"""What a library's licence on this machine allows. Having the library installed says nothing about that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from smtl_models.core.errors import SolverError
from smtl_models.core.files import in_a_folder


class UnlicensedError(Exception):
    """A probe found that the library will solve nothing."""


@dataclass(frozen=True, kw_only=True)
class Licence:
    """The size limits of a library's free licence. ``takes(n)`` tries an empty model of n variables here."""

    variables: int
    quadratic_variables: int  # in a model that has quadratic terms
    constraints: int
    takes: Callable[[int], bool]

    @property
    def limits(self) -> str:
        if self.quadratic_variables == self.variables:
            return f"is limited in size to {self.variables:,} variables and {self.constraints:,} constraints"
        return (
            f"is limited in size to {self.quadratic_variables:,} variables with quadratic terms, "
            f"or {self.variables:,} without"
        )

    @cached_property
    def state(self) -> tuple[str, str]:
        """One of ready, limited, unlicensed and broken, with the reason."""
        try:
            with in_a_folder():
                return ("ready", "") if self.takes(self.variables + 1) else ("limited", f"the licence {self.limits}")
        except ImportError as error:
            return "broken", f"its library cannot be imported ({error}); install it again"
        except UnlicensedError as error:
            return "unlicensed", f"it is installed but has no valid licence ({error})"

    def excess(self, variables: int, quadratic: bool, constraints: int = 0) -> str | None:
        """The size of a model that is too large here, or None."""
        if variables > (self.quadratic_variables if quadratic else self.variables):
            size = f"{variables:,} variables"
        elif constraints > self.constraints:
            size = f"{constraints:,} constraints"
        else:
            return None
        return size if self.state[0] == "limited" else None

    def refusal(self, title: str, matrix: Any) -> SolverError:
        """The error for a model that has outgrown the licence."""
        return SolverError(
            f"This model, with {matrix.width} variables and {len(matrix.row_lower)} constraints, is too large for the "
            f"{title} licence here, which {self.limits}. Try another solver."
        )
