"""The ten jobs."""
import statistics

from bench.chart import bar_chart
from bench.contest import contest
from bench.settings import Settings
from bench.workloads import WORKLOADS, make_archive


def run(settings: Settings) -> None:
    results = contest(settings, WORKLOADS, make_archive(settings.scratch))
    if settings.chart:
        (baseline, first), *others = results.items()
        title = f"Time as a multiple of {baseline}'s; shorter is better"
        settings.chart.write_text(bar_chart(title, {
            job: {name: statistics.median(samples.seconds[job]) / statistics.median(seconds)
                  for name, samples in others}
            for job, seconds in first.seconds.items()}))
