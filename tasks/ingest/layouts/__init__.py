"""How each study's extract arranges its recalls."""

from simfex.tasks.ingest.layouts.asa24 import Asa24
from simfex.tasks.ingest.layouts.generic import Long
from simfex.tasks.ingest.layouts.layout import Layout
from simfex.tasks.ingest.layouts.nhanes import Nhanes
from simfex.tasks.ingest.layouts.ukb import Ukb
from simfex.tasks.ingest.layouts.wide import Wide

LAYOUTS: dict[str, type[Layout]] = {"ukb": Ukb, "nhanes": Nhanes, "asa24": Asa24, "long": Long, "wide": Wide}
