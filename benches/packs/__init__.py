"""Logs of modelled LFP and lead-acid packs with known faults, and a score of cellbus's diagnosis on them."""

import os

# Both are read when their libraries are imported, which is always after this file has run.
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
