"""What `certify` returns."""

from dataclasses import dataclass

from smtl_models.core import certificate_file, result_file
from smtl_models.core.files import PathLike
from smtl_models.core.printing.certificate import certificate_html, certificate_text
from smtl_models.core.records import CertificateRecord
from smtl_models.core.result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(CertificateRecord):
    """The candidate's own ``objective``, a ``lower_bound`` on the optimum, and the ``gap`` between them.

    ``is_optimal`` is True only if that gap is within the requested one and the bound assumes no box.
    ``best`` is the best solution found, which is never worse than the candidate, unless a note says that the candidate
    fits differences between features that count as dependent.

    ``refit_objective`` and ``refit_gap`` are those of the candidate's features with their best coefficients, and
    ``support_is_optimal`` is ``is_optimal`` for that refit. ``support_is_beaten`` is True if ``best`` is proved better
    than any coefficients on those features, by more than the requested gap. If neither is True, neither is known.
    ``differences`` maps each task whose features differ from those of ``best`` to its "candidate_only" and "best_only"
    features. These five are None in a certificate from an earlier release.

    ``radius`` is that of `Result`, for the candidate as it was given. So it is None if ``best`` has other features or
    better coefficients, and ``best.radius`` is then the one to read.
    """

    best: Result  # narrows the record's type

    def __repr__(self) -> str:
        return certificate_text(self)

    def _repr_html_(self) -> str:
        return certificate_html(self)

    def save(self, path: PathLike) -> None:
        """Write the certificate as JSON, atomically."""
        result_file.write_document(certificate_file.to_document(self), path)

    @staticmethod
    def load(path: PathLike) -> "Certificate":
        """Read a file written by `save`. It is a record of what was proved, which is not proved again."""
        read = certificate_file.read_fields(path)
        return Certificate(best=Result(**read.pop("best")), **read)
