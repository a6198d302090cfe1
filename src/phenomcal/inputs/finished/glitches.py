"""Whether a run used frames from which a glitch was subtracted, and where the catalogues publish those."""

import re

from phenomcal.inputs.finished.options import for_detector
from phenomcal.inputs.finished.runs import FinishedRun

_SUBTRACTED = r"(?i)T1700406|P1800169|BayesWave|glitch"
"""Matches the names of glitch-subtracted frames and channels."""
_RECORDS = {1238166018: 6477075, 1256655618: 5546680, 1368975618: 16857060}
"""The Zenodo record of each observing run's frames, by the GPS time at which O3a, O3b and O4 began."""


def subtracted_frames(run: FinishedRun) -> dict[str, str]:
    """For each detector that had a glitch subtracted, the name of the channel or the frame that shows it."""
    found = {}
    for name in run.detectors:
        for key in ("data_dict", "frame_type_dict", "channel_dict"):
            source = str(for_detector(run.options, key, name)).rpartition("/")[2]
            if re.search(_SUBTRACTED, source):
                found[name] = source
    return found


def glitch_note(run: FinishedRun) -> str | None:
    if not (frames := subtracted_frames(run)):
        return None
    used = " and ".join(f"{name} ({source})" for name, source in frames.items())
    records = [record for start, record in _RECORDS.items() if start <= run.recorded["start_time"]]
    where = f" The catalogue's are at https://zenodo.org/records/{records[-1]}." if records else ""
    return (
        f"The run used glitch-subtracted frames for {used}, and open data still have the glitch.{where} "
        "Give those frames as the strain, if you have not."
    )
