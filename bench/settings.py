"""What every part of the benchmark shares."""
from dataclasses import dataclass
from pathlib import Path

MIB = 1 << 20
GIB = 1 << 30


class BenchError(Exception):
    """A measurement could not be made, or would mean nothing."""


@dataclass(frozen=True)
class Settings:
    yore: Path
    scratch: Path
    candidates: list[str]
    rounds: int
    versions: int
    gib: int
    files: int = 1_000_000
    chart: Path | None = None
