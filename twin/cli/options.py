"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

SiteFolder = Annotated[Path, Parameter(help="The site's folder.")]
Overrides = Annotated[
    list[str] | None,
    Parameter(name="--set", help="A setting, as section.key=value. May be repeated.", json_list=False),
]
From = Annotated[str | None, Parameter(name="--from", help="A time such as 2026-03-03T07:00, local unless it says.")]
To = Annotated[str | None, Parameter(name="--to", help="Likewise; inclusive.")]
