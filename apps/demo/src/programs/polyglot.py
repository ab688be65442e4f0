"""The middle stage of polyglot.ts."""

from typing import Any

import numpy

import tutti


@tutti.task("polyglot.listen")
def listen(job: dict[str, Any]) -> None:
    """Finds the strongest frequency in each noisy sound."""
    for sound in job["sounds"]:
        spectrum = numpy.abs(numpy.fft.rfft(sound))
        job["pitches"].put(spectrum.argmax() * job["rate"] / len(sound))
