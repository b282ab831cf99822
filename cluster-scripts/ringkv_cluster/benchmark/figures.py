"""What a benchmark is asked to do, and what it finds."""

import statistics
from dataclasses import dataclass, field

VALUE_SIZE = 100
MIB = 1024 * 1024


@dataclass(frozen=True)
class Settings:
    keys: int
    rounds: int
    seconds: float
    sustained_seconds: float


@dataclass
class Comparison:
    """Pairs of readings, each pair taken back to back. The ratio is the median of the pairs'."""

    what: str
    unit: str
    against: str
    ours: list[float] = field(default_factory=list)
    theirs: list[float] = field(default_factory=list)

    def add(self, ours: float, theirs: float) -> None:
        self.ours.append(ours)
        self.theirs.append(theirs)

    @property
    def ratios(self) -> list[float]:
        return [ours / theirs for ours, theirs in zip(self.ours, self.theirs)]

    @property
    def ratio(self) -> float:
        return statistics.median(self.ratios)
