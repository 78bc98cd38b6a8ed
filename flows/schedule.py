"""Serving a study on a schedule."""

import re
from pathlib import Path

from simfex.flows.prefect_flow import require_server, screen
from simfex.schemas.errors import OutputError, StudyError
from simfex.schemas.study_file import load_study


def serve_study(study: Path, out: Path, cron: str, timezone: str) -> None:
    """Block, starting each run in a process of its own. The study file is read again for every run."""
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.settings import get_current_settings
    from prefect.types.entrypoint import EntrypointType

    name = re.sub(r"[^\w.-]+", "-", load_study(study).name).strip("-.") or "study"
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise StudyError("--cron must look like '0 3 * * *', and --timezone like Europe/London.") from None
    if get_current_settings().api.url is None:
        raise OutputError(
            "Schedules need a Prefect server. Start one with `prefect server start` and set PREFECT_API_URL."
        )
    require_server()
    screen.serve(
        name=name.replace(".", "-"),
        schedules=[schedule],
        parameters={"study": str(study.absolute()), "out": str(out.absolute())},
        limit=1,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
