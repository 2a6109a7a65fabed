"""Each study's aligned estimates, kept so that those of the top rows can be listed."""

from collections.abc import Mapping

import numpy as np

from gpu_epistasis.arrays import Floats, Ints, Records
from gpu_epistasis.formats.row_file import RowFile
from gpu_epistasis.resources import spans
from gpu_epistasis.stats.pooling import Estimates

_RECORDS_AT_ONCE = 2**18


class Contributions:
    """The top rows are known only at the end, so every estimate waits in a temporary file."""

    def __init__(self, tests: Mapping[str, int]):
        # The joint test's terms are no plain weighted mean, and would mislead in a forest plot.
        self.tests = [test for test in tests if test != "joint"]
        terms = (sum(tests[test] for test in self.tests),)
        self._record = np.dtype(
            [("row", "i8"), ("study", "i4"), ("beta", "f8", terms), ("se", "f8", terms)]
        )
        self._file = RowFile.temporary(self._record.itemsize)
        self._count = 0

    def add(
        self,
        study: int,
        rows: Ints,
        estimates: Mapping[str, Estimates],
        signs: Floats | float = 1.0,
        factors: Mapping[str, float] | None = None,
    ) -> None:
        """`factors` multiply each test's variances."""
        records = np.empty(len(rows), self._record)
        records["row"] = rows
        records["study"] = study
        records["beta"] = (np.vstack([estimates[test].beta for test in self.tests]) * signs).T
        variances = [
            np.diagonal(estimates[test].covariance) * (factors[test] if factors else 1.0)
            for test in self.tests
        ]
        records["se"] = np.sqrt(np.hstack(variances))
        self._file.write(self._count, records)
        self._count += len(records)

    def of(self, rows: Ints) -> Records:
        """The given rows' records: in their order, and within each in the order of adding."""
        found = [np.empty(0, self._record)]
        for part in spans(self._count, _RECORDS_AT_ONCE):
            records = np.empty(part.stop - part.start, self._record)
            self._file.read_into(part.start, records.view(np.uint8))
            found.append(records[np.isin(records["row"], rows)])
        every = np.concatenate(found)
        return np.concatenate([found[0], *(every[every["row"] == row] for row in rows)])
