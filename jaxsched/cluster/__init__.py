"""Running on Ray. Importing this package does not import Ray; entering a session does."""

import os

from jaxsched.model.errors import InputError

WORKER_VARIABLE = "JAXSCHED_WORKER"  # set on our actors, which must not fan out again
_JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # Ray's job manager sets it for each entry point


class ClusterError(InputError):
    """A cluster that cannot be reached, or that lacks what was asked of it."""


class WorkerLost(RuntimeError):
    """A call whose worker died each time that it was tried."""


def inside_job() -> bool:
    """Whether this process is the driver of a job sent through the Ray Jobs API."""
    return _JOB_VARIABLE in os.environ and WORKER_VARIABLE not in os.environ
